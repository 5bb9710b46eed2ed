"""Streams files into the database, through the pipeline that live readings take."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from daq.arrays import Floats, Millis
from daq.config.stand import Stand
from daq.files.problems import Lines
from daq.files.table import Chunk
from daq.store.database import Database, open_database
from daq.store.importing.plan import ImportOptions, ImportPlan, plan_import
from daq.store.importing.report import ImportReport
from daq.store.merge import merge_readings
from daq.store.records import close_open_records
from daq.tagging.calibration import CalibrationHistory
from daq.tagging.readings import Readings

_CHECKING_SHARE = 0.05
"""Of the time that an import takes, for the progress bar."""


def import_files(
    stand: Stand, paths: Sequence[Path], options: ImportOptions, progress: Callable[[float], None] = lambda _: None
) -> list[ImportReport]:
    """Check every file, then store them in turn. `progress` is told the share done, from 0 to 1."""
    plans = []
    for path in paths:
        plans.append(plan_import(stand, path, options))
        progress(_CHECKING_SHARE * len(plans) / len(paths))
    total_bytes, done_bytes = sum(plan.size_bytes for plan in plans), 0
    reports = []
    with open_database(stand, write=True, kind="measured") as database:
        with database.transaction(write=True) as connection:
            close_open_records(database, connection)
        for plan in plans:
            report = ImportReport(stand, plan)
            for chunk in plan.table.chunks(plan.columns):
                _store_chunk(database, chunk, report)
                progress(_CHECKING_SHARE + (1 - _CHECKING_SHARE) * (done_bytes + chunk.bytes_read) / total_bytes)
            if report.changed_something:
                with database.transaction(write=True) as connection:
                    database.add_event(connection, _now_ms(), "import", report.file_name, "; ".join(report.details()))
            done_bytes += plan.size_bytes
            reports.append(report)
    return reports


def _store_chunk(database: Database, chunk: Chunk, report: ImportReport) -> None:
    plan = report.plan
    report.skipped.update(chunk.skipped)
    time_ms, valid = plan.times.read(chunk, report.skipped)
    time_ms = time_ms + plan.shift_ms
    ahead = valid & (time_ms > _now_ms())
    if database.stand.instruments:  # The daemon would take its clock for wrong until that time has come.
        report.skipped.add("time in the future; check the clock and --utc-offset", chunk.lines[ahead])
        valid &= ~ahead
    else:
        report.remarks.add("time in the future", chunk.lines[ahead])
    time_ms, lines = time_ms[valid], chunk.lines[valid]
    if not len(time_ms):
        return
    report.note_times(time_ms, lines)
    values = np.empty((len(plan.feeds), len(time_ms)))
    for place, feed in enumerate(plan.feeds):
        column, unreadable = feed.read(chunk)
        values[place] = column[valid]
        reason = f"{feed.column.heading} is not a number, and is left missing"
        report.remarks.add(reason, chunk.lines[unreadable & valid])
    time_ms, values = _once_each(time_ms, values, lines, report)
    # One transaction a chunk lets a running daemon write in between.
    with database.turn() as connection:
        report.merged.add(merge_readings(database, connection, _readings(database.stand, plan, time_ms, values)))


def _now_ms() -> int:
    return time.time_ns() // 1_000_000


def _once_each(time_ms: Millis, values: Floats, lines: Lines, report: ImportReport) -> tuple[Millis, Floats]:
    """Sorts rows by time. Rows with one time become one, in which each channel has the first value given."""
    if (np.diff(time_ms) > 0).all():
        return time_ms, values
    distinct_ms, first, group = np.unique(time_ms, return_index=True, return_inverse=True)
    kept = np.full((len(values), len(distinct_ms)), np.nan)
    for channel_kept, channel_values in zip(kept, values, strict=True):
        present = ~np.isnan(channel_values)
        groups, earliest = np.unique(group[present], return_index=True)
        channel_kept[groups] = channel_values[present][earliest]
    conflict = (~np.isnan(values) & (values != kept[:, group])).any(axis=0)
    repeat = first[group] != np.arange(len(time_ms))
    report.skipped.add("duplicate of an earlier row's time", lines[repeat & ~conflict])
    report.skipped.add("conflict with an earlier row of the same time, which is kept", lines[conflict])
    return distinct_ms, kept


def _readings(stand: Stand, plan: ImportPlan, time_ms: Millis, values: Floats) -> Readings:
    raw, final = {}, {}
    for feed, column in zip(plan.feeds, values, strict=True):
        if feed.stage == "final":
            final[feed.channel] = column
        elif feed.stage == "raw":
            raw[feed.channel] = column
        else:
            raw[feed.channel] = CalibrationHistory(stand.channels[feed.channel]).raw(time_ms, column)
    return Readings(time_ms, raw, final)
