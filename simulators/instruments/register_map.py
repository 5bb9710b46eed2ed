"""Modbus devices whose registers the stand file describes."""

import math
import struct
from dataclasses import dataclass, field

from simulators.instruments.base import InstrumentSpec, Surroundings
from simulators.instruments.modbus_device import ModbusDevice
from simulators.instruments.registers import count, words

_STRUCT_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
_LONG_NAN = -(2**31)


@dataclass(frozen=True)
class _Entry:
    address: int
    type: str
    function: int = 3
    word_order: str = "high-first"
    byte_order: str = "high-first"
    scale: float = 1.0
    offset: float = 0.0
    invalid: list[float] = field(default_factory=list)
    unit: str = ""

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + struct.calcsize(_STRUCT_CODES[self.type]) // 2)

    def encode(self, value: float) -> dict[int, int]:
        raw, code, bits = (value - self.offset) / self.scale, _STRUCT_CODES[self.type], 16 * len(self.addresses)
        if self.type.startswith("float"):
            data = struct.pack(">" + code, raw if math.isfinite(raw) or not self.invalid else self.invalid[0])
        elif not math.isfinite(raw) and self.invalid:
            data = (int(self.invalid[0]) % 2**bits).to_bytes(bits // 8)
        else:
            low = 0 if code.isupper() else -(2 ** (bits - 1))
            data = struct.pack(">" + code, count(raw, low, low + 2**bits - 1))
        table = words(self.address, data, low_first=self.word_order == "low-first")
        if self.byte_order == "low-first":
            return {address: word >> 8 | (word & 0xFF) << 8 for address, word in table.items()}
        return table


class MappedDevice(ModbusDevice):
    """A register outside the map is an illegal address, unless the stand file says that gaps can be read across."""

    def __init__(self, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(spec, surroundings)
        self.entries = self._entries()
        self.most_registers = self.options.get("max_registers", self.most_registers)

    def _entries(self) -> dict[str, _Entry]:
        return {output: _Entry(**register) for output, register in self.options["registers"].items()}

    def registers(self, function: int, wanted: range, time_s: float) -> dict[int, int]:
        table = dict.fromkeys(wanted, 0) if self.options.get("max_gap") else {}
        for output, entry in self.entries.items():
            span = entry.addresses
            if self._holds(entry, function) and span.start < wanted.stop and wanted.start < span.stop:
                table |= entry.encode(self.measure(output, time_s))
        return table

    def _holds(self, entry: _Entry, function: int) -> bool:
        return entry.function == function


class CampbellModbus(MappedDevice):
    """One array of the logger's program, the same in both register tables."""

    def _entries(self) -> dict[str, _Entry]:
        options = self.options
        kind, order = options.get("type", "float32"), options.get("word_order", "low-first")
        invalid: list[float] = [_LONG_NAN] if kind == "int32" else []
        return {
            name: _Entry(options.get("first_address", 0) + 2 * place, kind, word_order=order, invalid=invalid)
            for place, name in enumerate(options["variables"])
        }

    def _holds(self, entry: _Entry, function: int) -> bool:
        return True
