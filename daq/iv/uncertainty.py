"""The uncertainty of a power translated to STC. Every figure is expanded (k = 2) and in % of the power."""

import math
from collections.abc import Mapping

from daq.iv.coefficients import Known
from daq.iv.translation import STC, Coefficients, Condition, Curve

SENSOR_PCT = 2.5  # a good pyranometer in the field
ESTIMATED_IRRADIANCE_PCT = 6.0  # transposed from the horizontal
SPECTRAL_MODEL_PCT = 1.0
METHOD_PCT = 0.3
GLASS_ANGULAR_LOSS = 0.16  # Martin and Ruiz's a_r


def combined_pct(budget: Mapping[str, float]) -> float:
    """The root sum of squares: the parts are taken as independent."""
    return math.hypot(*budget.values())


def temperature_pct(uncertainty_k: float, at_stc: Curve, c: Coefficients) -> float:
    """What an error in the module's temperature does, through the power's temperature coefficient."""
    p = at_stc.parameters
    voltage_ratio = 1.25 if math.isnan(p.voc) else p.voc / p.vmp
    return 100 * uncertainty_k * abs(c.alpha_per_k + c.beta_per_k * voltage_ratio - c.kappa_ohm_per_k * p.imp / p.vmp)


def spectrum_pct(mismatch: float, unknown_pct: float, *, corrected: bool) -> float:
    """The model's own error, with all of the mismatch or, once corrected for, half of it."""
    if math.isnan(mismatch):
        return unknown_pct
    return math.hypot(SPECTRAL_MODEL_PCT, 100 * (mismatch - 1) * (0.5 if corrected else 1))


def translation_pct(measured: Condition, known: Known, method: str) -> float:
    """Grows with the distance from STC, and faster where coefficients are assumed or the method ignores κ."""
    if known.kappa_ohm_per_k is None and known.gamma_pmp_pct is None:
        pct_per_k = 0.08 if known.beta_voc_pct is None else 0.05
    else:
        pct_per_k = 0.025
    if method not in ("iec1", "iec2"):
        pct_per_k = 0.1
    pct_per_e_fold = 4.0 if known.series_resistance_ohm is None or method == "anderson" else 2.0
    return math.hypot(
        METHOD_PCT,
        pct_per_k * (measured.temperature_c - STC.temperature_c),
        pct_per_e_fold * math.log(measured.irradiance / STC.irradiance),
    )


def incidence_pct(aoi: float) -> float:
    """The light that glass reflects at this angle (Martin and Ruiz, 2001): a dome counts it, the cells do not."""
    if math.isnan(aoi):
        return 0.0
    cosine = max(math.cos(math.radians(aoi)), 0.0)
    return 100 * (1 - math.expm1(-cosine / GLASS_ANGULAR_LOSS) / math.expm1(-1 / GLASS_ANGULAR_LOSS))
