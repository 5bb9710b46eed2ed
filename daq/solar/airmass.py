"""Relative optical air mass, 1 / (cos z + X), from the apparent zenith z in degrees."""

from collections.abc import Callable

import numpy as np

from daq.arrays import Floats

_CURVATURE: dict[str, Callable[[Floats], Floats]] = {
    "kasten-young": lambda z: 0.50572 * (96.07995 - z) ** -1.6364,
    "smarts2": lambda z: 0.45665 * z**0.07 * (96.4836 - z) ** -1.697,
    "sedes2": lambda z: 0.00094 * (1.6389 - np.radians(z)) ** -1.253,
    "spectral2": lambda z: 0.15 * (93.885 - z) ** -1.253,
    "water": lambda z: 0.031141 * z**0.1 * (92.4710 - z) ** -1.3814,
}


def relative_airmass(zenith: Floats, model: str = "kasten-young") -> Floats:
    """NaN below the horizon. The model "water" is Gueymard's (1998) for water vapour, aerosol and low NO2."""
    z = np.where(zenith <= 90, zenith, np.nan)
    airmass: Floats = 1 / (np.cos(np.radians(z)) + _CURVATURE[model](z))
    return airmass
