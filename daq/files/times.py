"""Finds a table's time columns and reads them as UTC."""

import re
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cached_property
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daq.arrays import Bools, Millis
from daq.errors import InputError
from daq.files.layout import TIME_NAMES, Column
from daq.files.problems import Lines, Problems
from daq.files.stamps import DateOrder, StampParts, Stamps, days_since_1970, looks_like_time, parse_iso
from daq.files.table import Chunk, Table, WholeTable
from daq.files.zones import possible_instants, second_pass
from daq.times import HOUR_MS

_LATEST_MS = 4_102_444_800_000  # 2100-01-01
_STATED_ZONE = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([-+])\s*(\d\d?)(?::?(\d\d))?(?![\d.,])|(?![-+\s\d]))", re.I
)


def find_time_columns(table: Table, time_name: str | None = None, date_name: str | None = None) -> tuple[Column, ...]:
    """The column of stamps, or a column of dates and one of times of day, by name or else by content."""
    time, date = (None if name is None else require_column(table, name) for name in (time_name, date_name))
    first_times = _first_times(table)
    forms = {column: _form(first_times.get(column, [])) for column in table.columns}

    def first_of(form: str, *names: str) -> Column | None:
        named = (table.find(name) for name in names)
        return next((column for column in (*named, *table.columns) if column and forms[column] == form), None)

    if time is None and date is None:
        named = table.find(*TIME_NAMES)
        time = named if named and forms[named] != "date" else first_of("stamp") or first_of("clock") or named
    time = time or first_of("clock", "time")
    if date is None and time and forms[time] == "clock":
        date = first_of("date", "date") or table.find("date")
        if date is None:
            raise InputError(f"{table.path}: column {time.heading} has times of day but no dates; give --date-column")
    found = tuple(column for column in (date, time) if column)
    if not found:
        raise InputError(
            f"{table.path} has no column of times. Its columns are: {table.list_columns()}."
            " Call one of them time, or import it with --time-column"
        )
    if len(found) == 1 and forms[found[0]] == "date" and len(set(dates := first_times[found[0]])) < len(dates) - 1:
        raise InputError(
            f"{table.path}: column {found[0].heading} repeats one date, and no column has times of day such as 13:30"
        )
    return found


def require_column(table: Table, name: str) -> Column:
    column = table.find(name)
    if column is None:
        raise InputError(f"{table.path} has no column {name!r}. Its columns are: {table.list_columns()}")
    return column


def _first_times(table: Table) -> dict[Column, list[str]]:
    """Those of each column's first cells that have the form of a date or a time."""
    with closing(table.chunks(table.columns, 1 << 15)) as chunks:
        cells = next((chunk.cells for chunk in chunks), {})
    return {column: list(filter(looks_like_time, cells[column][:5].to_pylist())) for column in cells}


def _form(times: list[str]) -> str | None:
    if any(re.match(r"\d\d?:", cell) for cell in times):
        return "clock"
    if any(re.search(r":|\dT\d", cell) for cell in times):
        return "stamp"
    return "date" if times else None


def _stated_order(column: Column) -> DateOrder | None:
    """The order in a heading such as `Date (MM/DD/YYYY)`."""
    found = re.search(r"([dmy])\1+\W([dmy])\2+\W([dmy])\3", f"{column.heading} {column.unit}".lower())
    return next((order for order in get_args(DateOrder) if found and order == "".join(found.groups())), None)


def stated_zone(column: Column) -> tzinfo | None:
    """The offset in a heading such as `Time (UTC+1)` or `time_utc`."""
    found = _STATED_ZONE.search(f"{column.heading}|{column.unit or ''}")
    if found is None or int(found[2] or 0) > 14:
        return None
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


