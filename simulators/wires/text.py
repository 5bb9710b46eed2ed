"""Framing for instruments that take lines or single characters."""

import re

from simulators.instruments.base import TextInstrument


class TextFraming:
    def __init__(self, pattern: re.Pattern[bytes]) -> None:
        """`pattern` matches one request at the start of the input, with the part that matters as its first group."""
        self._pattern = pattern

    def take(self, buffer: bytearray) -> bytes | None:
        match = self._pattern.match(buffer)
        if match is None:
            return None
        request = bytes(match[1])
        del buffer[: match.end()]
        return request

    def is_for(self, instrument: TextInstrument, request: bytes) -> bool:
        return instrument.is_addressed(request.decode("latin-1"))

    def answer(self, instrument: TextInstrument, request: bytes, time_s: float) -> bytes:
        return instrument.respond(request.decode("latin-1"), time_s).encode("latin-1", "replace")

    def corrupt(self, reply: bytes) -> bytes:
        """Sets the top bit of the last digit, as a framing error would."""
        return re.sub(rb"\d(?=\D*\Z)", lambda digit: bytes([digit[0][0] | 0x80]), reply)
