"""The `clear_sky` verdict: no cloud within about 30° of the sun, judged from past samples alone.

Cloud near the sun shows as wiggles in beam and diffuse irradiance long before it covers the sun. So the samples are
averaged by UTC minute, which makes the test the same at any interval and blind to noise, and the last minutes must
lie close to straight lines. Each new sample must then continue the line.
"""

from dataclasses import dataclass

import numpy as np

from daq.arrays import Bools, Floats, Millis
from daq.config.site import ClearSkySettings
from daq.times import MINUTE_MS

_MINUTES, _BEAM, _DIFFUSE, _NOISE = range(4)
_ROUNDING = 2.0
"""W/m². Many stations keep whole numbers, and the beam is a difference of two."""
_IN_CACHE = 2000
"""Minutes whose outlook is worked out at a time: arrays this small stay in the processor's cache."""
_NOISE_SIGMAS = 4.0
_MOST_NOISE = 0.005
"""A share of the beam. Faster changes than this are the sky's, not the sensor's."""


@dataclass(frozen=True)
class _Outlook:
    """What the past says about each of some minutes: the lines that beam and diffuse should follow through it."""

    known: Bools
    calm: Bools
    beam_at_start: Floats
    beam_per_minute: Floats
    beam_tolerance: Floats
    diffuse_at_start: Floats
    diffuse_per_minute: Floats
    diffuse_tolerance: Floats

    def take(self, index: Millis | slice) -> "_Outlook":
        return _Outlook(*(part[index] for part in vars(self).values()))


