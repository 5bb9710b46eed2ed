"""What a channel can measure, and the sensors that pvstand knows by name."""

from dataclasses import dataclass
from math import inf

from drivers.contract import SIGNALS

IRRADIANCE = "W/m²"


@dataclass(frozen=True)
class Quantity:
    unit: str
    lowest: float = -inf
    highest: float = inf
    stuck_after_s: float | None = None
    """A reading that has not changed for this long is stuck; for irradiance, only while the sun is up."""


QUANTITIES = {
    # The limits of irradiance follow the sun: see `daq.tagging.checks`.
    "ghi": Quantity(IRRADIANCE, stuck_after_s=3600),
    "dhi": Quantity(IRRADIANCE, stuck_after_s=7200),
    "dni": Quantity(IRRADIANCE, stuck_after_s=3600),
    "poa_global": Quantity(IRRADIANCE, stuck_after_s=3600),
    "reflected": Quantity(IRRADIANCE, stuck_after_s=7200),
    "albedo": Quantity("", 0, 1),
    "temp_air": Quantity("°C", -90, 60, stuck_after_s=6 * 3600),
    "temp_module": Quantity("°C", -70, 110, stuck_after_s=3 * 3600),
    "relative_humidity": Quantity("%", 0, 105, stuck_after_s=24 * 3600),
    "pressure": Quantity("hPa", 300, 1100, stuck_after_s=48 * 3600),
    "wind_speed": Quantity("m/s", 0, 90, stuck_after_s=48 * 3600),
    "wind_direction": Quantity("°", 0, 360, stuck_after_s=48 * 3600),
    "rain": Quantity("mm", 0, 500),
    "free": Quantity(""),
}


@dataclass(frozen=True)
class SensorModel:
    signal: str | None
    """What it puts on an analog input; None for a digital sensor."""
    response_s: float = 0.0
    """Time to 95 % of a step."""


SENSORS = {
    "cm11": SensorModel("voltage", 12),
    "cm21": SensorModel("voltage", 5),
    "thermopile": SensorModel("voltage", 18),
    "reference-cell": SensorModel("voltage"),
    **{name: SensorModel(None, 2) for name in ("smp10", "smp11", "smp21", "smp22", "shp1")},
    **{name: SensorModel(None, 12) for name in ("smp3", "smp6")},
    **{signal: SensorModel(signal) for signal in SIGNALS},
}
