"""Changes to the stored past: readings that arrive late, and samples tagged anew. Raw readings are only ever added."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from daq.arrays import Bools, Floats, Millis
from daq.columns import raw_column
from daq.config.stand import Stand
from daq.store.bulk import insert_arrays, update_arrays
from daq.store.database import Database
from daq.store.records import store_records
from daq.store.samples import history_start_ms, load_samples, memory_ms, readings_of, spans
from daq.store.upkeep.thinning import in_thinned_records
from daq.tagging.flags import BORROWED, encode_flags, raise_flag
from daq.tagging.pipeline import Pipeline
from daq.tagging.readings import Readings, Samples, blank
from daq.times import format_time

_SAME_VALUE = 1e-6
"""A relative difference that writing a number as text can cause."""


@dataclass
class MergeCounts:
    """Of rows. One with a new value and a differing one counts as conflicting, though the new value is stored."""

    stored: int = 0
    unchanged: int = 0
    conflicting: int = 0
    first_conflict: str | None = None

    def add(self, other: "MergeCounts") -> None:
        self.stored += other.stored
        self.unchanged += other.unchanged
        self.conflicting += other.conflicting
        self.first_conflict = self.first_conflict or other.first_conflict


def merge_readings(
    database: Database, connection: sa.Connection, readings: Readings, *, borrow_within_ms: int = 0
) -> MergeCounts:
    """Merges readings by time with what is stored, tags them, and brings later tags and the records up to date.

    A stored value is never overwritten, nor a record that thinning has left.
    With `borrow_within_ms`, a new row takes the polled channels from the nearest sample that close to it.
    """
    counts = MergeCounts()
    if not len(readings.time_ms):
        return counts
    if (thinned := in_thinned_records(database, connection, readings.time_ms)).any():
        counts.conflicting = int(thinned.sum())
        when = format_time(readings.time_ms.item(thinned.argmax()))
        counts.first_conflict = f"the samples at {when} were thinned, and their record stays as it is"
        readings = _part(readings, ~thinned)
        if thinned.all():
            return counts
    for span in spans(database, connection, readings.time_ms.item(0), readings.time_ms.item(-1) + 1):
        part = _part(readings, slice(*np.searchsorted(readings.time_ms, span)))
        if len(part.time_ms):
            counts.add(_merge_span(database, connection, part, borrow_within_ms))
    return counts


def retag(database: Database, connection: sa.Connection, start_ms: int, end_ms: int) -> int:
    """Recomputes one span's samples and records from the readings, and counts the samples that changed."""
    stored = _load_around(database, connection, start_ms, end_ms, set(database.stand.channels))
    wanted = (stored.time_ms >= start_ms) & (stored.time_ms < end_ms)
    if not wanted.any():
        return 0
    readings = readings_of(database.stand, stored)
    return _store(database, connection, readings, stored, np.ones(len(wanted), dtype=np.bool_), wanted)


def _merge_span(database: Database, connection: sa.Connection, arriving: Readings, borrow_ms: int) -> MergeCounts:
    stand, start_ms = database.stand, arriving.time_ms.item(0)
    end_ms = arriving.time_ms.item(-1) + max(memory_ms(stand), borrow_ms)
    stored = _load_around(database, connection, start_ms - borrow_ms, end_ms, {*arriving.raw, *arriving.final})
    time_ms = np.union1d(stored.time_ms, arriving.time_ms)
    existed = np.isin(time_ms, stored.time_ms, assume_unique=True)
    before = _spread(stored, time_ms, existed)
    merged = _Merged(readings_of(stand, before))
    counts, changed = merged.overlay(arriving, before, existed)
    if changed.any():
        if borrow_ms:
            merged.borrow(stand, ~existed, borrow_ms)
        wanted = (time_ms >= time_ms[changed][0]) & (time_ms < time_ms[changed][-1] + memory_ms(stand))
        _store(database, connection, merged.readings(), before, existed, wanted)
    return counts


