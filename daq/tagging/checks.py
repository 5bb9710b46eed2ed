"""Quality checks. They flag a value and never erase it."""

import numpy as np

from daq.arrays import Bools, Floats, Millis
from daq.config.channels import Channel
from daq.config.quantities import QUANTITIES
from daq.tagging.geometry import Geometry

_LOWEST_POSSIBLE, _LOWEST_USUAL = -4.0, -2.0
_DARK = 2.0
"""W/m². The thickest overcast lets through more with the sun 10° up."""
_FROZEN_MS, _FROZEN_DESPITE = 600_000, 8.0
"""An irradiance is stuck sooner if it stands for this long while the sun's motion calls for this many W/m²."""


def limit_checks(channel: Channel, value: Floats, geometry: Geometry) -> dict[str, Bools]:
    quantity = QUANTITIES[channel.quantity]
    lowest = quantity.lowest if channel.min is None else channel.min
    highest = quantity.highest if channel.max is None else channel.max
    found = {}
    if lowest > -np.inf or highest < np.inf:
        found["out_of_range"] = (value < lowest) | (value > highest)
    if channel.is_irradiance:
        unusual = (value < _LOWEST_USUAL) | (value > geometry.rare[channel.quantity])
        if np.count_nonzero(unusual):
            found["impossible"] = (value < _LOWEST_POSSIBLE) | (value > geometry.possible[channel.quantity])
            found["rare"] = unusual & ~found["impossible"]
        if channel.quantity in ("ghi", "dhi", "poa_global"):
            found["dark"] = (value < _DARK) & geometry.sun_up
    return found


def diffuse_checks(ghi: Floats, dhi: Floats, geometry: Geometry) -> dict[str, Bools]:
    """QCRad's diffuse-ratio test, and one for a shade that has left the sensor: all diffuse, yet as bright as sun."""
    mostly_diffuse = (dhi > 0.85 * ghi) & (ghi > 50)
    if not np.count_nonzero(mostly_diffuse):
        return {}
    sunny = geometry.sun_up & (ghi > 0.7 * geometry.dni_extra * geometry.cos_zenith)
    return {
        "above_global": mostly_diffuse & (dhi > np.where(geometry.zenith < 75, 1.05, 1.10) * ghi),
        "unshaded": mostly_diffuse & sunny,
    }


def fails_closure(ghi: Floats, dhi: Floats, dni: Floats, geometry: Geometry) -> Bools:
    """QCRad: global is within 8 % of beam plus diffuse, or 15 % with the sun below 15°."""
    total = dni * geometry.cos_zenith + dhi
    tolerance = np.where(geometry.zenith < 75, 0.08, 0.15)
    failed: Bools = (np.maximum(total, ghi) > 50) & (np.abs(ghi - total) > tolerance * total)
    return failed


def stuck_after_ms(channel: Channel) -> int:
    """0 where the channel is not checked."""
    limit_s = QUANTITIES[channel.quantity].stuck_after_s if channel.stuck_after_s is None else channel.stuck_after_s
    return round((limit_s or 0) * 1000)


class StuckWatch:
    """Follows one channel for readings that no longer change."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._limit_ms = stuck_after_ms(channel)
        self._follows_sun = channel.quantity in ("ghi", "poa_global")
        self._reading = np.nan
        self._last_ms = self._since_ms = 0
        self._cosine_then = 0.0

    def check(self, time_ms: Millis, reading: Floats, value: Floats, geometry: Geometry) -> Bools | None:
        """`reading` is the value before any correction that moves with the sun. Returns None if nothing is stuck."""
        cosine = geometry.cos_aoi[self._channel.plane] if self._channel.plane else geometry.cos_zenith
        if len(time_ms) == 1 and self._plainly_alive(time_ms.item(), reading.item(), value, geometry, cosine.item()):
            return None
        read = np.flatnonzero(~np.isnan(reading))
        if not len(read):
            return None
        times = np.concatenate(([self._last_ms], time_ms[read]))
        readings = np.concatenate(([self._reading], reading[read]))
        cosines = np.concatenate(([self._cosine_then], cosine[read]))
        steps_ms = np.diff(times)
        fresh = (readings[1:] != readings[:-1]) | (steps_ms > self._limit_ms // 2)
        fresh |= self._may_rest(value, geometry)[read]
        run_start = np.maximum.accumulate(np.where(fresh, np.arange(1, len(times)), 0))
        times[0] = self._since_ms
        standing_ms = times[1:] - times[run_start]
        stuck = np.zeros(len(time_ms), dtype=np.bool_)
        stuck[read] = standing_ms >= self._limit_ms
        if self._follows_sun:
            called_for = value[read] * np.abs(cosines[1:] - cosines[run_start]) / np.maximum(cosines[1:], 0.2)
            frozen = (standing_ms >= _FROZEN_MS) & (called_for > _FROZEN_DESPITE) & (value[read] > 150)
            stuck[read] |= frozen & (steps_ms <= _FROZEN_MS // 4)  # Two equal ten-minute means are just chance.
        self._reading, self._last_ms = readings.item(-1), times.item(-1)
        self._since_ms, self._cosine_then = times.item(run_start[-1]), cosines.item(run_start[-1])
        return stuck

    def _plainly_alive(self, time_ms: int, reading: float, value: Floats, geometry: Geometry, cosine: float) -> bool:
        """The usual cases of a live tick, settled quickly: the reading is missing, or has not stood for long."""
        if reading != reading:
            return True
        after_gap = time_ms - self._last_ms > self._limit_ms // 2
        if reading != self._reading or after_gap or self._may_rest(value, geometry).item():
            self._reading, self._since_ms, self._cosine_then = reading, time_ms, cosine
        elif time_ms - self._since_ms >= (min(self._limit_ms, _FROZEN_MS) if self._follows_sun else self._limit_ms):
            return False
        self._last_ms = time_ms
        return True

    def _may_rest(self, value: Floats, geometry: Geometry) -> Bools:
        """Where a healthy sensor stands still: in the dark, a pyrheliometer under cloud, a hygrometer in fog."""
        if self._channel.quantity == "dni":
            return ~geometry.sun_up | (np.abs(value) < 5)
        if self._channel.is_irradiance:
            return ~geometry.sun_up
        return value >= (99.5 if self._channel.quantity == "relative_humidity" else np.inf)
