"""Finds the delimiter, the column names and the units in the first lines of a table."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from daq.files.numbers import MISSING_WORDS, parse_number
from daq.files.stamps import looks_like_time
from daq.units import normalise_unit

Row = list[str]

DELIMITERS = ("\t", ";", "|", ",", " ")
"""In order of preference: a comma may be a decimal mark, and a space part of a stamp."""
TIME_NAMES = ("time", "timestamp", "datetime", "dateandtime", "tmstamp", "timeutc", "timestamputc", "utc", "date")

_ROWS_SAMPLED = 30
_UNIT_IN_HEADING = re.compile(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_UNIT_AFTER_SLASH = re.compile(r"(.*?\S)\s*(?:/|,| in )\s*(.+)")
_NO_UNIT = re.compile(r"-*|–|—|ts|rn|none|n/a|unitless|units?", re.IGNORECASE)
_UNIT_ROW_CELL = re.compile(r"-+|ts|rn|utc.*|units?|\[.*\]|\(.*\)|.*(yy|hh:mm).*", re.IGNORECASE)
_PROCESSING = {"avg", "smp", "min", "max", "tot", "std", "wvc", "tmx", "tmn"}


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    """As the file has it: `Pressure (kPa)`."""
    name: str
    """The heading without its unit: `Pressure`."""
    unit: str | None = None
    """As the file spells it, if it states one."""
    processing: str = ""
    """A Campbell logger's `Avg`, `Smp`, `Tot`..."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    columns: tuple[Column, ...]
    preamble: tuple[Row, ...]
    """Every line above the data: titles, names, units."""
    names_row: int | None
    """Where in `preamble` the names are. None for a table of bare values, whose columns are named 1, 2..."""
    units_row: int | None
    toa5: bool


def name_key(name: str) -> str:
    """A column's name with case, spacing and punctuation set aside."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_line(line: str, delimiter: str) -> Row:
    """A line's cells, trimmed."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def trimmed(row: Row) -> Row:
    """A row without its trailing empty cells."""
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    return row[:width]


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None or looks_like_time(cell)


def detect_layout(lines: list[str]) -> Layout | None:
    """The layout of a table that starts with `lines`, or None if they hold no two columns."""
    stated = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE) if lines else None
    best: tuple[tuple[bool, bool, int], Layout] | None = None
    for delimiter in (stated[1],) if stated and stated[1] in DELIMITERS else DELIMITERS:
        rows = [split_line(line, delimiter) for line in lines]
        value_columns = _value_columns(rows)
        layout = _layout(rows, value_columns, delimiter)
        if layout is None:
            continue
        named = layout.names_row is not None
        # Any prose splits at spaces, so they count for less than any other delimiter that finds values.
        score = (bool(value_columns), named and delimiter != " ", int(named))
        if best is None or score > best[0]:
            best = score, layout
        if all(score):
            break
    return best[1] if best else None


def _value_columns(rows: list[Row]) -> set[int]:
    """The columns that hold numbers or times in most of the last rows."""
    sample = [row for row in rows if any(row) and not _is_remark(row)][-_ROWS_SAMPLED:]
    found = [[index for index, cell in enumerate(row) if is_value(cell)] for row in sample if len(row) > 1]
    found = [indices for indices in found if indices]
    if len(found) < len(sample) / 4 and len(sample) == _ROWS_SAMPLED:
        return set()
    counts = Counter(index for indices in found for index in indices)
    # The last rows speak for a table that is shorter than the notes above it.
    return {index for index, count in counts.items() if count > len(found) / 2}.union(*found[-2:])


def _is_data(row: Row, value_columns: set[int]) -> bool:
    cells = [row[index] for index in value_columns if index < len(row)]
    values = sum(map(is_value, cells))
    words = sum(cell.casefold() not in MISSING_WORDS for cell in cells) - values
    return values > words and len(cells) > len(value_columns) / 2 and not _is_remark(row)


