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
from daq.iv.passes import separate_passes
from daq.units import conversion, normalise_unit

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
_DENSITY_NAMES = ("j", "current_density")
_DENSITY_UNIT = re.compile(r"^([mu]?)a(c?)m2$")
"""Matches a `name_key`, in which mA/cm², mA cm-2 and mA_cm2 are alike."""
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
    per_cm2: bool = False
    """The file gave a current density, and `current_a` is that of one cm²."""


def read_curves(
    path: Path | str, *, voltage: str | None = None, current: str | None = None, curve: str | None = None
) -> list[FileCurve]:
    """The file's curves in order of appearance. The keywords name columns whose headings are not recognised."""
    table = read_table(path, MAX_BYTES)
    voltage_v = _required(table, _VOLTAGE, voltage, "--voltage")
    current_a, per_cm2 = _currents(table, current)
    irradiance, temperature = _values(table, _IRRADIANCE), _values(table, _TEMPERATURE)
    reverse_column = table.find("reverse")
    reverse = table.numbers(reverse_column) == 1 if reverse_column else np.zeros(len(voltage_v), bool)
    curves, names = [], _named(table, curve) if curve else table.find(*_CURVE)
    groups = _rows_by_curve(table, names).items() if names else enumerate(separate_passes(voltage_v, current_a), 1)
    for name, rows in groups:
        one_pass = rows if reverse[rows].all() else rows[~reverse[rows]]
        points = as_generator(voltage_v[one_pass], current_a[one_pass])
        curves.append(FileCurve(name, *points, _mean(irradiance, one_pass), _mean(temperature, one_pass), per_cm2))
    return curves


def _named(table: WholeTable, name: str) -> Column:
    column = table.find(name)
    if column is None:
        raise InputError(f"{table.path} has no column {name!r}; it has {table.list_columns()}")
    return column


def _currents(table: WholeTable, name: str | None) -> tuple[Floats, bool]:
    """In A, and whether they are per cm². A current is preferred to a density."""
    column = _named(table, name) if name else _usual(table, _CURRENT) or _sole(table, _CURRENT)
    densities = [one for one in table.columns if _DENSITY_UNIT.search(_unit_key(one))]
    column = column or table.find(*_DENSITY_NAMES) or (densities[0] if len(densities) == 1 else None)
    if column and (unit := _DENSITY_UNIT.search(_unit_key(column))):
        return table.numbers(column) * {"": 1, "m": 1e-3, "u": 1e-6}[unit[1]] * (1 if unit[2] else 1e-4), True
    if column and not column.unit and name_key(column.name) in map(name_key, _DENSITY_NAMES):
        raise InputError(f"{table.path}: {column.heading} needs its unit, as in `{column.name} (mA/cm2)`")
    return _required(table, _CURRENT, column.heading if column else None, "--current"), False


def _unit_key(column: Column) -> str:
    """Of its unit, or else of what follows the first word, as in `J_mA_cm2`."""
    after_name = re.sub(r"^(current.?density|[^\s_/]*)", "", column.name, flags=re.IGNORECASE)
    return name_key(column.unit or after_name).replace("μ", "u")


def _required(table: WholeTable, quantity: _Quantity, name: str | None, option: str) -> Floats:
    column = _named(table, name) if name else _usual(table, quantity) or _sole(table, quantity)
    if column is None:
        raise InputError(
            f"{table.path} has no {quantity.names[0]} column among {table.list_columns()};"
            f" head it `{quantity.names[0]}`, or name it with {option}"
        )
    return _converted(table, column, quantity)


def _usual(table: WholeTable, quantity: _Quantity) -> Column | None:
    endings = ("", *(f"_{unit}" for unit in quantity.units))
    return table.find(*(name + ending for name in quantity.names for ending in endings))


def _sole(table: WholeTable, quantity: _Quantity) -> Column | None:
    """The only column in one of the quantity's units, such as `SMU-1 Voltage (V)`, if it varies as a sweep does."""
    units = set(map(normalise_unit, quantity.units))
    columns = [column for column in table.columns if column.unit and normalise_unit(column.unit) in units]
    return columns[0] if len(columns) == 1 and len(set(table.text(columns[0]))) > 1 else None


def _values(table: WholeTable, quantity: _Quantity) -> Floats | None:
    column = _usual(table, quantity)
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


def _rows_by_curve(table: WholeTable, column: Column) -> dict[int | str, NDArray[np.intp]]:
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
