"""Decides which column of a file fills which channel, and in what unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from daq.arrays import Bools, Floats
from daq.config.channels import Channel
from daq.config.fields import suggest
from daq.config.stand import Stand
from daq.errors import InputError
from daq.files.layout import Column, name_key
from daq.files.table import Chunk, Table
from daq.units import conversion, normalise_unit

Stage = Literal["final", "raw", "uncorrected"]

# No weather or irradiance reading can take these values, though one in microvolts or pascals can.
_IMPOSSIBLE_CODES = (-99.0, -99.9, -99.99, 6999.0, 7999.0, 9999.0, 9999.9, 99999.0)
_LOGGER_SUFFIX = re.compile(r"[\s_]+(avg|smp|tot)$", re.IGNORECASE)
_WORDS_IN_UNIT = 3


@dataclass(frozen=True)
class Feed:
    """One column on its way to one channel."""

    channel: str
    column: Column
    stage: Stage
    """`final` is stored as it is, `raw` is calibrated, and `uncorrected` lacks only the shadowband correction."""
    unit: str | None
    """The column's unit, where the file or the user states one."""
    target_unit: str
    factor: float
    offset: float
    missing_codes: tuple[float, ...]

    def read(self, chunk: Chunk) -> tuple[Floats, Bools]:
        """The values in `target_unit`, and a mask of the cells that held no number."""
        values, unreadable = chunk.numbers(self.column)
        values = np.where(np.isin(values, self.missing_codes), np.nan, values)
        return values * self.factor + self.offset, unreadable


def check_channel_names(stand: Stand, option: str, given: Mapping[str, str]) -> None:
    for name in given:
        if name not in stand.channels:
            raise InputError(f"{option} {name}=...: the stand has no such channel; {suggest(name, stand.channels)}")


def match_columns(
    stand: Stand, table: Table, mapping: Mapping[str, str], units: Mapping[str, str], uncorrected_diffuse: bool
) -> list[Feed]:
    """A feed for each channel that `mapping` names, or that a column not in `mapping` is named like."""
    mapped = {name: table.require(heading) for name, heading in mapping.items()}
    feeds = []
    for name in stand.channels:
        column = mapped.get(name) or _column_named_like(stand, table, name)
        if column and (name in mapped or column not in mapped.values()):
            feeds.append(_feed(stand, table, name, column, units.get(name), uncorrected_diffuse))
    if not feeds:
        raise InputError(
            f"{table.path}: no column is named like a channel ({', '.join(stand.channels)})."
            f" Its columns are: {table.list_columns()}. Pair them with --map CHANNEL=COLUMN"
        )
    return feeds


def _column_named_like(stand: Stand, table: Table, channel: str) -> Column | None:
    """`ghi` takes a column `GHI`, or else `ghi_Avg` or `ghi_mV`."""
    if column := table.find(channel):
        return column
    taken = {name_key(name) for name in stand.channels}
    alike = [
        column
        for column in table.columns
        if name_key(channel) in map(name_key, _stems(column)) and name_key(column.name) not in taken
    ]
    if len(alike) > 1:
        headings = " and ".join(column.heading for column in alike)
        raise InputError(f"{table.path}: {headings} could each be {channel}; choose with --map {channel}=COLUMN")
    return alike[0] if alike else None


def _stems(column: Column) -> tuple[str, str]:
    return _LOGGER_SUFFIX.sub("", column.name), _split_unit(column)[0]


def _split_unit(column: Column) -> tuple[str, str | None]:
    """Takes the unit off `ghi_mV_Avg` or `ghi_kW_m2`. One letter is as likely a sensor's label as a unit."""
    words = _words(column)
    for start in range(max(1, len(words) - _WORDS_IN_UNIT), len(words)):
        for unit in (" ".join(words[start:]), "/".join(words[start:])):
            if len(unit) > 1 and unit.lower() != "in" and normalise_unit(unit):
                return " ".join(words[:start]), unit
    return " ".join(words), None


def _words(column: Column) -> list[str]:
    return re.split(r"[\s_]+", _LOGGER_SUFFIX.sub("", column.name))


def _unit_in_name(table: Table, name: str, channel: Channel, column: Column) -> str | None:
    """`solar_rad` is not in radians, but neither `ghi_mV` nor `ghi_MJ/m2` is in W/m²."""
    related = (channel.value_unit, "V", *(("J/m²", "W") if channel.is_irradiance else ()))
    if suffix := _split_unit(column)[1]:
        return suffix if any(_converts(suffix, unit) for unit in related) else None
    *before, last = _words(column)
    differs = _converts(last, channel.value_unit) and conversion(last, channel.value_unit) != (1, 0)
    if before and (differs or (channel.has_sensitivity and _converts(last, "V"))):
        raise InputError(
            f"{table.path}: the {last} in {column.heading} may be its unit, or a label."
            f" Give --unit {name}={last} or --unit {name}={channel.value_unit}"
        )
    return None


def _feed(stand: Stand, table: Table, name: str, column: Column, unit: str | None, uncorrected_diffuse: bool) -> Feed:
    channel = stand.channels[name]
    stated = unit or column.unit
    if stated is None and name_key(column.name) != name_key(name):
        stated = _unit_in_name(table, name, channel, column)
    stage: Stage = "uncorrected" if uncorrected_diffuse and channel.shadowband else "final"
    target = "fraction" if channel.quantity == "albedo" and stated and normalise_unit(stated) else channel.value_unit
    factor, offset = 1.0, 0.0
    if stated and target:
        raw_unit = "µV" if channel.has_sensitivity else name in stand.sources and stand.sources[name].raw_unit
        if raw_unit and not _converts(stated, target) and _converts(stated, raw_unit):
            stage, target = "raw", raw_unit
        try:
            factor, offset = conversion(stated, target)
        except ValueError as error:
            remedy = f"If the header is wrong, state the unit with --unit {name}=UNIT"
            if channel.is_irradiance and _converts(stated, "V"):
                remedy = f"To calibrate a voltage, give channels.{name} `calibrations` with a `sensitivity`. {remedy}"
            elif not stated.isascii():
                remedy += ", or the file's code page with --encoding"
            raise InputError(f"{table.path}, column {column.heading}: {error}. {remedy}") from None
    bounded = channel.quantity != "free" and stage != "raw" and normalise_unit(stated or "") != "Pa"
    return Feed(name, column, stage, stated, target, factor, offset, _IMPOSSIBLE_CODES if bounded else ())


def _converts(from_unit: str, to_unit: str) -> bool:
    try:
        conversion(from_unit, to_unit)
    except ValueError:
        return False
    return True
