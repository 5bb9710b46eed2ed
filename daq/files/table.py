"""Reads delimited tables and Campbell TOA5 files as people save them.

A small file is read in one call:

    table = read_table(path, max_bytes=50_000_000)
    voltage = table.find("voltage", "v")           # a Column, with its .unit, or None
    values = table.numbers(voltage, unit="V")      # NaN where missing; InputError at a cell that is no number
    time_ms = read_times(table)                    # from daq.files.times

A large one is streamed with `open_table(path).chunks(columns)`.
"""

import codecs
import io
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daq.arrays import Bools, Floats
from daq.errors import InputError
from daq.files.layout import Column, Layout, detect_layout, name_key
from daq.files.numbers import DecimalMark, implied_decimal, parse_numbers
from daq.files.problems import Lines, Problems
from daq.files.rows import MAX_LINES_IN_CELL, RowSplitter
from daq.files.text import WINDOWS_FALLBACK, detect_encoding, open_binary
from daq.units import conversion

MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 4096
HEAD_LINES = 300
"""The column names and the first data row must be among this many lines."""

_BLOCK_CHARACTERS = 1 << 20
_HEAD_CHARACTERS = 1 << 18
_CELLS_SAMPLED = 50


@dataclass(frozen=True)
class Chunk:
    """Some consecutive data rows of the chosen columns."""

    table: "Table"
    lines: Lines
    cells: dict[Column, pa.Array]
    skipped: Problems
    """Damaged rows, which are not among `lines`."""
    bytes_read: int

    def text(self, column: Column) -> list[str]:
        return list(self.cells[column].to_pylist())

    def numbers(self, column: Column) -> tuple[Floats, Bools]:
        """The values, NaN where missing, and a mask of the cells that held something other than a number."""
        return parse_numbers(self.cells[column], self.table.decimal_mark(column), self.table.missing)


@dataclass(frozen=True)
class Table:
    """A file whose header has been read. It holds nothing open, and can be read any number of times."""

    path: Path
    encoding: str
    layout: Layout
    decimal: DecimalMark | None = None
    missing: tuple[str, ...] = ()
    """Missing codes beyond the usual ones."""

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.layout.columns

    def list_columns(self) -> str:
        return ", ".join(column.heading for column in self.columns)

    def find(self, *names: str) -> Column | None:
        """The column with the first of `names` that the table has, case, spacing and stated unit aside."""
        for name in names:
            key = name_key(name)
            matches = [column for column in self.columns if column.heading == name] or [
                column for column in self.columns if key and key in (name_key(column.name), name_key(column.heading))
            ]
            if len(matches) > 1:
                places = " and ".join(f"{column.index + 1} ({column.heading})" for column in matches[:2])
                raise InputError(f"{self.path}: columns {places} could both be {name!r}; rename one of them")
            if matches:
                return matches[0]
        return None

    def require(self, name: str) -> Column:
        if column := self.find(name):
            return column
        raise InputError(f"{self.path} has no column {name!r}. Its columns are: {self.list_columns()}")

    def chunks(
        self, columns: Sequence[Column], block_characters: int = _BLOCK_CHARACTERS
    ) -> Generator[Chunk, None, None]:
        """Stream `columns` in constant memory, past blank rows, comments and repeats of the header."""
        splitter = RowSplitter(self.path, self.layout, columns)
        with _open_text(self.path, self.encoding) as file:
            for _ in self.layout.preamble:
                file.readline()
            line = len(self.layout.preamble) + 1
            while block := _read_block(self.path, file, block_characters):
                skipped, numbers = Problems(), range(line, line + block.count("\n") + (not block.endswith("\n")))
                lines, cells = splitter.split(_clean(block), numbers, skipped)
                yield Chunk(self, lines, dict(zip(columns, cells, strict=True)), skipped, file.buffer.tell())
                line = numbers.stop

    def decimal_mark(self, column: Column) -> DecimalMark:
        """The mark that the column's own numbers prove, or else the other columns'."""
        return self.decimal or self._decimal_marks[column.index]

    @cached_property
    def _decimal_marks(self) -> list[DecimalMark]:
        doubtful: str | None = None
        for chunk in self.chunks(self.columns, _HEAD_CHARACTERS):
            marked = [cells.filter(pc.match_substring_regex(cells, r"\d[.,]\d")) for cells in chunk.cells.values()]
            samples = [cells.unique()[:_CELLS_SAMPLED].to_pylist() for cells in marked]
            votes = [Counter(filter(None, map(implied_decimal, sample))) for sample in samples]
            if overall := sum(votes, Counter[DecimalMark]()):
                return [(own or overall).most_common(1)[0][0] for own in votes]
            doubtful = doubtful or self._doubtful_number(chunk)
        if doubtful:
            raise InputError(
                f"{self.path}, {doubtful} may have a decimal mark or a thousands separator, and no other number tells"
                " which. Import it with --decimal, or save it with commas between cells and points in numbers"
            )
        return ["."] * len(self.columns)

    def _doubtful_number(self, chunk: Chunk) -> str | None:
        marks = ".," if self.layout.delimiter == ";" else ","
        for cells in chunk.cells.values():
            row = pc.index(pc.match_substring_regex(cells, rf"^[-+]?\d{{1,3}}[{marks}]\d{{3}}$"), True).as_py()
            if row >= 0:
                return f"line {chunk.lines[row]}: {cells[row].as_py()}"
        return None