class TimeReader:
    """Reads the chunks of one table as UTC. It looks through the whole file where one row cannot be read alone.

    `zone` is that of stamps with no offset of their own; without one, they are refused.
    """

    def __init__(
        self, table: Table, columns: tuple[Column, ...], zone: tzinfo | None, date_order: DateOrder | None = None
    ) -> None:
        self.columns = columns
        self.zone = zone
        self.used_zone = False
        self._table = table
        self._stated_order = date_order or _stated_order(columns[0])
        self._skipped_stamp_ms: set[int] = set()

    def read(self, chunk: Chunk, problems: Problems) -> tuple[Millis, Bools]:
        """Each row's time, and which rows have one. The others are added to `problems`."""
        stamps = self._stamps(chunk)
        problems.add("no readable time", chunk.lines[~stamps.valid])
        valid = stamps.valid & (stamps.time_ms >= 0) & (stamps.time_ms < _LATEST_MS)
        problems.add("time before 1970 or after 2099", chunk.lines[stamps.valid & ~valid])
        time_ms, local = stamps.time_ms.copy(), valid & ~stamps.zoned
        if local.any():
            time_ms[local], valid[local] = self._to_utc(time_ms[local], chunk.lines[local], problems)
        return time_ms, valid

    def _cells(self, chunk: Chunk) -> pa.Array:
        cells = [chunk.cells[column] for column in self.columns]
        if len(cells) == 1:
            return cells[0]
        # Spreadsheets add midnight to a date; a row with no time of day must not pass for midnight.
        dates = pc.replace_substring_regex(cells[0], r"[ T]0?0:00(:00)?$", "")
        return pc.binary_join_element_wise(dates, pc.if_else(pc.equal(cells[1], ""), "?", cells[1]), " ")

    def _stamps(self, chunk: Chunk) -> Stamps:
        cells = self._cells(chunk)
        if stamps := parse_iso(cells):
            return stamps
        parts = StampParts(cells)
        return parts.stamps(self._stated_order or (self._date_order if len(parts.dates_of_unknown_order()) else "ymd"))

    @cached_property
    def _date_order(self) -> DateOrder:
        """The one order that makes dates of every stamp that any order makes a date of."""
        found = [StampParts(self._cells(chunk)).dates_of_unknown_order() for chunk in self._table.chunks(self.columns)]
        dates = np.unique(np.concatenate(found), axis=0)
        readings = {order: days_since_1970(dates, order) for order in get_args(DateOrder)}
        readable = np.any([valid for _, valid in readings.values()], axis=0)
        fitting: list[DateOrder] = [order for order, (_, valid) in readings.items() if valid[readable].all()]
        if len({readings[order][0][readable].tobytes() for order in fitting}) == 1:
            return fitting[0]
        example = "/".join(f"{number:02}" for number in dates[readable][0])
        cause = f"dates such as {example} could be {' or '.join(fitting)}" if fitting else "its dates are in two orders"
        raise InputError(
            f"{self._table.path}: {cause} (day, month, year)."
            " Import it with --date-order dmy, mdy or ymd, or write its dates as 2024-01-31"
        )

    def _to_utc(self, clock_ms: Millis, lines: Lines, problems: Problems) -> tuple[Millis, Bools]:
        if self.zone is None:
            raise InputError(
                f"{self._table.path}, line {lines[0]}: the time has no UTC offset. Give --utc-offset HOURS"
                " (0 for UTC), or set the site's timezone in the stand file"
            )
        self.used_zone = True
        earlier, later, exists = possible_instants(clock_ms, self.zone)
        self._refuse_standard_time(clock_ms[~exists], lines[~exists])
        hint = "; if the clock ignores daylight saving, use --utc-offset"
        problems.add(f"time in the hour that {self.zone} skips{hint}", lines[~exists])
        repeated = exists & (earlier != later)
        if not repeated.any():
            return earlier, exists
        first_pass, later_pass = (np.isin(lines, known) for known in self._repeated_hour_lines)
        unknown = repeated & ~first_pass & ~later_pass
        problems.add(f"time in the hour that {self.zone} repeats, with nothing to tell which{hint}", lines[unknown])
        return np.where(later_pass, later, earlier), exists & ~unknown

    def _refuse_standard_time(self, clock_ms: Millis, lines: Lines) -> None:
        """A clock that runs through the skipped hour keeps no daylight saving: its summer would be an hour out."""
        self._skipped_stamp_ms.update(clock_ms.tolist())
        if (np.diff(sorted(self._skipped_stamp_ms)) < HOUR_MS).any():
            raise InputError(
                f"{self._table.path}, line {lines[0]}: the stamps run through the hour that {self.zone} skips for"
                " daylight saving, so this clock does not follow that zone. Give its offset with --utc-offset"
            )

    @cached_property
    def _repeated_hour_lines(self) -> tuple[Lines, Lines]:
        """The lines in the first and in the second pass through a repeated hour."""
        lines, clocks, steps = [], [], 0
        for chunk_lines, clock_ms in self._local_stamps():
            earlier, later, exists = possible_instants(clock_ms, self.zone or UTC)
            lines.append(chunk_lines[exists & (earlier != later)])
            clocks.append(clock_ms[exists & (earlier != later)])
            steps += int(np.sign(np.diff(clock_ms)).sum())
        all_lines = np.concatenate(lines)
        known, second = second_pass(np.concatenate(clocks), newest_first=steps < 0)
        return all_lines[known & ~second], all_lines[known & second]

    def _local_stamps(self) -> Iterator[tuple[Lines, Millis]]:
        for chunk in self._table.chunks(self.columns):
            stamps = self._stamps(chunk)
            local = stamps.valid & ~stamps.zoned & (stamps.time_ms >= 0) & (stamps.time_ms < _LATEST_MS)
            yield chunk.lines[local], stamps.time_ms[local]


def read_times(table: WholeTable, zone: tzinfo = UTC) -> Millis:
    """The UTC time of every row of a small table. Raises `InputError` at a row that has none."""
    columns = find_time_columns(table)
    problems = Problems()
    time_ms, _ = TimeReader(table, columns, stated_zone(columns[-1]) or zone).read(table.rows, problems)
    for problem in problems:
        raise InputError(f"{table.path}, line {problem.first_line}: {problem.reason}")
    return time_ms
