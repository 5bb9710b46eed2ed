"""A stored sweep's conditions, results and grade, anew. What the gates and the tracer said at the time stands."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from daq.analysis.curves.modules import load_fitted
from daq.columns import TAGS
from daq.config.stand import Stand
from daq.iv.coefficients import Fitted
from daq.iv.parameters import CurveError
from daq.store.database import Database
from daq.store.queries import read_rows
from daq.store.samples import load_samples
from daq.sweeping.conditions import Conditions, ModuleView
from daq.sweeping.grades import grade_of
from daq.sweeping.replay import SUNS_PLACE, with_records
from daq.sweeping.results import TRANSLATED
from daq.sweeping.verdict import OWN_FLAGS, Point, condition_columns, conditions_during, curve_results
from daq.tagging.readings import Row
from daq.times import DAY_MS, to_datetime

UNANALYSED = "unanalysed"
"""Flags a sweep whose curve the present stand file makes no sense of."""
_ANALYSIS_FAILED = "the analysis raised"
_DERIVED = (*TRANSLATED, "efficiency", "temp_cell_equivalent")


def changed_sweeps(database: Database, start_ms: int, end_ms: int) -> dict[int, Row]:
    """The columns that change, by sweep id, for a span within one UTC day. Modules no longer in the file are left."""
    changes = {}
    for module in database.stand.modules:
        if not (sweeps := read_rows(database, "sweeps", start_ms, end_ms, where={"module": module})):
            continue
        view, fitted = ModuleView(database.stand, module), load_fitted(database, module, start_ms - start_ms % DAY_MS)
        curves = defaultdict(list)
        for point in read_rows(database, "curves", start_ms, end_ms, where={"module": module}):
            curves[point["sweep"]].append((point["voltage"], point["current"], point["reverse"]))
        for sweep in sweeps:
            conditions, row = _conditions(database, view, sweep)
            row |= _results(database.stand, sweep, curves[sweep["id"]], conditions, fitted)
            if differing := {name: value for name, value in row.items() if not _same(value, sweep[name])}:
                changes[sweep["id"]] = differing
    return changes


def _conditions(database: Database, view: ModuleView, sweep: Row) -> tuple[Conditions, Row]:
    """With their columns; where the samples were thinned, the stored conditions and no columns."""
    start_ms = sweep["time"] + 1000 * (sweep["delay_s"] or 0)
    duration_ms = 1000 * (sweep["duration_s"] or 0)
    waited_ms = duration_ms and duration_ms + 1000 * (view.sensor.response_s + view.sensor.lag_s)
    if seen := [view.conditions(*one) for one in _samples_seen(database, sweep, math.ceil(start_ms + waited_ms))]:
        conditions = conditions_during(seen, start_ms + duration_ms / 2) if duration_ms else seen[0]
        return conditions, condition_columns(conditions, seen)
    names = (*TAGS, "poa_global", "temp_module", "aoi", "pressure")
    stored = {name: math.nan if sweep[name] is None else sweep[name] for name in names}
    return {**stored, "time_ms": sweep["time"], "day_of_year": to_datetime(sweep["time"]).timetuple().tm_yday}, {}


def _samples_seen(database: Database, sweep: Row, until_ms: int) -> list[tuple[Row, dict[str, int]]]:
    """From the sample that started the sweep to the first at or after `until_ms`, as the gates saw them."""
    stand, start_ms = database.stand, sweep["time"]
    held_s = max((stand.record_age_s(name) for name, one in stand.instruments.items() if one.is_logger), default=0)
    with database.transaction() as connection:
        samples = load_samples(
            database, connection, start_ms - round(1000 * held_s), until_ms + stand.sampling.interval_ms
        )
    first = int(np.searchsorted(samples.time_ms, start_ms, "right")) - 1
    if first < 0:
        return []
    seen = list(with_records(stand, [samples.row(index) for index in range(len(samples.time_ms))]))[first:]
    if held_s:  # The first may be a record from just before. The sun's place and the verdict are the tick's.
        own = {name: sweep[name] for name in (*SUNS_PLACE, "clear_sky")}
        seen[0] = (seen[0][0] | own | {"time_ms": start_ms}, seen[0][1])
    return seen


def _results(stand: Stand, sweep: Row, curve: list[Point], conditions: Conditions, fitted: Fitted | None) -> Row:
    failed, flags = sweep["status"] == "failed", (sweep["flags"] or "").split()
    if failed and not (sweep["reason"] or "").startswith(_ANALYSIS_FAILED):
        return {}
    try:
        row = dict(curve_results(stand, sweep["module"], curve, conditions, fitted))
    except CurveError:
        # The status stays, so that mending the stand file and reprocessing again brings the results back.
        return {} if failed else {**dict.fromkeys(_DERIVED), "flags": " ".join(dict.fromkeys([*flags, UNANALYSED]))}
    row["flags"] = " ".join([*row["flags"].split(), *(flag for flag in flags if flag in OWN_FLAGS)]) or None
    if failed:
        row |= {"status": "rejected", "reason": "analysed afterwards; whether the light held steady was not judged"}
    elif sweep["status"] == "accepted" and sweep["grade"] != "ungated":
        row["grade"] = grade_of(conditions, stand.grades)
    return row


def _same(new: Any, stored: Any) -> bool:
    if isinstance(new, float) and stored is not None:
        return math.isclose(new, stored, rel_tol=1e-7, abs_tol=1e-12)
    return bool(new == stored)
