"""Picks the sweeps that count, and fits a module's coefficients from them."""

import numpy as np
import pandas as pd

from daq.arrays import Floats
from daq.config.stand import Stand
from daq.iv.coefficients import KEYS, Fitted, Known
from daq.iv.fitting import KeyPoints, fit_coefficients
from daq.iv.technologies import TECHNOLOGIES
from daq.sweeping.results import OBLIQUE_AOI, corrects_spectrum

YEAR = pd.Timedelta(days=365.25)


def accepted_sweeps(sweeps: pd.DataFrame, module_name: str, *, ungated: bool = False) -> pd.DataFrame:
    """A module's accepted sweeps in time order, without the `ungated` ones unless asked."""
    chosen = (sweeps["module"] == module_name) & (sweeps["status"] == "accepted")
    return sweeps[chosen & (ungated | (sweeps["grade"] != "ungated"))].sort_values("time")


def has_flag(sweeps: pd.DataFrame, flag: str) -> pd.Series:
    return sweeps["flags"].astype("string").str.contains(rf"\b{flag}\b", na=False).astype(bool)


def comparable_sweeps(sweeps: pd.DataFrame, min_irradiance: float = 0.0) -> pd.DataFrame:
    """Those that describe the module itself: whole, unshaded, and with the sun well in front of the glass."""
    whole = sweeps[["poa_global", "temp_module", "isc", "voc", "pmp"]].notna().all(axis=1)
    lit = (numbers(sweeps, "poa_global") >= min_irradiance) & ~(numbers(sweeps, "aoi") > OBLIQUE_AOI)
    return sweeps[whole & lit & ~has_flag(sweeps, "stepped")]


def numbers(sweeps: pd.DataFrame, column: str) -> Floats:
    values: Floats = sweeps[column].to_numpy(dtype=float, na_value=np.nan)
    return values


def years_since_first(times: pd.Series) -> Floats:
    years: Floats = ((times - times.min()) / YEAR).to_numpy(dtype=float)
    return years


def key_points(stand: Stand, module_name: str, sweeps: pd.DataFrame) -> KeyPoints:
    """The sweeps as arrays, with the irradiance corrected for the spectrum if the stand asks for that."""
    irradiance = numbers(sweeps, "poa_global")
    if corrects_spectrum(stand, module_name):
        irradiance = irradiance * np.nan_to_num(numbers(sweeps, "mismatch"), nan=1.0)
    temperature, isc, voc, imp, vmp = (numbers(sweeps, name) for name in ("temp_module", "isc", "voc", "imp", "vmp"))
    return KeyPoints(irradiance, temperature, isc, voc, imp, vmp, years_since_first(sweeps["time"]))


def fit_module(stand: Stand, module_name: str, sweeps: pd.DataFrame, *, ungated: bool = False) -> Fitted:
    """Coefficients from the last year of the module's sweeps, for `sweep_results`. Needs no curves."""
    module = stand.modules[module_name]
    usable = comparable_sweeps(accepted_sweeps(sweeps, module_name, ungated=ungated))
    if usable.empty:
        return Fitted()
    points = key_points(stand, module_name, usable[usable["time"] >= usable["time"].max() - YEAR])
    return fit_coefficients(points, Known.stated_in(module), TECHNOLOGIES[module.technology])


def lines_to_paste(stated: Known, fitted: Fitted) -> list[str]:
    """Stand-file lines for the fitted keys that the module's table lacks. Together they fix the translation."""
    redundant = {"gamma_pmp_pct"} if stated.gamma_pmp_pct is None else {"kappa_ohm_per_k"}
    wanted = [key for key in KEYS if key not in redundant and getattr(stated, key) is None]
    return [
        f"{key} = {float(format(getattr(fitted, key), '.4g'))}" for key in wanted if getattr(fitted, key) is not None
    ]
