"""Delta-T SPN1 sunshine pyranometer."""

import math
import re

from simulators.instruments.base import TextInstrument

_WAKE = "\xaf"
_SUNSHINE_W_M2 = 120


class DeltaTSpn1(TextInstrument):
    """Sleeps between commands: only `R` wakes it, for one command."""

    request_pattern = re.compile(rb"(.)", re.DOTALL)
    _awake = False

    def respond(self, request: str, time_s: float) -> str:
        awake, self._awake = self._awake, request == "R"
        if request == "R":
            return _WAKE
        if not awake:
            return ""
        if request == "S":
            total, diffuse = self.measure("irradiance", time_s, "ghi"), self.measure("diffuse", time_s, "dhi")
            sunshine = self.world.at("dni", time_s) >= _SUNSHINE_W_M2
            return f"S{_field(total)},{_field(diffuse)},{sunshine:d}\r"
        if request == "I":
            return f"I\rSPN1 v1.03 Mar 13 2007\rUnits: W.m-2\r12.1 V\rA{self.serial_number}\r"
        self._awake = True
        return f"{request}?{_WAKE}"


def _field(irradiance: float) -> str:
    """No code for a bad value is known, so a fault comes out as something that is no number."""
    return f"{max(irradiance, 0.0):6.1f}" if math.isfinite(irradiance) else "****.*"