class _Merged:
    """The stored readings, on the times of both sides, while the arriving ones are laid over them."""

    def __init__(self, stored: Readings) -> None:
        self._time_ms = stored.time_ms
        self._raw = {name: values.copy() for name, values in stored.raw.items()}
        self._final = dict(stored.final)
        self._flags = {flag: raised.copy() for flag, raised in stored.flags.items()}

    def readings(self) -> Readings:
        return Readings(self._time_ms, self._raw, self._final, self._flags)

    def overlay(self, arriving: Readings, before: Samples, existed: Bools) -> tuple[MergeCounts, Bools]:
        place = np.searchsorted(self._time_ms, arriving.time_ms)
        changed, conflict, counts = ~existed, np.zeros(len(place), dtype=np.bool_), MergeCounts()
        for target, offered, is_raw in ((self._raw, arriving.raw, True), (self._final, arriving.final, False)):
            for name, values in offered.items():
                borrowed = self._flags.get(f"{name}:{BORROWED}", np.zeros_like(existed))[place]
                vacant = (np.isnan(self._raw[name][place]) & np.isnan(self._final[name][place])) | borrowed
                held = before.columns[raw_column(name) if is_raw else name][place]
                differs = ~vacant & ~np.isnan(values) & ~np.isclose(values, held, _SAME_VALUE, _SAME_VALUE)
                if differs.any() and not counts.first_conflict:
                    at = differs.argmax()
                    when = format_time(arriving.time_ms.item(at))
                    counts.first_conflict = f"{name} at {when} is stored as {held[at]:g}, not {values[at]:g}"
                conflict |= differs
                filled = vacant & ~np.isnan(values)
                self._clear(name, place[filled])
                target[name][place[filled]] = values[filled]
                changed[place[filled]] = True
        self._explain_missing(arriving, place, changed)
        counts.conflicting, counts.stored = int(conflict.sum()), int((changed[place] & ~conflict).sum())
        counts.unchanged = len(place) - counts.conflicting - counts.stored
        return counts, changed

    def borrow(self, stand: Stand, new: Bools, within_ms: int) -> None:
        for name, source in stand.sources.items():
            if stand.instruments[source.instrument].is_logger or stand.channels[name].quantity == "rain":
                continue
            raw = self._raw[name]
            own = ~np.isnan(raw) & ~self._flags.get(f"{name}:{BORROWED}", np.zeros_like(new))
            if not own.any():
                continue
            lender_ms, lender = self._time_ms[own], raw[own]
            nearest = np.searchsorted((lender_ms[1:] + lender_ms[:-1]) / 2, self._time_ms)
            lent = new & np.isnan(raw) & (np.abs(lender_ms[nearest] - self._time_ms) <= within_ms)
            raw[lent] = lender[nearest[lent]]
            raise_flag(self._flags, f"{name}:{BORROWED}", lent)

    def _clear(self, channel: str, rows: Millis) -> None:
        """Forgets why a channel was missing, or what it had borrowed."""
        self._raw[channel][rows] = np.nan
        for flag, raised in self._flags.items():
            if flag.startswith(f"{channel}:"):
                raised[rows] = False

    def _explain_missing(self, arriving: Readings, place: Millis, changed: Bools) -> None:
        for name in {*arriving.raw, *arriving.final}:
            unexplained = np.zeros_like(changed)
            unexplained[place] = True
            unexplained &= changed & np.isnan(self._raw[name]) & np.isnan(self._final[name])
            for flag, raised in self._flags.items():
                if flag.startswith(f"{name}:"):
                    unexplained &= ~raised
            for flag, raised in arriving.flags.items():
                if flag.startswith(f"{name}:"):
                    given = np.zeros_like(changed)
                    given[place] = raised
                    raise_flag(self._flags, flag, given & unexplained)
                    unexplained &= ~given
            raise_flag(self._flags, f"{name}:missing", unexplained)


def _load_around(
    database: Database, connection: sa.Connection, start_ms: int, end_ms: int, arriving: set[str]
) -> Samples:
    """The samples of a span's whole records, and the history that their tags depend on."""
    record_ms = database.stand.sampling.record_ms
    first_ms = history_start_ms(database, connection, start_ms - start_ms % record_ms, arriving)
    return load_samples(database, connection, first_ms, end_ms - end_ms % record_ms + record_ms)


def _store(
    database: Database, connection: sa.Connection, readings: Readings, before: Samples, existed: Bools, wanted: Bools
) -> int:
    """Tags the readings, and writes those of the `wanted` samples that are new or have changed, with their records."""
    after = Pipeline(database.stand).process(readings)
    differs = existed & wanted
    differs[differs] = _differences(before.where(differs), after.where(differs))
    for write, chosen in ((update_arrays, differs), (insert_arrays, ~existed)):
        if chosen.any():
            part = after.where(chosen)
            flags = encode_flags(part.flags, len(part.time_ms))
            write(database, connection, "sample", part.time_ms, {**part.columns, "flags": flags})
    # Outside the wanted span the stored samples stand, and the records must agree with them.
    written, nowhere = wanted | ~existed, np.zeros_like(wanted)
    columns = {name: np.where(written, values, before.columns[name]) for name, values in after.columns.items()}
    flag_masks = {
        flag: np.where(written, after.flags.get(flag, nowhere), before.flags.get(flag, nowhere))
        for flag in {*before.flags, *after.flags}
    }
    record = after.time_ms // database.stand.sampling.record_ms
    in_records = slice(np.searchsorted(record, record[wanted][0]), np.searchsorted(record, record[wanted][-1], "right"))
    store_records(database, connection, Samples(after.time_ms, columns, flag_masks).where(in_records))
    return int(differs.sum())


def _differences(before: Samples, after: Samples) -> Bools:
    nowhere = np.zeros(len(before.time_ms), dtype=np.bool_)
    differs = nowhere.copy()
    for name, values in after.columns.items():
        differs |= ~np.isclose(values, before.columns[name], rtol=1e-10, atol=1e-12, equal_nan=True)
    for flag in {*before.flags, *after.flags}:
        differs |= before.flags.get(flag, nowhere) != after.flags.get(flag, nowhere)
    return differs


def _spread(samples: Samples, time_ms: Millis, present: Bools) -> Samples:
    """The samples on a wider set of times, empty at those that they lack."""

    def widen(values: Floats) -> Floats:
        wide = blank(len(time_ms))
        wide[present] = values
        return wide

    flags = {flag: widen(raised.astype(np.float64)) == 1 for flag, raised in samples.flags.items()}
    return Samples(time_ms, {name: widen(values) for name, values in samples.columns.items()}, flags)


def _part(readings: Readings, rows: slice | Bools) -> Readings:
    return Readings(
        readings.time_ms[rows],
        {name: values[rows] for name, values in readings.raw.items()},
        {name: values[rows] for name, values in readings.final.items()},
        {flag: raised[rows] for flag, raised in readings.flags.items()},
    )
