"""IV Swinger 2, an open-hardware tracer that lets the module charge a capacitor. Its EEPROM is read, never written."""

import time
from typing import Any

from pydantic import Field

from drivers.contract import Context, Rating, Settings, SweepPlan, Trace, Tracer
from drivers.errors import InstrumentError, Refused
from drivers.links.lines import LineLink
from drivers.tracers.iv_swinger_report import FULL_SCALE, Report, Scale, parse_eeprom, parse_report
from drivers.tracers.safety import unfit_to_sweep

_BOOT_S = 3.0
_SLOWEST_SWEEP_S = 5.0
_MOST_LINES = 600
_MOST_POINTS = 275
_SWEEP_S = 0.5
_VERSION_PREFIX = "IV Swinger2 sketch version "
_SETTINGS = (
    *("CLK_DIV 5", "MAX_ISC_POLL 5000", "ISC_STABLE_ADC 5", "MAX_DISCARDS 300"),
    *("ASPECT_HEIGHT 2", "ASPECT_WIDTH 3", "SECOND_RELAY_STATE 0"),
)


class IvSwingerOptions(Settings):
    max_voltage_v: float = Field(100.0, gt=0, description="the most that this build's capacitors and divider take")
    max_current_a: float = Field(13.1, gt=0, description="this build's full-scale current")
    min_isc_counts: int = Field(100, ge=0, le=4095, description="the least short-circuit current to sweep, in counts")
    rest_s: float = Field(1.0, ge=0, le=60, description="the time that its capacitors need to drain after a sweep")


class IvSwinger2(Tracer):
    summary = "IV Swinger 2 capacitive tracer: full-size modules"
    protocols = ("serial",)
    Options = IvSwingerOptions
    can_reverse = False
    link: LineLink

    def __init__(self, link: LineLink, options: IvSwingerOptions, context: Context) -> None:
        super().__init__(link, options, context)
        self._in_step = False
        self._firmware = ""
        self._eeprom: dict[int, float] = {}
        self._drained_at_s = 0.0

    @classmethod
    def beyond_envelope(cls, rating: Rating, options: Any, *, hold: bool) -> str | None:
        if rating.voltage_v <= options.max_voltage_v and rating.current_a <= options.max_current_a:
            return None
        return (
            f"in bright, cold weather it can reach {rating.voltage_v:.3g} V and {rating.current_a:.3g} A, and this IV "
            f"Swinger takes {options.max_voltage_v:g} V and {options.max_current_a:g} A; "
            "for a larger build, set `max_voltage_v` and `max_current_a`"
        )

    def identify(self) -> str:
        self.make_safe()
        return "IV Swinger 2" + (f", firmware {self._firmware}" if self._firmware else "")

    def make_safe(self) -> None:
        if not self._in_step:
            self._restart()
        self._configure("RELAY_STATE 0")

    def open_circuit_voltage(self, rating: Rating) -> float:
        report = self._go(points=10)  # It reports the voltage only as part of a sweep.
        return Scale(self._eeprom, report.bandgap_count).volts(report.open_circuit_count)

    def trace(self, plan: SweepPlan) -> Trace:
        report = self._go(plan.points)
        scale = Scale(self._eeprom, report.bandgap_count)
        open_circuit_v = scale.volts(report.open_circuit_count)
        if problem := unfit_to_sweep(max(open_circuit_v, 0.0), plan.rating):
            return Trace((), (), (problem,))
        problems = {
            "saturated": max([report.open_circuit_count, *map(max, report.counts)]) >= FULL_SCALE,
            "unstable_isc": report.isc_unstable,
            # Its memory can fill before the capacitor does, and the open-circuit point would hide that.
            "truncated": not report.counts or report.counts[-1][1] > 0.1 * report.counts[0][1],
        }
        return Trace(
            [*(scale.volts(count) for count, _ in report.counts), open_circuit_v],
            [*(scale.amps(count) for _, count in report.counts), 0.0],
            [problem for problem, found in problems.items() if found],
        )

    def _restart(self) -> None:
        """Opening the port resets the board, which releases its relay and ends whatever it was sending."""
        self.link.close()
        deadline = time.monotonic() + _BOOT_S
        for _ in range(_MOST_LINES):
            line = self.link.read_line(deadline)
            if line is None or line == "Ready":
                break
            if _VERSION_PREFIX in line:
                self._firmware = line.partition(_VERSION_PREFIX)[2][:20]
        for setting in _SETTINGS:
            self._configure(setting)
        self._eeprom = parse_eeprom(self._configure("DUMP_EEPROM"))
        self._send("Ready")
        self._in_step = True

    def _go(self, points: int) -> Report:
        if not self._in_step:
            self._restart()
        if (rest_s := min(self._drained_at_s - self.context.now_s(), self.options.rest_s)) > 0:
            self.context.sleep(rest_s)
        self._configure(f"MAX_IV_POINTS {min(points, _MOST_POINTS)}")
        self._configure(f"MIN_ISC_ADC {self.options.min_isc_counts}")  # The firmware raises it at every sweep.
        self._send("Go")
        try:  # The board releases its relay by itself, so an interruption leaves it safe.
            self._in_step = False
            self.context.sleep(_SWEEP_S)
            lines = self._lines_until("Go", "Output complete", extra_s=_SLOWEST_SWEEP_S)
        finally:
            self._drained_at_s = self.context.now_s() + self.options.rest_s
        self._in_step = True
        return parse_report(lines)

    def _configure(self, setting: str) -> list[str]:
        self._send(f"Config: {setting}")
        lines = self._lines_until(setting, "Config processed", "Config not processed")
        if lines[-1] != "Config processed":
            raise Refused(f"the IV Swinger refused {setting!r} ({lines[0][:60]!r}); load firmware 1.4 or later")
        return lines

    def _send(self, message: str) -> None:
        """Everything before the message's echo belongs to the past."""
        self.link.send(f"{message}\n".encode())
        self._lines_until(message, f"Received host message: {message}")

    def _lines_until(self, asked: str, *last: str, extra_s: float = 0.0) -> list[str]:
        lines: list[str] = []
        deadline = time.monotonic() + self.link.timeout_s + extra_s
        try:
            while len(lines) < _MOST_LINES and (line := self.link.read_line(deadline)):
                deadline += len(line) * self.link.transport.byte_s
                lines.append(line.strip())
                if lines[-1] in last:
                    return lines
            raise self.link.unanswered(asked, lines[-1] if lines else "")
        except InstrumentError:
            self._in_step = False
            raise
