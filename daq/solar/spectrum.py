"""The modelled clear-sky spectrum, and what it does to a module's current against a pyranometer's reading."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from pvlib.spectrum import spectral_factor_caballero, spectrl2

from daq.arrays import Floats

ANGSTROM_EXPONENT = 1.3
PYRANOMETER_BAND_NM = (300.0, 2800.0)
PHOTON_BAND_NM = (300.0, 1700.0)
PHOTON_EV_NM = 1239.842
MAX_AIRMASS = 6.0  # Caballero's polynomials turn over beyond it
MAX_BETA = 0.5


@dataclass(frozen=True)
class Spectrum:
    """Anything that varies with wavelength: an irradiance in W/m²/nm, or a response in A/W."""

    wavelength_nm: Floats
    values: Floats

    def on(self, wavelength_nm: Floats) -> Floats:
        """Interpolated, and zero outside its own range."""
        return np.interp(wavelength_nm, self.wavelength_nm, self.values, left=0, right=0)


def aerosol_depth_500nm(beta: float) -> float:
    """From Ångström's β. A slightly negative β is measurement error on a very clean day, and counts as 0."""
    return float(max(beta, 0.0) * 0.5**-ANGSTROM_EXPONENT)


def clear_sky_spectrum(
    *,
    solar_zenith: float,
    aoi: float,
    tilt: float,
    airmass: float,
    pressure_hpa: float,
    beta: float,
    water_cm: float,
    albedo: float = 0.2,
    ozone_atm_cm: float = 0.34,
) -> Spectrum:
    """Global irradiance on a plane at the mean distance from the sun, by Bird and Riordan's SPECTRL2. Degrees."""
    equinox = 93
    aerosol = aerosol_depth_500nm(beta)
    atmosphere = (100 * pressure_hpa, airmass, water_cm, ozone_atm_cm, aerosol)
    model = spectrl2(solar_zenith, aoi, tilt, albedo, *atmosphere, dayofyear=equinox, alpha=ANGSTROM_EXPONENT)
    return Spectrum(model["wavelength"], model["poa_global"][:, 0])


@cache
def reference_spectrum() -> Spectrum:
    """The same model in the atmosphere and geometry of AM1.5G, so that the model's own bias cancels in a mismatch."""
    return clear_sky_spectrum(
        solar_zenith=48.19, aoi=11.19, tilt=37, airmass=1.5, pressure_hpa=1013.25, beta=0.0316, water_cm=1.42
    )


def mismatch_from_response(spectrum: Spectrum, response: Spectrum) -> float:
    """M: the module's current for each watt that a pyranometer sees, relative to that under AM1.5G."""
    grid = _grid(PYRANOMETER_BAND_NM)
    weight = response.on(grid)
    here, reference = (np.average(weight, weights=light.on(grid)) for light in (spectrum, reference_spectrum()))
    return float(here / reference)


def mismatch_for_technology(technology: str, airmass_absolute: float, beta: float, water_cm: float) -> float:
    """M by Caballero et al. (2018), for a stand file's `technology`. NaN outside the model's range."""
    if not (0 < airmass_absolute <= MAX_AIRMASS and beta <= MAX_BETA and water_cm >= 0):
        return math.nan
    aerosol = aerosol_depth_500nm(beta)
    return float(spectral_factor_caballero(water_cm, airmass_absolute, aerosol, technology.replace("-", "")))


def average_photon_energy_ev(spectrum: Spectrum) -> float:
    """Energy over the number of photons, from 300 to 1700 nm."""
    grid = _grid(PHOTON_BAND_NM)
    return float(PHOTON_EV_NM / np.average(grid, weights=spectrum.on(grid)))


def useful_fraction(spectrum: Spectrum, band_edge_nm: float) -> float:
    """The share of the energy from 300 to 1700 nm that lies below the absorber's band edge."""
    grid = _grid(PHOTON_BAND_NM)
    return float(np.average(grid < band_edge_nm, weights=spectrum.on(grid)))


def band_edge_nm(response: Spectrum) -> float:
    """The longest wavelength at which a response is still half of its peak."""
    grid = _grid(PYRANOMETER_BAND_NM)
    values = response.on(grid)
    return float(grid[values >= values.max() / 2][-1])


def _grid(band_nm: tuple[float, float]) -> Floats:
    """The middles of 1 nm steps."""
    return np.arange(band_nm[0] + 0.5, band_nm[1], dtype=np.float64)
