"""Modelled irradiance under a cloudless sky, and the diffuse fraction of any sky."""

from typing import NamedTuple

import numpy as np

from daq.arrays import Floats
from daq.solar.position import SEA_LEVEL_HPA

_ANGSTROM_EXPONENT = 1.3
_FORWARD_SCATTERING = 0.85


class Components(NamedTuple):
    ghi: Floats
    dhi: Floats
    dni: Floats


def bird(
    zenith: Floats,
    airmass: Floats,
    dni_extra: Floats,
    *,
    beta: Floats | float,
    water_cm: Floats | float,
    pressure_hpa: Floats | float,
    ozone_atm_cm: float = 0.34,
    albedo: float = 0.2,
) -> Components:
    """Bird and Hulstrom's clear sky (1981), which is Iqbal's model C, in W/m². 0 where the relative air mass is NaN."""
    air, ozone, water = airmass * pressure_hpa / SEA_LEVEL_HPA, airmass * ozone_atm_cm, airmass * water_cm
    rayleigh = np.exp(-0.0903 * air**0.84 * np.maximum(1 + air - air**1.01, 0))
    absorbers = (
        (
            1
            - 0.1611 * ozone * (1 + 139.48 * ozone) ** -0.3034
            - 0.002715 * ozone / (1 + 0.044 * ozone + 3e-4 * ozone**2)
        )
        * (1 - 2.4959 * water / ((1 + 79.034 * water) ** 0.6828 + 6.385 * water))
        * np.exp(-0.0127 * air**0.26)
    )
    depth = np.maximum(beta, 0) * (0.27583 * 0.38**-_ANGSTROM_EXPONENT + 0.35 * 0.5**-_ANGSTROM_EXPONENT)
    aerosol = np.exp(-(depth**0.873) * (1 + depth - depth**0.7088) * airmass**0.9108)
    unabsorbed = 1 - 0.1 * (1 - airmass + airmass**1.06) * (1 - aerosol)
    scattered, cos_zenith = 1 - aerosol / unabsorbed, np.cos(np.radians(zenith))
    dni = 0.9662 * dni_extra * rayleigh * absorbers * aerosol
    downward = (0.5 * (1 - rayleigh) + _FORWARD_SCATTERING * scattered) / (1 - airmass + airmass**1.02)
    sky = 0.79 * dni_extra * cos_zenith * absorbers * unabsorbed * downward
    ghi = (dni * cos_zenith + sky) / (1 - albedo * (0.0685 + (1 - _FORWARD_SCATTERING) * scattered))
    return Components(*(np.where(np.isnan(airmass), 0.0, part) for part in (ghi, ghi - dni * cos_zenith, dni)))


def erbs_diffuse_fraction(k_t: Floats) -> Floats:
    """An estimate from the clearness index alone (Erbs, Klein and Duffie 1982)."""
    middle = np.polyval((12.336, -16.638, 4.388, -0.1604, 0.9511), k_t)
    return np.select([k_t <= 0.22, k_t > 0.8], [1 - 0.09 * np.maximum(k_t, 0), 0.165], middle)
