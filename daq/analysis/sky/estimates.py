"""Daily global irradiation estimated from sunshine or temperature, with coefficients fitted to the site's own days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from daq.analysis.sky.daily import ratio
from daq.arrays import Floats

FORMULAS = {"angstrom": "H/H0 = intercept + slope S/S0", "hargreaves": "H = slope H0 sqrt(Tmax - Tmin) + intercept"}
ESTIMATE_COLUMNS = {model: f"ghi_{model}_estimate_kwh_m2" for model in FORMULAS}
MIN_DAYS = 20
_MIN_CORRELATION = 0.5
_MIN_TEMPERATURE_COVERAGE = 0.9
_CLEAREST_K_T = 0.85


@dataclass(frozen=True)
class SiteFit:
    model: str
    formula: str
    slope: float
    intercept: float
    days: int
    rmse_kwh_m2: float


def fit_site(days: pd.DataFrame, min_coverage: float) -> dict[str, SiteFit]:
    """Ångström's (1924) and Hargreaves' (1985) lines through the complete days, where those support one."""
    measured, fits = days["ghi_kwh_m2"].where(days["ghi_coverage"] >= min_coverage).to_numpy(), {}
    for model, formula in FORMULAS.items():
        x, scale = _terms(model, days, min_coverage)
        used = ~np.isnan(x + measured) & (days["extra_kwh_m2"].to_numpy() > 0.5)
        x, y = x[used], measured[used] / scale[used]
        if len(x) >= MIN_DAYS and x.std() > 0.05 and y.std() > 0 and np.corrcoef(x, y)[0, 1] >= _MIN_CORRELATION:
            slope, intercept = np.polyfit(x, y, 1).tolist()
            rmse = float(np.sqrt(np.mean(((slope * x + intercept - y) * scale[used]) ** 2)))
            fits[model] = SiteFit(model, formula, slope, intercept, len(x), rmse)
    return fits


def estimate_days(days: pd.DataFrame, min_coverage: float) -> pd.DataFrame:
    """Each model's estimate, to 0.01 kWh/m², for the days whose global irradiation is incomplete."""
    estimates = pd.DataFrame(np.nan, index=days.index, columns=list(ESTIMATE_COLUMNS.values()))
    for model, fit in fit_site(days, min_coverage).items():
        x, scale = _terms(model, days, min_coverage)
        estimate = np.clip((fit.slope * x + fit.intercept) * scale, 0, _CLEAREST_K_T * days["extra_kwh_m2"].to_numpy())
        estimate = np.maximum(estimate, np.nan_to_num(days["ghi_kwh_m2"].to_numpy()))
        estimates[ESTIMATE_COLUMNS[model]] = np.where(days["ghi_coverage"] < min_coverage, estimate.round(2), np.nan)
    return estimates


def _terms(model: str, days: pd.DataFrame, min_coverage: float) -> tuple[Floats, Floats]:
    """x and the scale in H = (slope x + intercept) scale."""
    extra = days["extra_kwh_m2"].to_numpy()
    if model == "angstrom":
        sunshine_h = days["sunshine_h"].where(days["dni_coverage"] >= min_coverage).to_numpy()
        return ratio(sunshine_h, days["daylight_h"].to_numpy()), extra
    swing = (days["temp_air_max"] - days["temp_air_min"]).where(days["temp_air_coverage"] >= _MIN_TEMPERATURE_COVERAGE)
    return extra * np.sqrt(swing.to_numpy()), np.ones(len(days))
