"""Modbus framing, on a serial line and on TCP."""

import struct

from simulators.instruments.modbus_device import ModbusDevice
from simulators.wires.crc import crc16

_WRITES_WITH_A_BYTE_COUNT = (15, 16)
_FIXED_LENGTH_FUNCTIONS = range(1, 7)
_HEADER = struct.Struct(">HHH")


class RtuFraming:
    """A pseudo-terminal keeps no silences, so a frame's end is found from its function code and CRC."""

    def take(self, buffer: bytearray) -> bytes | None:
        while len(buffer) >= 4:
            if buffer[1] in _WRITES_WITH_A_BYTE_COUNT:
                length = 9 + (buffer[6] if len(buffer) > 6 else 0)
            else:
                length = 8 if buffer[1] in _FIXED_LENGTH_FUNCTIONS else len(buffer)
            if len(buffer) < length:
                return None
            frame = bytes(buffer[:length])
            if crc16(frame) == 0:
                del buffer[:length]
                return frame
            # What follows a damaged frame is lost with it, unless it ends in a whole request.
            tail = buffer[-8:] if len(buffer) > 8 and crc16(buffer[-8:]) == 0 else b""
            buffer[:] = tail
        return None

    def is_for(self, instrument: ModbusDevice, request: bytes) -> bool:
        return request[0] == instrument.unit

    def answer(self, instrument: ModbusDevice, request: bytes, time_s: float) -> bytes:
        frame = request[:1] + instrument.respond(request[1:-2], time_s)
        return frame + crc16(frame).to_bytes(2, "little")

    def corrupt(self, reply: bytes) -> bytes:
        return reply[:-4] + bytes([reply[-4] ^ 0x10]) + reply[-3:]


class TcpFraming:
    def take(self, buffer: bytearray) -> bytes | None:
        if len(buffer) < 8:
            return None
        _, protocol, length = _HEADER.unpack_from(buffer)
        if protocol != 0 or not 2 <= length <= 254:
            buffer.clear()
            return None
        if len(buffer) < 6 + length:
            return None
        frame = bytes(buffer[: 6 + length])
        del buffer[: 6 + length]
        return frame

    def is_for(self, instrument: ModbusDevice, request: bytes) -> bool:
        return request[6] == instrument.unit

    def answer(self, instrument: ModbusDevice, request: bytes, time_s: float) -> bytes:
        body = request[6:7] + instrument.respond(request[7:], time_s)
        return request[:4] + len(body).to_bytes(2) + body

    def corrupt(self, reply: bytes) -> bytes:
        """TCP has no CRC to break: this is what a gateway says when the serial reply behind it had a bad one."""
        return reply[:4] + bytes([0, 3, reply[6], reply[7] | 0x80, 0x0B])
