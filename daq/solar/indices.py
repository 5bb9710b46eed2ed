"""Clearness indices (Rodziewicz et al. 2020). Irradiances are in W/m²."""

from typing import NamedTuple

import numpy as np

from daq.arrays import Floats

MAX_ZENITH = 87.0
"""Ratios mean nothing with the sun lower than this."""
MIN_GHI = 5.0
"""A share of global irradiance means nothing below this."""
SUNSHINE_BEAM = 120.0
"""The WMO's threshold of sunshine."""


class Indices(NamedTuple):
    k_b: Floats
    k_t: Floats
    k_tm: Floats
    k_so: Floats


def beam_normal(ghi: Floats, dhi: Floats, zenith: Floats) -> Floats:
    return np.where(zenith <= MAX_ZENITH, (ghi - dhi) / np.cos(np.radians(zenith)), np.nan)


def share_of_global(part: Floats, ghi: Floats, zenith: Floats) -> Floats:
    """Diffuse fraction, or albedo."""
    return part / np.where((zenith <= MAX_ZENITH) & (ghi >= MIN_GHI), ghi, np.nan)


def clearness_indices(
    ghi: Floats, dhi: Floats, beam: Floats, zenith: Floats, airmass_absolute: Floats, dni_extra: Floats
) -> Indices:
    """None is clipped: a k_t above 1 is real enhancement by clouds."""
    top = np.where(zenith <= MAX_ZENITH, dni_extra, np.nan)
    share = ghi / top
    return Indices(
        beam / top, share / np.cos(np.radians(zenith)), share * airmass_absolute, share_of_global(dhi, ghi, zenith)
    )
