"""Writes Arrow batches as CSV or Parquet, to a file that appears only when it is complete."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daq.arrays import Floats
from daq.errors import InputError

CSV_DIGITS = 10
"""Significant digits: more than any instrument has, and fewer than show binary rounding."""

_EXACT_POWERS = 22  # the largest power of ten that a float holds exactly


def write_csv(file: BinaryIO, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """UTF-8 with ISO 8601 times in the unit of their type, booleans as 0 and 1, and missing values empty."""
    file.write((",".join(schema.names) + "\n").encode())
    for batch in batches:
        lines = pc.binary_join_element_wise(*map(_as_text, batch.columns), ",", null_handling="replace")
        file.write("\n".join([*lines.to_pylist(), ""]).encode())


def write_parquet(file: BinaryIO, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in batches:
            writer.write_batch(batch)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        stamps = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        return pc.binary_join_element_wise(pc.replace_substring(stamps, " ", "T"), "Z", "")
    if pa.types.is_floating(column.type):
        return pa.array(_rounded(column.to_numpy(zero_copy_only=False)), from_pandas=True).cast(pa.string())
    if pa.types.is_string(column.type):
        # A spreadsheet runs a cell that starts like a formula, but shows one behind an apostrophe.
        inert = pc.replace_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])", r"'\1")
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(inert, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(inert, r'[",;\t\r\n]'), quoted, inert)
    return column.cast(pa.int64()).cast(pa.string())


def _rounded(values: Floats) -> Floats:
    ordinary = np.isfinite(values) & (values != 0)
    decimals = CSV_DIGITS - 1 - np.floor(np.log10(np.abs(np.where(ordinary, values, 1.0))))
    scale = 10.0 ** np.clip(decimals, 0, _EXACT_POWERS)
    rounded: Floats = np.round(values * scale) / scale + 0.0  # adding zero turns -0 into 0
    extreme = (decimals < 0) | (decimals > _EXACT_POWERS)
    rounded[extreme] = [float(f"{value:.{CSV_DIGITS}g}") for value in values[extreme]]
    return rounded


@contextmanager
def complete_or_absent(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. A device or a pipe is written directly."""
    direct = path.exists() and not path.is_file()
    target = path if direct else path.resolve()
    partial = target if direct else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    if direct:
        with file:
            yield file
        return
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
