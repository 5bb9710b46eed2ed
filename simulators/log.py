"""What the simulators served, kept on disk so that a year of it costs no memory."""

import json
import struct
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simulators.faults import KINDS
from simulators.world.noise import Floats

_RECORD = struct.Struct("<dHBdd")
_FIELDS = np.dtype([("time_s", "<f8"), ("channel", "<u2"), ("fault", "u1"), ("value", "<f8"), ("raw", "<f8")])
_FAULT_NAMES = ("", *KINDS)
_FAULT_CODES = {name: code for code, name in enumerate(_FAULT_NAMES)}


@dataclass(frozen=True)
class Served:
    """Every reading of one channel, in the order served."""

    time_s: Floats
    value: Floats
    """What the sensor sensed, in the channel's unit: behind its shadow ring, if it has one."""
    raw: Floats
    """The same in the unit of the instrument's output, before rounding."""
    fault: NDArray[np.str_]
    """The kind of fault that spoiled the value or its reply; empty for none."""


@dataclass(frozen=True)
class TraceServed:
    time_s: float
    tracer: str
    modules: tuple[str, ...]
    """Those connected: one, unless something is wrong."""
    pmp: float
    """The truth at `time_s`, in W."""
    cloud_over_sun: bool
    cloud_near_sun: bool
    fault: str


class ServiceLog:
    def __init__(self, folder: Path) -> None:
        self._values_path, self._traces_path = folder / "served.bin", folder / "traces.jsonl"
        self._values = self._values_path.open("wb")
        self._traces = self._traces_path.open("w", encoding="utf-8", buffering=1)
        self._channels: dict[str, int] = {}

    def add_value(self, time_s: float, channel: str, value: float, raw: float, fault: str) -> None:
        number = self._channels.setdefault(channel, len(self._channels))
        self._values.write(_RECORD.pack(time_s, number, _FAULT_CODES[fault], value, raw))

    def add_trace(self, trace: TraceServed) -> None:
        self._traces.write(json.dumps(asdict(trace)) + "\n")

    def served(self, channel: str) -> Served:
        """Works after `close` too, as long as the folder is there."""
        if not self._values.closed:
            self._values.flush()
        records = np.fromfile(self._values_path, _FIELDS)
        records = records[records["channel"] == self._channels.get(channel, len(self._channels))]
        return Served(records["time_s"], records["value"], records["raw"], np.array(_FAULT_NAMES)[records["fault"]])

    def traces(self) -> list[TraceServed]:
        entries = map(json.loads, self._traces_path.read_text(encoding="utf-8").splitlines())
        return [TraceServed(**entry | {"modules": tuple(entry["modules"])}) for entry in entries]

    def close(self) -> None:
        self._values.close()
        self._traces.close()
