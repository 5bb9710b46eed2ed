"""Seeded weather with seasons, days, fronts and gusts. Plausible for the place, and no forecast of it."""

import numpy as np

from simulators.world.noise import Floats, drift, noise_key
from simulators.world.sun import DAY_S, YEAR_S, Site

_WARMEST_DAY_NORTH = 203
_LAPSE_K_PER_M = 0.0045


def make_weather(site: Site, seed: int, time_s: Floats, dampness: Floats) -> dict[str, Floats]:
    """Air temperature, humidity, pressure and wind. `dampness` goes from 0 in fair weather to 1 under a cloud deck."""

    def wander(name: str, *octaves: tuple[float, float]) -> Floats:
        waves = [size * drift(noise_key(seed, name, scale_s), time_s, scale_s) for size, scale_s in octaves]
        return np.asarray(sum(waves))

    day_angle = 2 * np.pi * (time_s / DAY_S + site.longitude / 360)
    afternoon = np.cos(day_angle - 2 * np.pi * 15 / 24)
    daily_k = 6 * np.cos(np.radians(site.latitude)) ** 0.5 * (1 - 0.6 * dampness) * afternoon
    temp_air = _seasonal_temperature(site, time_s) + daily_k + wander("air", (4, 2 * DAY_S), (0.5, 2400), (0.2, 120))
    spread_k = (11 + daily_k + wander("dew", (3, DAY_S))) * (1 - 0.8 * dampness) + wander("dew", (0.3, 300))
    tide_hpa = 0.8 * np.cos(2 * (day_angle - 2 * np.pi * 10 / 24))
    return {
        "temp_air": temp_air,
        "relative_humidity": 100 * _saturation_hpa(temp_air - spread_k) / _saturation_hpa(temp_air),
        "pressure": site.pressure_hpa + tide_hpa + wander("pressure", (8, 2 * DAY_S), (0.3, 3000), (0.08, 200)),
        "wind_speed": 2.4 * np.exp(0.25 * afternoon + wander("wind", (0.6, DAY_S / 2), (0.3, 600), (0.3, 20))),
        "wind_direction": 250 + wander("veer", (200, DAY_S), (25, 600), (12, 20)),  # unwrapped, to interpolate
    }


def _seasonal_temperature(site: Site, time_s: Floats) -> Floats:
    poleward = np.sin(np.radians(site.latitude))
    summer = np.cos(2 * np.pi * (time_s - _WARMEST_DAY_NORTH * DAY_S) / YEAR_S)
    return np.asarray(28 - 32 * abs(poleward) ** 2.5 - _LAPSE_K_PER_M * site.elevation_m + 14 * poleward * summer)


def _saturation_hpa(temperature: Floats) -> Floats:
    """Magnus's formula, over water."""
    return np.asarray(6.112 * np.exp(17.62 * temperature / (243.12 + temperature)))
