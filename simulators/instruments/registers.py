"""Numbers as Modbus registers hold them."""

import math
import struct

from simulators.instruments.modbus_device import DEVICE_FAILURE, Refusal

_FLOAT32_MOST = 3.4e38


def count(value: float, low: int = -32768, high: int = 32767) -> int:
    """Rounds and clips. A device with no code for a bad value can only refuse the request."""
    if not math.isfinite(value):
        raise Refusal(DEVICE_FAILURE)
    return min(max(round(value), low), high)


def words(address: int, data: bytes, *, low_first: bool = False) -> dict[int, int]:
    """Spreads big-endian bytes over registers from `address` on."""
    values = struct.unpack(f">{len(data) // 2}H", data)
    return dict(enumerate(values[::-1] if low_first else values, address))


def int32(address: int, value: float) -> dict[int, int]:
    return words(address, struct.pack(">i", count(value, -(2**31), 2**31 - 1)))


def float32(address: int, value: float, *, low_first: bool = False) -> dict[int, int]:
    value = math.copysign(math.inf, value) if abs(value) > _FLOAT32_MOST else value
    return words(address, struct.pack(">f", value), low_first=low_first)
