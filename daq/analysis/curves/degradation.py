"""A module's rate of change, by comparing each calendar month with itself in other years."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from daq.analysis.curves.coefficients import (
    accepted_sweeps,
    comparable_sweeps,
    fit_module,
    key_points,
    numbers,
    years_since_first,
)
from daq.arrays import Floats
from daq.config.stand import Stand
from daq.iv.coefficients import Fitted, Known, end_point_coefficients, merge
from daq.iv.fitting import power_at_stc_w, slope_resistance_ohm
from daq.iv.technologies import TECHNOLOGIES
from daq.times import format_duration

MIN_IRRADIANCE = 600.0
MIN_SWEEPS_A_MONTH = 3
MIN_REPEATED_MONTHS = 6
MIN_YEARS = 1.9  # two years, less the cloudy weeks at their ends
WIDEST_PCT_PER_YEAR = 1.0
LEAST_PCT_PER_YEAR = 0.1  # irradiance sensors drift by as much


@dataclass(frozen=True)
class Degradation:
    """In % of the first year's starting value; negative is a loss. The figures are None where `reason` says why."""

    rate_pct_per_year: float | None = None
    low_pct_per_year: float | None = None
    high_pct_per_year: float | None = None
    """With `low_pct_per_year`, the 95 % confidence interval."""
    significant: bool = False
    years: float = 0.0
    sweeps: int = 0
    reason: str | None = None

    def describe(self) -> str:
        if self.rate_pct_per_year is None:
            return f"no figure: {self.reason}"
        interval = f"95 % interval {self.low_pct_per_year:+.2f} to {self.high_pct_per_year:+.2f}"
        rate = f"{self.rate_pct_per_year:+.2f} %/year ({interval}; {self.years:.1f} years)"
        return rate if self.significant else f"none detected: {rate}"


def module_degradation(
    stand: Stand, module_name: str, sweeps: pd.DataFrame, fitted: Fitted | None = None, *, ungated: bool = False
) -> Degradation:
    """The rate at which power at STC changes."""
    usable = comparable_sweeps(accepted_sweeps(sweeps, module_name, ungated=ungated), MIN_IRRADIANCE)
    if usable.empty:
        return Degradation(reason=f"no usable sweep at {MIN_IRRADIANCE:.0f} W/m² or more")
    fitted = fitted or fit_module(stand, module_name, sweeps, ungated=ungated)
    return degradation_rate(usable["time"], _consistent_power_w(stand, module_name, usable, fitted))


def _consistent_power_w(stand: Stand, module_name: str, sweeps: pd.DataFrame, fitted: Fitted) -> Floats:
    """Power at STC by one set of coefficients, and each sweep's own series resistance.

    The stored `pmp_stc` will not do: it steps when coefficients change, and a fixed Rs hides part of Rs's growth.
    """
    module = stand.modules[module_name]
    c = end_point_coefficients(merge(Known.stated_in(module), fitted), TECHNOLOGIES[module.technology])
    points = key_points(stand, module_name, sweeps)
    return power_at_stc_w(points, c, slope_resistance_ohm(points, numbers(sweeps, "r_series"), c), c.kappa_ohm_per_k)


def degradation_rate(times: pd.Series, values: Floats) -> Degradation:
    """The linear trend of any positive quantity, free of its seasons.

    Each calendar month gives one slope through its medians of successive years. The interval comes from the scatter
    of those slopes, since sweeps of one day or week share their errors and are no independent evidence.
    """
    frame = pd.DataFrame({"time": pd.to_datetime(times, utc=True).array, "value": values})
    frame = frame[np.isfinite(frame["value"]) & (frame["value"] > 0)]
    frame = frame.assign(years=years_since_first(frame["time"]))
    years, count = float(frame["years"].max()) if len(frame) else 0.0, len(frame)
    if years < MIN_YEARS:
        span = format_duration(round(years * 365.25 * 24) * 3600)
        reason = f"two years are needed to tell ageing from the seasons, and the sweeps span {span}"
        return Degradation(years=years, sweeps=count, reason=reason)
    slopes, weights = _monthly_slopes(frame)
    if len(slopes) < MIN_REPEATED_MONTHS:
        reason = f"{MIN_REPEATED_MONTHS} calendar months must have sweeps in two or more years, and {len(slopes)} do"
        return Degradation(years=years, sweeps=count, reason=reason)
    rate = float(np.average(slopes, weights=weights))
    half_width = _half_width(slopes - rate, weights)
    if not half_width <= max(WIDEST_PCT_PER_YEAR, abs(rate) / 2):
        reason = f"the months disagree too much (±{half_width:.1f} %/year); look for soiling or a changed sensor"
        return Degradation(years=years, sweeps=count, reason=reason)
    significant = abs(rate) > max(half_width, LEAST_PCT_PER_YEAR)
    return Degradation(rate, rate - half_width, rate + half_width, significant, years, count)


def _monthly_slopes(frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each repeated calendar month's slope in %/year, and the weight that its spread of years gives it."""
    grouped = frame.groupby([frame["time"].dt.month.rename("month"), frame["time"].dt.year.rename("year")])
    medians = grouped[["years", "value"]].median()[grouped.size() >= MIN_SWEEPS_A_MONTH]
    slopes, weights = [], []
    for _, month in medians.groupby(level="month"):
        if len(month) > 1:
            slope, start = np.polyfit(month["years"], month["value"], 1)
            slopes.append(100 * slope / start)
            weights.append(len(month) * month["years"].var(ddof=0))
    return np.array(slopes), np.array(weights)


def _half_width(deviations: Floats, weights: Floats) -> float:
    """Student's interval, widened where neighbouring months err alike, as they do under a season's dirt."""
    scaled = deviations * np.sqrt(weights)
    squares, freedom = float(scaled @ scaled), len(scaled) - 1
    likeness = float(np.clip(scaled @ np.roll(scaled, 1) / squares + 1 / freedom, 0, 0.8)) if squares else 0.0
    variance = squares / freedom / weights.sum() * (1 + likeness) / (1 - likeness)
    return float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