@dataclass(frozen=True)
class WholeTable(Table):
    """A small table in memory, in which a damaged row or cell is an error."""

    rows: Chunk = field(init=False)

    def __post_init__(self) -> None:
        chunks = list(self.chunks(self.columns))
        for chunk in chunks:
            for problem in chunk.skipped:
                raise InputError(f"{self.path}, line {problem.first_line}: {problem.reason}")
        if not sum(len(chunk.lines) for chunk in chunks):
            raise InputError(f"{self.path} has no rows below its header")
        cells = {column: pa.concat_arrays([chunk.cells[column] for chunk in chunks]) for column in self.columns}
        lines = np.concatenate([chunk.lines for chunk in chunks])
        object.__setattr__(self, "rows", Chunk(self, lines, cells, Problems(), chunks[-1].bytes_read))

    @property
    def lines(self) -> Lines:
        """The line number of each row, for messages."""
        return self.rows.lines

    def text(self, column: Column) -> list[str]:
        return self.rows.text(column)

    def numbers(self, column: Column, unit: str | None = None) -> Floats:
        """The values, NaN where missing, converted to `unit` if the column states another."""
        values, unreadable = self.rows.numbers(column)
        if unreadable.any():
            row = int(unreadable.argmax())
            cell = self.text(column)[row][:40]
            raise InputError(
                f"{self.path}, line {self.lines[row]}: {cell!r} in column {column.heading} is not a number"
            )
        try:
            factor, offset = conversion(column.unit, unit) if column.unit and unit else (1.0, 0.0)
        except ValueError as error:
            raise InputError(f"{self.path}, column {column.heading}: {error}") from None
        return values * factor + offset


def open_table(
    path: Path | str, *, encoding: str | None = None, decimal: DecimalMark | None = None, missing: Sequence[str] = ()
) -> Table:
    """Read a table's header. Raises `InputError` if the file is not a table."""
    path = Path(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; a table is read more than once, so give a file's path")
    with open_binary(path) as binary:
        encoding = _checked(encoding) if encoding else detect_encoding(path, binary.read(4096))
    with _open_text(path, encoding) as file:
        lines = _clean(_read_block(path, file, _HEAD_CHARACTERS)).split("\n")[:HEAD_LINES]
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty")
    layout = detect_layout(lines)
    if layout is None:
        raise InputError(
            f"{path} is not a table: its first {HEAD_LINES} lines have no columns"
            " separated by commas, semicolons, tabs, bars or spaces"
        )
    if len(layout.columns) > MAX_COLUMNS:
        raise InputError(f"{path} has more than {MAX_COLUMNS} columns")
    return Table(path, encoding, layout, decimal, tuple(missing))


def read_table(path: Path | str, max_bytes: int) -> WholeTable:
    """Read the whole of a small table. Raises `InputError` if it is too large, has no rows or has a damaged one."""
    table = open_table(path)
    if table.path.stat().st_size > max_bytes:
        raise InputError(f"{path} is larger than {max_bytes:,} bytes, the limit for this kind of file")
    return WholeTable(table.path, table.encoding, table.layout)


def _checked(encoding: str) -> str:
    try:
        "".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; examples are utf-8, cp1252, cp1251 and shift_jis") from None


@contextmanager
def _open_text(path: Path, encoding: str) -> Iterator[TextIO]:
    try:
        with io.TextIOWrapper(open_binary(path), encoding, WINDOWS_FALLBACK) as file:
            yield file
    except UnicodeError as error:
        raise InputError(f"{path} is not {encoding}: {error}") from None


def _read_block(path: Path, file: TextIO, characters: int) -> str:
    """About `characters` of whole lines, ending outside any quoted cell."""
    block = file.read(characters)
    for _ in range(MAX_LINES_IN_CELL):
        rest = file.readline(MAX_LINE_CHARACTERS)
        if len(rest) == MAX_LINE_CHARACTERS and rest.strip("\0"):
            raise InputError(f"{path} has a line of more than {MAX_LINE_CHARACTERS:,} characters")
        block += rest
        if '"' not in block or block.count('"') % 2 == 0:
            break
    return block


def _clean(block: str) -> str:
    """Drops the byte-order marks of joined files, DOS's end mark, and NUL padding."""
    if "\0" in block:
        # A power failure leaves NULs where the rest of a number was; what remains must not pass for one.
        block = re.sub(r"(?<=[\d.])\0+", "\ufffd", block)
    return block.replace("\ufeff", "").replace("\x1a", "").replace("\0", "")
