"""Everything that a module's sweeps say about it, in one summary."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from daq.analysis.curves.coefficients import accepted_sweeps, comparable_sweeps, fit_module, has_flag, lines_to_paste
from daq.analysis.curves.degradation import Degradation, module_degradation
from daq.analysis.curves.shape import Curves, ShapeVerdict, shape_verdict, stored_curves
from daq.config.stand import Stand
from daq.iv.coefficients import Fitted, Known
from daq.iv.parameters import CurveError
from daq.iv.translation import Curve
from daq.iv.uncertainty import combined_pct
from daq.store.database import Database
from daq.store.frames import load_table
from daq.sweeping.results import curve_at_stc
from daq.times import DAY_MS

RECENT = pd.Timedelta(days=30)
DOUBTFUL_SHARE = 0.25

_DOUBTS = {
    "temperature_mismatch": "Voc disagrees with the temperature sensor; check that it is still attached",
    "current_mismatch": "Isc is far from the nameplate; look for snow, shade, or a fault of the plane's sensor",
    "sparse": "too few points lie near the peak; raise `points`",
    "spectrum_uncorrected": "the spectrum is unknown, and so not corrected for",
}
_MOST_FITTED = 3000
_CURVE_COLUMNS = ("sweep", "voltage", "current", "reverse")
_FITTED_COLUMNS = (
    *("time", "module", "status", "grade", "flags", "poa_global", "temp_module", "aoi", "mismatch"),
    *("isc", "voc", "imp", "vmp", "pmp"),
)
_SWEEP_COLUMNS = (
    "id",
    *_FITTED_COLUMNS,
    "r_series",
    "isc_stc",
    "voc_stc",
    "pmp_stc",
    "uncertainty_budget",
    "stc_method",
)


@dataclass(frozen=True)
class StcPower:
    """Medians of the best sweeps within 30 days of the last one."""

    pmp_w: float
    uncertainty_w: float
    """Expanded, k = 2. Its parts are common to all sweeps, so more sweeps do not shrink it."""
    budget_pct: dict[str, float]
    scatter_pct: float | None
    """The standard deviation from sweep to sweep."""
    nameplate_pct: float
    isc_a: float
    voc_v: float
    sweeps: int
    basis: str
    """Which sweeps those are."""
    method: str
    until: str
    doubts: list[str]
    """What the flags of those sweeps say against the figure, beyond its uncertainty."""


@dataclass(frozen=True)
class ModuleSummary:
    module: str
    sweeps: int
    """Accepted ones."""
    stepped_recently_pct: float | None
    """Stepped curves stay out of every other figure, so a lasting step shows only here."""
    stc: StcPower | None
    fitted: Fitted
    lines_to_paste: list[str]
    shape: ShapeVerdict
    degradation: Degradation


def module_summary(
    stand: Stand, module_name: str, sweeps: pd.DataFrame, curves: Curves, *, ungated: bool = False
) -> ModuleSummary:
    """`sweeps` may hold any modules and statuses. `dataclasses.asdict` makes the result fit for JSON."""
    accepted = accepted_sweeps(sweeps, module_name, ungated=ungated)
    fitted = fit_module(stand, module_name, accepted, ungated=ungated)
    return ModuleSummary(
        module=module_name,
        sweeps=len(accepted),
        stepped_recently_pct=100 * float(has_flag(_recent(accepted), "stepped").mean()) if len(accepted) else None,
        stc=stc_power(stand, module_name, accepted),
        fitted=fitted,
        lines_to_paste=lines_to_paste(Known.stated_in(stand.modules[module_name]), fitted),
        shape=shape_verdict(stand, module_name, accepted, curves, ungated=ungated),
        degradation=module_degradation(stand, module_name, accepted, fitted, ungated=ungated),
    )


def load_module_summary(
    database: Database,
    module_name: str,
    start_ms: int | None = None,
    end_ms: int | None = None,
    *,
    ungated: bool = False,
) -> ModuleSummary:
    """`module_summary` from a database, reading only the columns and the curves that it needs."""
    sweeps = _load_sweeps(database, module_name, start_ms, end_ms)

    def load_curves(sweep_ids: Sequence[int]) -> pd.DataFrame:
        return load_table(database, "curves", columns=_CURVE_COLUMNS, where={"id": sweep_ids})

    return module_summary(database.stand, module_name, sweeps, load_curves, ungated=ungated)


def load_fitted(database: Database, module_name: str, end_ms: int) -> Fitted:
    """The coefficients that the year of stored sweeps before `end_ms` gives, for `sweep_results`.

    The daemon calls it daily, so it takes an even selection: a whole year's rows would cost it over 30 MiB.
    """
    year, accepted = (end_ms - 365 * DAY_MS, end_ms), {"module": module_name, "status": "accepted"}
    sweeps = load_table(database, "sweeps", *year, columns=_FITTED_COLUMNS, where=accepted, at_most=_MOST_FITTED)
    return fit_module(database.stand, module_name, sweeps)


def _load_sweeps(database: Database, module_name: str, start_ms: int | None, end_ms: int | None) -> pd.DataFrame:
    where = {"module": module_name, "status": "accepted"}
    return load_table(database, "sweeps", start_ms, end_ms, columns=_SWEEP_COLUMNS, where=where)


def stc_power(stand: Stand, module_name: str, accepted: pd.DataFrame) -> StcPower | None:
    """From one module's `accepted_sweeps`; None if none has a usable `pmp_stc`."""
    usable = comparable_sweeps(accepted).dropna(subset=["pmp_stc", "uncertainty_budget"])
    if usable.empty:
        return None
    usable = _recent(usable)
    choices = {
        "graded stc or better": usable[usable["grade"].isin(["stc", "calibration"])],
        "within the trusted range": usable[~has_flag(usable, "out_of_range")],
    }
    enough = min(3, len(usable))
    fallback = "not all within the trusted range", usable
    basis, best = next((choice for choice in choices.items() if len(choice[1]) >= enough), fallback)
    budget = pd.DataFrame(map(json.loads, best["uncertainty_budget"])).median().to_dict()
    pmp_w, module = float(best["pmp_stc"].median()), stand.modules[module_name]
    return StcPower(
        pmp_w=pmp_w,
        uncertainty_w=pmp_w * combined_pct(budget) / 100,
        budget_pct=budget,
        scatter_pct=100 * float(best["pmp_stc"].std()) / pmp_w if len(best) > 2 else None,
        nameplate_pct=100 * pmp_w / (module.imp * module.vmp),
        isc_a=float(best["isc_stc"].astype(float).median()),
        voc_v=float(best["voc_stc"].astype(float).median()),
        sweeps=len(best),
        basis=basis,
        method=", ".join(sorted(best["stc_method"].unique())),
        until=best["time"].max().date().isoformat(),
        doubts=[
            f"in {100 * share:.0f} % of these sweeps, {text}"
            for flag, text in _DOUBTS.items()
            if (share := has_flag(best, flag).mean()) >= DOUBTFUL_SHARE
        ],
    )


def stored_curve_at_stc(
    stand: Stand, sweep: Mapping[str, Any], curves: Curves, fitted: Fitted | None = None
) -> Curve | None:
    """The curve of one row of `sweeps`, translated as for `pmp_stc`; None where it cannot be."""
    curve = stored_curves(curves, [int(sweep["id"])]).get(int(sweep["id"]))
    if curve is None or sweep["module"] not in stand.modules:
        return None
    try:
        return curve_at_stc(stand, sweep["module"], curve, sweep, fitted)[0]
    except CurveError:
        return None


def _recent(sweeps: pd.DataFrame) -> pd.DataFrame:
    return sweeps[sweeps["time"] >= sweeps["time"].max() - RECENT]