class ClearSkyJudge:
    """Gives the same verdicts however the samples are split between calls."""

    def __init__(self, limits: ClearSkySettings) -> None:
        self._limits = limits
        self._means: Floats = np.empty((4, 0))
        self._open_samples: list[tuple[Millis, Floats, Floats]] = []
        self._open_minute: int | None = None
        self._open_outlook: _Outlook | None = None
        self._spoiled_minute = np.iinfo(np.int64).min

    def judge(self, time_ms: Millis, beam: Floats, diffuse: Floats, looks_clear: Bools) -> tuple[Bools, Bools]:
        """Returns where the sky is clear, and where it may be but too little of its past is known.

        `beam` and `diffuse` are on the horizontal; a NaN beam is a lost sample. `looks_clear` is the verdict on each
        sample taken alone.
        """
        minute = time_ms // MINUTE_MS
        self._open_samples.append((time_ms, beam, diffuse))
        outlook = self._open_outlook
        if outlook is None or minute[-1] != self._open_minute:
            outlook = self._close_minutes(minute, looks_clear)
        into_minute = time_ms % MINUTE_MS / MINUTE_MS
        beam_miss = np.abs(beam - outlook.beam_at_start - outlook.beam_per_minute * into_minute)
        diffuse_rise = diffuse - outlook.diffuse_at_start - outlook.diffuse_per_minute * into_minute
        on_course = (beam_miss <= outlook.beam_tolerance) & (diffuse_rise <= outlook.diffuse_tolerance)
        clear = looks_clear & outlook.calm & on_course
        # A cloud earlier in this minute has not reached the means yet.
        spoiled = np.maximum.accumulate(np.where(clear | np.isnan(beam), self._spoiled_minute, minute))
        self._spoiled_minute = spoiled.item(-1)
        return clear & (spoiled != minute), looks_clear & ~outlook.known

    def _close_minutes(self, minute: Millis, looks_clear: Bools) -> _Outlook:
        time_ms, beam, diffuse = (np.concatenate(part) for part in zip(*self._open_samples, strict=True))
        self._open_minute = minute.item(-1)
        closed = int(np.searchsorted(time_ms, minute[-1] * MINUTE_MS))
        self._open_samples = [(time_ms[closed:], beam[closed:], diffuse[closed:])]
        means = np.hstack([self._means, _minute_means(time_ms[:closed], beam[:closed], diffuse[:closed])])
        self._means = means[:, -self._limits.long_minutes :]
        # Only minutes with a sample that looks clear need an outlook; the others get a neighbour's, to no effect.
        wanted = np.append(minute[looks_clear], minute[-1])
        wanted = wanted[np.append(wanted[1:] != wanted[:-1], True)]
        parts = [_outlook(means, some, self._limits) for some in np.array_split(wanted, len(wanted) // _IN_CACHE + 1)]
        outlook = _Outlook(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        self._open_outlook = outlook.take(slice(-1, None))
        return outlook.take(np.searchsorted(wanted, minute))


def _minute_means(time_ms: Millis, beam: Floats, diffuse: Floats) -> Floats:
    """One column a minute: its mean time in minutes since 1970, mean beam, mean diffuse, and the beam's noise."""
    valid = ~np.isnan(beam)
    time_ms, beam, diffuse = time_ms[valid], beam[valid], diffuse[valid]
    if not len(time_ms):
        return np.empty((4, 0))
    minute = time_ms // MINUTE_MS
    first = np.append(True, minute[1:] != minute[:-1])
    starts = np.flatnonzero(first)
    count = np.diff(starts, append=len(minute))
    steps = np.where(first, 0, np.diff(beam, prepend=0) ** 2)
    into_minute, beam, diffuse = (
        np.add.reduceat([time_ms % MINUTE_MS / MINUTE_MS, beam, diffuse], starts, axis=1) / count
    )
    noise = np.sqrt(np.add.reduceat(steps, starts) / (2 * np.maximum(count - 1, 1)))
    return np.array([minute[starts] + into_minute, beam, diffuse, noise])


def _outlook(means: Floats, minutes: Millis, limits: ClearSkySettings) -> _Outlook:
    first, end = np.searchsorted(means[_MINUTES], [minutes[0] - limits.long_minutes, minutes[-1]])
    means = np.hstack([means[:, first:end], [[np.inf], [0], [0], [0]]])
    past_minutes = minutes - np.arange(limits.long_minutes, 0, -1)[:, None]
    found = np.searchsorted(means[_MINUTES], past_minutes)
    present = means[_MINUTES, found] < past_minutes + 1
    age = np.where(present, means[_MINUTES, found] - minutes, 0)
    beam, diffuse = means[_BEAM, found], means[_DIFFUSE, found]
    recent = slice(-limits.short_minutes, None)

    known = (present.sum(axis=0) >= limits.long_minutes - 2) & (present[recent].sum(axis=0) >= limits.short_minutes - 1)
    level, slope, short_range = _line(age[recent], beam[recent], present[recent])
    long_range = _line(age, beam, present)[2]
    diffuse_level, diffuse_slope, _ = _line(age[recent], diffuse[recent], present[recent])
    diffuse_range = _line(age, diffuse, present)[2]
    calm = (
        known
        & (short_range <= np.maximum(level * limits.beam_short_pct / 100, _ROUNDING))
        & (long_range <= np.maximum(level * limits.beam_long_pct / 100, _ROUNDING))
        & (diffuse_range <= np.maximum((level + diffuse_level) * limits.diffuse_pct / 100, _ROUNDING))
    )
    noise = np.minimum(np.where(present, means[_NOISE, found], np.inf)[recent].min(axis=0), _MOST_NOISE * level)
    beam_tolerance, diffuse_tolerance = (
        np.maximum(scale * limits.sample_pct / 100, _ROUNDING) + _NOISE_SIGMAS * noise
        for scale in (level, level + diffuse_level)
    )
    return _Outlook(known, calm, level, slope, beam_tolerance, diffuse_level, diffuse_slope, diffuse_tolerance)


def _line(x: Floats, y: Floats, present: Bools) -> tuple[Floats, Floats, Floats]:
    """Least squares down each column: the value at x = 0, the slope, and the range of the residuals."""
    count = np.maximum(present.sum(axis=0), 1)
    mean_x, mean_y = (x * present).sum(axis=0) / count, (y * present).sum(axis=0) / count
    dx, dy = (x - mean_x) * present, (y - mean_y) * present
    slope = (dx * dy).sum(axis=0) / np.maximum((dx * dx).sum(axis=0), 1e-9)
    return mean_y - slope * mean_x, slope, np.ptp(dy - slope * dx, axis=0)
