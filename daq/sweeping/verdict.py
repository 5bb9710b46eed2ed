"""Turns a finished sweep into its stored row: accepted, rejected or failed, and why."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daq.columns import TAGS
from daq.config.stand import Stand
from daq.iv.coefficients import Fitted
from daq.iv.parameters import CurveError, curve_parameters, hysteresis_pct
from daq.sweeping.bench import Measurement
from daq.sweeping.conditions import Conditions
from daq.sweeping.grades import grade_of
from daq.sweeping.results import sweep_results
from daq.tagging.readings import Row

Point = tuple[float, float, int]
"""Voltage, current, and 1 in a reverse pass."""

_PROBLEMS = {
    "compliance": "the tracer reached its current limit; check the module's `isc`",
    "reversed": "the module is connected the wrong way round; swap its leads",
    "dark": "there is no voltage: the module is dark or not connected",
    "truncated": "the curve is truncated: the tracer stopped before the last point; see its error log",
    "saturated": "the tracer's reading is over range; check the module's `isc` and `voc`, and the sense leads",
    "power_limit": "the module gave more power than the load takes; it needs a larger tracer in such light",
    "tripped": "the load's protection switched it off; check its cooling, and the module's nameplate values",
    "unstable_isc": "the current did not settle at short circuit; check the connections and the tracer's relay",
    "over_voltage": "the voltage is above what the nameplate allows; check `voc`, and that the module is connected",
}
_INCOMPLETE = "the curve is incomplete: an end is out of reach; check the leads' resistance and the sense leads"
OWN_FLAGS = ("poa_estimated", "poa_spare", "ghi_only", "forced")
"""The sweep's flags that do not follow from its curve."""


@dataclass(frozen=True)
class Outcome:
    module: str
    seen: Sequence[Conditions]
    """From the sample that started it to the last one waited for."""
    measurement: Measurement | None
    failure: str | None = None
    rejection: str | None = None
    ungated: bool = False
    flags: Sequence[str] = ()


def judge(stand: Stand, outcome: Outcome, fitted: Fitted | None = None) -> tuple[Row, list[Point]]:
    measurement, failure = outcome.measurement, outcome.failure
    row: Row = {"time_ms": int(outcome.seen[0]["time_ms"]), "module": outcome.module, "flags": None}
    conditions, curve = dict(outcome.seen[0]), list[Point]()
    if measurement:
        conditions = conditions_during(outcome.seen, (measurement.start_s + measurement.end_s) * 500)
        row["delay_s"] = measurement.start_s - row["time_ms"] / 1000
        row["duration_s"] = measurement.end_s - measurement.start_s
        for reverse, trace in measurement.passes.items():
            points = zip(trace.voltage_v, trace.current_a, strict=False)
            curve += [(float(v), float(i), int(reverse)) for v, i in points if math.isfinite(v + i)]
            failure = failure or next((_PROBLEMS.get(problem, problem) for problem in trace.problems), None)
    if not failure:
        try:
            row |= curve_results(stand, outcome.module, curve, conditions, fitted)
        except CurveError as error:
            failure = str(error)
    words = (row["flags"] or "").split()
    rejection = outcome.rejection or (_INCOMPLETE if "incomplete" in words else None)
    row |= condition_columns(conditions, outcome.seen) | {"flags": " ".join([*words, *outcome.flags]) or None}
    row["status"] = "failed" if failure else "rejected" if rejection else "accepted"
    row["reason"] = failure or rejection
    if row["status"] == "accepted":
        row["grade"] = "ungated" if outcome.ungated else grade_of(conditions, stand.grades)
    return row, curve


def conditions_during(seen: Sequence[Conditions], middle_ms: float) -> Conditions:
    """The first sample's tags, with irradiance and temperature at the middle of the sweep."""
    conditions = dict(seen[0])
    for name in ("poa_global", "temp_module"):
        if known := {sample[f"{name}_ms"]: sample[name] for sample in seen if not math.isnan(sample[name])}:
            times_ms, values = zip(*sorted(known.items()), strict=True)
            conditions[name] = float(np.interp(middle_ms, times_ms, values))
    return conditions


def condition_columns(conditions: Conditions, seen: Sequence[Conditions]) -> Row:
    columns = {name: conditions[name] for name in (*TAGS, "poa_global", "temp_module", "aoi", "pressure")}
    columns |= {"poa_before": seen[0]["poa_global"], "poa_after": seen[-1]["poa_global"]}
    return {name: None if math.isnan(value) else value for name, value in columns.items()}


def curve_results(
    stand: Stand, module: str, curve: Sequence[Point], conditions: Conditions, fitted: Fitted | None = None
) -> Mapping[str, Any]:
    """The result columns, from the forward pass where there are two. Raises `CurveError`."""
    points = np.array(curve, dtype=np.float64).reshape(-1, 3)
    passes = [points[points[:, 2] == way, :2].T for way in np.unique(points[:, 2])] or [points[:, :2].T]
    results = sweep_results(stand, module, passes[0][0], passes[0][1], conditions, fitted)
    hysteresis = hysteresis_pct(*(curve_parameters(*one) for one in passes)) if len(passes) == 2 else math.nan
    return {**results, "hysteresis": None if math.isnan(hysteresis) else hysteresis}
