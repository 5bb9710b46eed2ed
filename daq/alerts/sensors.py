"""Verdicts from the readings themselves: a stuck sensor, and daylight at the wrong time of day."""

import math
from typing import Any

import numpy as np

from daq.alerts.tracker import Verdict, Verdicts
from daq.columns import raw_column
from daq.config.stand import Stand
from daq.tagging.geometry import sun_at
from daq.times import HOUR_MS, MINUTE_MS

Sample = dict[str, Any]

_SUN_UP_ZENITH, _HORIZON_ZENITH, _DUSK_ZENITH, _NIGHT_ZENITH = 80.0, 88.0, 93.0, 96.0
_DAYLIGHT, _TWILIGHT = 20.0, 5.0
"""W/m². Twilight gives less than the second with the sun 3° below the horizon."""
_ALIVE_MS = 10 * MINUTE_MS


class SensorWatch:
    def __init__(self, stand: Stand) -> None:
        self._stand = stand
        self._channels = {name: stand.channels[name] for name in stand.sources}
        self._pyranometers = [n for n, c in self._channels.items() if c.quantity in ("ghi", "dhi", "poa_global")]
        self.longitude_key = ("longitude_wrong", f"{stand.site.longitude:g}")
        """The longitude is the subject, so that correcting it ends the alert at once."""
        self._readings: dict[str, float] = {}
        self._changed_ms: dict[str, int] = {}
        self._sign_confirmed = False
        self._declination = (-1, 0.0)

    def verdicts(self, sample: Sample | None, *, longitude_doubted: bool) -> Verdicts:
        if sample is None:
            return dict.fromkeys([self.longitude_key, *(("sensor_stuck", name) for name in self._channels)])
        flags, alive = set((sample["flags"] or "").split()), self._alive(sample)
        longitude = self._longitude(sample, flags, alive)
        explained = longitude_doubted or bool(longitude)
        verdicts: Verdicts = {self.longitude_key: longitude}
        for name in self._channels:
            verdicts["sensor_stuck", name] = self._stuck(name, sample, flags, name in alive, explained)
        return verdicts

    def _alive(self, sample: Sample) -> set[str]:
        """The channels whose reading has been seen to change lately."""
        time_ms = sample["time_ms"]
        for name in self._channels:
            if (reading := sample.get(raw_column(name))) is not None:
                if self._readings.get(name, reading) != reading:
                    self._changed_ms[name] = time_ms
                self._readings[name] = reading
        return {name for name, changed_ms in self._changed_ms.items() if 0 <= time_ms - changed_ms <= _ALIVE_MS}

    def _stuck(self, name: str, sample: Sample, flags: set[str], alive: bool, dark_explained: bool) -> Verdict:
        channel, value = self._channels[name], sample.get(name)
        if value is None or (dark_explained and channel.is_irradiance and value < _TWILIGHT):
            return None
        if f"{name}:stuck" in flags:
            return f"{name} is stuck at {value:.4g} {channel.value_unit}; check the sensor, its cable and its input"
        if f"{name}:dark" in flags:
            text = f"{name} is stuck near zero in daylight; check its cable, and for snow or a cover on it"
            doubtful = not self._sign_confirmed and self._mirrored_zenith(sample) > _HORIZON_ZENITH
            return text + (". If it is night at the stand, the longitude has the wrong sign" if doubtful else "")
        in_dark = channel.is_irradiance and (sample["solar_zenith"] >= _SUN_UP_ZENITH or value < _TWILIGHT)
        return False if alive and not in_dark else None

    def _longitude(self, sample: Sample, flags: set[str], alive: set[str]) -> Verdict:
        read = {name: sample[name] for name in self._pyranometers if sample.get(name) is not None}
        if not read:
            return None
        lit = any(read[name] > _DAYLIGHT for name in alive & read.keys()) and min(read.values()) > _TWILIGHT
        zenith = sample["solar_zenith"]
        if lit and zenith > _DUSK_ZENITH:
            seen = f"The sensors see daylight ({max(read.values()):.0f} W/m²) while the sun should be down"
            if self._mirrored_zenith(sample) < _DUSK_ZENITH:
                return f"{seen}. {self._remedy()}"
            return f"{seen}. Check the longitude and latitude, and that the clock keeps UTC"
        if lit:
            self._sign_confirmed = self._sign_confirmed or self._mirrored_zenith(sample) > _NIGHT_ZENITH
            return False
        all_dark = len(read) > 1 and all(f"{name}:dark" in flags for name in read)
        if all_dark and not self._sign_confirmed and self._mirrored_zenith(sample) > _NIGHT_ZENITH:
            return f"Every pyranometer is dark while the sun should be up. {self._remedy()}, and that none is covered"
        return None

    def _remedy(self) -> str:
        return (
            f"The longitude probably has the wrong sign: {-self._stand.site.longitude:g} would fit (west is negative). "
            "If it is right, check the clock"
        )

    def _mirrored_zenith(self, sample: Sample) -> float:
        """The sun's zenith angle at the longitude of the other sign, to a degree."""
        site, slot = self._stand.site, sample["time_ms"] // (12 * HOUR_MS)
        if self._declination[0] != slot:
            self._declination = (slot, sun_at(self._stand, np.array([sample["time_ms"]])).declination.item())
        phi, delta = math.radians(site.latitude), math.radians(self._declination[1])
        hour_angle = math.radians(15 * (sample["solar_time"] - 12) - 2 * site.longitude)
        up = math.sin(phi) * math.sin(delta) + math.cos(phi) * math.cos(delta) * math.cos(hour_angle)
        return math.degrees(math.acos(min(max(up, -1.0), 1.0)))
