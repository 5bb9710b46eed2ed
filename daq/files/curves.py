"""Reads I-V curves from any tracer's table."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.arrays import Floats
from daq.errors import InputError
from daq.files.layout import Column, name_key
from daq.files.table import WholeTable, read_table
from daq.iv.parameters import as_generator
from daq.units import conversion

MAX_BYTES = 200_000_000
MAX_CURVES = 200_000


@dataclass(frozen=True)
class _Quantity:
    names: tuple[str, ...]
    units: tuple[str, ...]
    """Those that may end a name, as in `current_mA`. The first is the one that values are converted to."""


_VOLTAGE = _Quantity(
    ("voltage", "v", "u", "volts", "volt", "vmeas", "measured_voltage", "module_voltage", "vpv", "bias", "spannung"),
    ("V", "mV"),
)
_CURRENT = _Quantity(
    ("current", "i", "amps", "amp", "curr", "imeas", "measured_current", "module_current", "ipv", "strom"),
    ("A", "mA", "uA", "µA"),
)
_IRRADIANCE = _Quantity(("poa_global", "poa", "irradiance", "irr", "g", "gpoa", "ee"), ("W/m2", "kW/m2"))
_TEMPERATURE = _Quantity(
    ("temp_module", "module_temperature", "module_temp", "tmod", "tmodule", "temp_cell", "cell_temperature", "tcell",
     "tc", "temperature", "temp"),
    ("degC", "C", "degF", "K"),
)  # fmt: skip
_CURVE = ("curve", "curve_id", "curve_no", "curve_number", "sweep", "sweep_id", "trace", "trace_id", "scan")
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9]\d{0,14})(?:[.,]0)?")


@dataclass(frozen=True)
class FileCurve:
    """Voltage and current are positive while generating. A condition that the file lacks is NaN."""

    name: int | str
    voltage_v: Floats
    current_a: Floats
    poa_global: float
    temp_module: float


def read_curves(
    path: Path | str, *, voltage: str | None = None, current: str | None = None, curve: str | None = None
) -> list[FileCurve]:
    """The file's curves in order of appearance. The keywords name columns whose headings are not recognised."""
    table = read_table(path, MAX_BYTES)
    voltage_v = _required(table, _VOLTAGE, voltage, "--voltage")
    current_a = _required(table, _CURRENT, current, "--current")
    irradiance, temperature = _values(table, _IRRADIANCE), _values(table, _TEMPERATURE)
    reverse_column = table.find("reverse")
    reverse = table.numbers(reverse_column) == 1 if reverse_column else np.zeros(len(voltage_v), bool)
    curves = []
    for name, rows in _rows_by_curve(table, _named(table, curve) if curve else table.find(*_CURVE)).items():
        one_pass = rows if reverse[rows].all() else rows[~reverse[rows]]
        points = as_generator(voltage_v[one_pass], current_a[one_pass])
        curves.append(FileCurve(name, *points, _mean(irradiance, one_pass), _mean(temperature, one_pass)))
    return curves


def _named(table: WholeTable, name: str) -> Column:
    column = table.find(name)
    if column is None:
        raise InputError(f"{table.path} has no column {name!r}; it has {table.list_columns()}")
    return column


def _required(table: WholeTable, quantity: _Quantity, name: str | None, option: str) -> Floats:
    values = _converted(table, _named(table, name), quantity) if name else _values(table, quantity)
    if values is None:
        raise InputError(
            f"{table.path} has no {quantity.names[0]} column among {table.list_columns()};"
            f" head it `{quantity.names[0]}`, or name it with {option}"
        )
    return values


def _values(table: WholeTable, quantity: _Quantity) -> Floats | None:
    column = table.find(*(f"{name}_{unit}" for name in quantity.names for unit in ("", *quantity.units)))
    return _converted(table, column, quantity) if column else None


def _converted(table: WholeTable, column: Column, quantity: _Quantity) -> Floats:
    if column.unit:
        return table.numbers(column, quantity.units[0])
    # The unit must stand apart or follow a known name: `gamma` is not in mA.
    key, last_word = name_key(column.name), name_key(re.split(r"[\s_-]", column.name)[-1])
    endings = {last_word, *(key.removeprefix(name_key(name)) for name in quantity.names)}
    unit = next((unit for unit in quantity.units if name_key(unit) in endings), None)
    factor, offset = conversion(unit or quantity.units[0], quantity.units[0])
    return table.numbers(column) * factor + offset


def _rows_by_curve(table: WholeTable, column: Column | None) -> dict[int | str, NDArray[np.intp]]:
    if column is None:
        return {1: np.arange(len(table.lines))}
    rows: dict[str, list[int]] = {}
    name = ""
    for row, cell in enumerate(table.text(column)):
        name = (cell or "").strip() or name  # spreadsheets often name a curve on its first row only
        rows.setdefault(name, []).append(row)
        if len(rows) > MAX_CURVES:
            raise InputError(f"{table.path} has more than {MAX_CURVES:,} curves; split it")
    numbers = {name: int(match[1]) for name in rows if (match := _WHOLE_NUMBER.fullmatch(name))}
    numbered = len(set(numbers.values())) == len(rows)
    return {numbers[name] if numbered else name: np.array(members) for name, members in rows.items()}


def _mean(values: Floats | None, rows: NDArray[np.intp]) -> float:
    present = [] if values is None else [value for value in values[rows].tolist() if math.isfinite(value)]
    # Summing the differences returns a repeated value exactly.
    return present[0] + sum(value - present[0] for value in present) / len(present) if present else math.nan
