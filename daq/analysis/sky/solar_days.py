"""Local solar days, numbered from 1970-01-01, and the light that reaches the top of the atmosphere in them."""

from dataclasses import dataclass

import numpy as np

from daq.arrays import Floats, Millis
from daq.config.stand import Stand
from daq.solar.position import day_of_year, dni_extra
from daq.tagging.geometry import sun_at
from daq.times import DAY_MS, HOUR_MS, MINUTE_MS

_STEP_MS = 2 * MINUTE_MS


def midnight_offset_ms(stand: Stand) -> int:
    """How long after UTC midnight the mean solar day of the same date begins, to the minute."""
    return -round(stand.site.longitude * 4) * MINUTE_MS


def day_starts_ms(stand: Stand, days: range) -> Millis:
    """The start of each day, and the end of the last."""
    return np.arange(days.start, days.stop + 1, dtype=np.int64) * DAY_MS + midnight_offset_ms(stand)


def start_of_day_ms(stand: Stand, time_ms: int) -> int:
    return time_ms - (time_ms - midnight_offset_ms(stand)) % DAY_MS


def dated_span(stand: Stand, start_ms: int | None, end_ms: int | None) -> tuple[int | None, int | None]:
    """Reads a bound at UTC midnight as a date, and moves it to the start of that solar day."""
    first, last = (ms if ms is None or ms % DAY_MS else ms + midnight_offset_ms(stand) for ms in (start_ms, end_ms))
    return first, last


def day_span(stand: Stand, start_ms: int | None, end_ms: int | None) -> tuple[int | None, int | None]:
    """`dated_span`, widened to whole solar days."""
    start_ms, end_ms = dated_span(stand, start_ms, end_ms)
    return (
        None if start_ms is None else start_of_day_ms(stand, start_ms),
        None if end_ms is None else start_of_day_ms(stand, end_ms - 1) + DAY_MS,
    )


def solar_dates(stand: Stand, time_ms: Millis, unit: str = "D") -> np.typing.NDArray[np.str_]:
    """The solar date of each time, as 2024-06-21; or with the unit "M" or "Y", its month or year."""
    return (time_ms - midnight_offset_ms(stand)).astype("datetime64[ms]").astype(f"datetime64[{unit}]").astype(str)


@dataclass(frozen=True)
class Daylight:
    """Running totals over a span, from which any part of it can be read."""

    time_ms: Floats
    hours: Floats
    """With the centre of the sun above the horizon."""
    normal_kwh_m2: Floats
    horizontal_kwh_m2: Floats

    def between(self, total: Floats, start_ms: Floats | Millis, end_ms: Floats | Millis) -> Floats:
        return np.interp(end_ms, self.time_ms, total) - np.interp(start_ms, self.time_ms, total)


def daylight(stand: Stand, start_ms: int, end_ms: int) -> Daylight:
    grid_ms = np.arange(start_ms - start_ms % _STEP_MS, end_ms + _STEP_MS, _STEP_MS, dtype=np.int64)
    height = np.cos(np.radians(sun_at(stand, grid_ms).zenith))
    turn = np.flatnonzero(height[:-1] * height[1:] < 0)
    horizon_ms = grid_ms[turn] + _STEP_MS * height[turn] / (height[turn] - height[turn + 1])
    time_ms = np.insert(grid_ms.astype(np.float64), turn + 1, horizon_ms)
    height = np.insert(np.maximum(height, 0), turn + 1, 0)
    mean_height = (height[:-1] + height[1:]) / 2
    hours = np.diff(time_ms) / HOUR_MS * (mean_height > 0)
    normal = hours * dni_extra(day_of_year(time_ms[:-1].astype(np.int64))) / 1000
    return Daylight(time_ms, *(np.append(0, np.cumsum(part)) for part in (hours, normal, normal * mean_height)))
