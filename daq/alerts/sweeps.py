"""The verdict on a module that goes unswept under a clear sky."""

from dataclasses import dataclass

from daq.alerts.tracker import Verdict
from daq.config.stand import Stand
from daq.sweeping.gate import Gate, holding_gate
from daq.times import format_duration

_ASK_AFTER_S = 900.0
"""Of clear sky, between two looks at the database."""
_UNSTEADY_WEIGHT = 0.1
"""A sky that only just counts as clear can close the stability gate for hours. All day, it is a noisy sensor."""


@dataclass(frozen=True)
class SweepFacts:
    accepted_ms: int | None
    refusal: tuple[int, str] | None
    """The time and the reason of the latest sweep, if that was not accepted."""


class SweepWatch:
    def __init__(self, stand: Stand, module: str) -> None:
        self.key, self.module = ("no_sweep", module), module
        self._limit_s = max(stand.alerts.no_sweep_s, 3 * stand.sweeps.every_s)
        self._since_ms: int | None = None
        self._clear_s = self._counted_s = self._asked_at_s = 0.0
        self._holder: Gate | None = None

    def see(self, gates: list[Gate], time_ms: int, elapsed_s: float) -> bool:
        """Counts the time in which a sweep could be expected, and says whether to look for one in the database."""
        if not gates or not all(map(_expects_sweep, gates)):
            return False
        if self._since_ms is None or self._since_ms > time_ms:
            self._since_ms = time_ms
        self._clear_s += elapsed_s
        self._holder = holder = holding_gate([gate for gate in gates if gate.name != "interval"])
        unsteady = holder is not None and holder.name == "stability" and isinstance(holder.value, float)
        self._counted_s += elapsed_s * (_UNSTEADY_WEIGHT if unsteady else 1)
        if self._clear_s - self._asked_at_s < _ASK_AFTER_S:
            return False
        self._asked_at_s = self._clear_s
        return True

    def verdict(self, facts: SweepFacts | None) -> Verdict:
        if facts is None or self._since_ms is None:
            return None
        if facts.accepted_ms is not None and facts.accepted_ms >= self._since_ms:
            self._since_ms = None
            self._clear_s = self._counted_s = self._asked_at_s = 0.0
            return False
        if self._counted_s < self._limit_s:
            return None
        cause = self._holder.describe() if self._holder else "See `pvstand why`"
        if facts.refusal and facts.refusal[0] >= self._since_ms:
            cause = f"The last one {facts.refusal[1]}"
        return f"No sweep of {self.module} was accepted in {format_duration(self._clear_s)} of clear sky. {cause}"


def _expects_sweep(gate: Gate) -> bool:
    """The sky and the stand file's own limits are no fault. A missing input is."""
    if gate.name == "clear_sky":
        return gate.value == "clear"
    if gate.name in ("irradiance", "mismatch"):
        return gate.passed or gate.value is None
    return gate.passed or gate.name not in ("elevation", "incidence", "grade")
