"""The verdict on a shade that lets sun onto the diffuse sensor.

Haze and cloud raise the diffuse fraction too, but they dim global irradiance or make it waver. A leaking shade leaves
global as bright and as steady as under a clear sky.
"""

from collections import deque

from daq.alerts.sensors import Sample
from daq.alerts.tracker import Verdict
from daq.tagging.flags import words_for
from daq.times import DAY_MS, MINUTE_MS

_MAX_ZENITH = 72.0
_STEADY_MS, _STEADY_RANGE = 10 * MINUTE_MS, 0.015
_LEAKING_K_SO, _SHADED_K_SO = 0.35, 0.25
_SAME_HOUR_MS = (-45 * MINUTE_MS, 60 * MINUTE_MS)


def _clear_k_t(airmass_absolute: float) -> float:
    """A clearness index that a sky with over a third of diffuse light does not hold for long."""
    return 0.77 - 0.045 * airmass_absolute


class RingWatch:
    def __init__(self, channel: str, *, has_beam: bool) -> None:
        """With a pyrheliometer, the three components must also fail to add up."""
        self.key = ("ring_misaligned", channel)
        self._channel, self._has_beam = channel, has_beam
        self._k_t: deque[tuple[int, float]] = deque()

    def verdict(self, sample: Sample | None, leaked_ms: int | None) -> Verdict:
        """A shade may leak for part of the day only, so it is cleared at the hour of `leaked_ms`, if that is given."""
        if sample is None or sample["solar_zenith"] > _MAX_ZENITH or sample["k_t"] is None:
            self._k_t.clear()
            return None
        steady, k_so = self._is_steady(sample["time_ms"], sample["k_t"]), sample["k_so"]
        words = words_for(sample["flags"], self._channel)
        if "stuck" in words or "dark" in words or sample.get(self._channel) is None:
            return None
        if k_so is not None and k_so < _SHADED_K_SO:
            return False if leaked_ms is None or _is_same_hour(sample["time_ms"], leaked_ms) else None
        # Full sun on the sensor can exceed what diffuse light possibly is, and then there is no k_so.
        too_high = k_so > _LEAKING_K_SO if k_so is not None else "impossible" in words and sample[self._channel] > 0
        bright = sample["k_t"] > _clear_k_t(sample["airmass_absolute"])
        if too_high and steady and bright and (not self._has_beam or k_so is None or "closure" in words):
            return (
                f"{self._channel} reads {sample[self._channel]:.0f} W/m² under steady, full sun: its shadow ring has "
                "probably slipped, or its shade is misaligned. Diffuse, beam and β are wrong until it is set right"
            )
        return None

    def _is_steady(self, time_ms: int, k_t: float) -> bool:
        past = self._k_t
        if past and time_ms < past[-1][0]:
            past.clear()
        past.append((time_ms, k_t))
        while len(past) > 3 and past[1][0] <= time_ms - _STEADY_MS:
            past.popleft()
        span_ms, values = time_ms - past[0][0], [value for _, value in past]
        # On a slow stand the sun's own motion shows between samples.
        limit = _STEADY_RANGE * max(span_ms / _STEADY_MS, 1) ** 0.5
        return len(past) >= 3 and span_ms >= _STEADY_MS and max(values) - min(values) <= limit


def _is_same_hour(time_ms: int, then_ms: int) -> bool:
    early_ms, late_ms = _SAME_HOUR_MS
    return (time_ms - then_ms - early_ms) % DAY_MS <= late_ms - early_ms