def _layout(rows: list[Row], value_columns: set[int], delimiter: str) -> Layout | None:
    if delimiter == " ":
        rows = [row[1:] if row[:1] == ["#"] and len(row) > 1 and not is_value(row[-1]) else row for row in rows]
    first_data = next((index for index, row in enumerate(rows) if _is_data(row, value_columns)), len(rows))
    toa5 = any(_is_toa5_line(row) for row in rows[:first_data])
    widths = Counter(len(trimmed(row)) for row in rows[first_data:] if any(row))
    width = widths.most_common(1)[0][0] if widths else max((len(trimmed(row)) for row in rows), default=0)
    names_row = _find_names(rows, first_data, width, value_columns)
    if names_row is None:
        columns = tuple(Column(index, str(index + 1), str(index + 1)) for index in range(width))
        return Layout(delimiter, columns, tuple(rows[:first_data]), None, None, toa5) if widths and width > 1 else None
    start = names_row + 1
    while start < len(rows) and not _has_readings(rows[start]):
        start += 1
    below = [index for index in range(names_row + 1, start) if any(rows[index])]
    processing_row = next((index for index in below if _is_processing(rows[index])), None)
    below = [index for index in below if index != processing_row and len(rows[index]) > 1]
    units_row = next((index for index in below if _is_units(rows[index])), below[0] if below else None)
    units, processing = ([] if index is None else rows[index] for index in (units_row, processing_row))
    headings = trimmed(rows[names_row])
    columns = tuple(_column(index, heading, units, processing) for index, heading in enumerate(headings))
    return Layout(delimiter, columns, tuple(rows[:start]), names_row, units_row, toa5)


def _has_readings(row: Row) -> bool:
    values = set(filter(is_value, row))
    return bool(values) and not (values == {"1"} and _is_units(row))  # 1 is also the unit of a ratio


def _is_remark(row: Row) -> bool:
    return row[0].startswith("#") or _is_toa5_line(row)


def _is_toa5_line(row: Row) -> bool:
    return bool(row) and row[0].upper() == "TOA5"


def _find_names(rows: list[Row], first_data: int, width: int, value_columns: set[int]) -> int | None:
    """The row of column names: the last full row of words above the data that is not a row of units."""

    def rank(index: int) -> tuple[bool, bool, bool, int, int]:
        row = rows[index]
        names_time = any(name_key(cell) in TIME_NAMES for cell in row)
        filled = min(sum(map(bool, row)), width)
        return filled >= width - 1 and names_time, not _is_units(row), not row[0].startswith("#"), filled, index

    def could_name(row: Row) -> bool:
        filled = [cell for cell in row if cell]
        unnamed_index = len(filled) == width - 1 and not any(row[:1])  # as pandas writes it
        if (
            (len(filled) <= max(1, width / 2) and not (filled and unnamed_index))
            or _is_toa5_line(row)
            or _is_processing(row)
        ):
            return False
        return sum(map(is_value, filled)) < len(filled) / 3

    candidates = [index for index in range(first_data) if could_name(rows[index])]
    # Notes such as `Latitude,32.2` may pass for data; the names are then further down.
    later = range(first_data, min(len(rows) - 1, first_data + 50))
    fuller = [index for index in later if could_name(rows[index]) and _is_data(rows[index + 1], value_columns)]
    if fuller and not any(len(trimmed(rows[index])) >= width for index in candidates):
        candidates.append(fuller[0])
    return max(candidates, key=rank, default=None)


def _is_units(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    known = sum(bool(normalise_unit(cell) or _UNIT_ROW_CELL.fullmatch(cell)) for cell in filled)
    return known > len(filled) / 2


def _is_processing(row: Row) -> bool:
    filled = [cell.casefold() for cell in row if cell]
    return bool(filled) and sum(cell in _PROCESSING for cell in filled) >= len(filled) / 2


def _column(index: int, heading: str, units: Row, processing: Row) -> Column:
    heading = (heading.lstrip("# ") if index == 0 else heading) or f"column {index + 1}"
    name, unit = heading, ""
    bracketed, slashed = _UNIT_IN_HEADING.fullmatch(heading), _UNIT_AFTER_SLASH.fullmatch(heading)
    # A logger numbers the elements of an array in brackets: Temp(1).
    if bracketed and not re.fullmatch(r"[\d,]+", inside := bracketed[2] or bracketed[3] or ""):
        name, unit = bracketed[1], inside.strip()
    elif slashed and normalise_unit(slashed[2]):
        name, unit = slashed[1], slashed[2]
    if index < len(units) and not _NO_UNIT.fullmatch(stated := units[index].strip("[]() ")):
        unit = stated
    process = processing[index] if index < len(processing) else ""
    return Column(index, heading, name, None if _NO_UNIT.fullmatch(unit) else unit, process)
