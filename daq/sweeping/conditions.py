"""What a sample says about one module: the light in its plane, its temperature and the sky."""

import math
from dataclasses import dataclass

import numpy as np

from daq.columns import TAGS
from daq.config.stand import Stand
from daq.solar.position import angle_of_incidence
from daq.solar.transposition import plane_irradiance
from daq.tagging.flags import DOUBTING, SPOILING, words_for
from daq.tagging.readings import Row
from daq.times import to_datetime

Conditions = dict[str, float]
"""`time_ms`, `day_of_year`, `poa_global`, `aoi`, `temp_module`, `pressure` and the tags; NaN unless sound."""

_CLOSING = frozenset((*SPOILING, *DOUBTING, "uncorrected"))


@dataclass(frozen=True)
class PlaneSensor:
    """How quickly and finely the irradiance in a plane is known."""

    response_s: float
    cadence_s: float
    lag_s: float
    """How much later than the light a value can arrive."""
    resolution: float
    """W/m²."""
    estimated: bool


class ModuleView:
    def __init__(self, stand: Stand, module: str) -> None:
        settings = stand.modules[module]
        self._plane = stand.planes[settings.plane]
        self._poa = stand.channels_for("poa_global", settings.plane)
        self._horizontal = {quantity: stand.channels_for(quantity) for quantity in ("ghi", "dhi", "dni")}
        self._temperature = stand.with_spares(settings.temperature)
        self._pressure = stand.channels_for("pressure")
        self.light_channels = self._poa or [name for names in self._horizontal.values() for name in names]
        self.sensor = _plane_sensor(stand, self.light_channels, estimated=not self._poa)

    def conditions(self, row: Row) -> Conditions:
        found = {tag: math.nan if row[tag] is None else row[tag] for tag in TAGS}
        plane = self._plane
        aoi = float(angle_of_incidence(found["solar_zenith"], found["solar_azimuth"], plane.tilt, plane.azimuth))
        found["poa_global"] = _sound_value(row, self._poa) if self._poa else self._klucher(row, found, aoi)
        found["temp_module"] = _sound_value(row, self._temperature)
        found["pressure"] = _sound_value(row, self._pressure)
        found.update(aoi=aoi, time_ms=row["time_ms"], day_of_year=to_datetime(row["time_ms"]).timetuple().tm_yday)
        return found

    def _klucher(self, row: Row, tags: Conditions, aoi: float) -> float:
        ghi = _sound_value(row, self._horizontal["ghi"])
        ghi, dhi, beam, zenith, angle = np.array(
            [ghi, ghi * tags["k_so"], tags["beam_normal"], tags["solar_zenith"], aoi]
        )
        return float(plane_irradiance(ghi, dhi, beam, zenith, angle, self._plane.tilt, self._plane.albedo, "klucher"))


def _sound_value(row: Row, channels: list[str]) -> float:
    """That of the first channel, among one and its spares, that has a value and no flag against it."""
    for name in channels:
        if row.get(name) is not None and _CLOSING.isdisjoint(words_for(row["flags"], name)):
            return float(row[name])
    return math.nan


def _plane_sensor(stand: Stand, channels: list[str], *, estimated: bool) -> PlaneSensor:
    response_s, cadence_s, lag_s, resolution = 0.0, stand.sampling.interval_s, 0.0, 0.0
    for name in channels:
        channel, source = stand.channels[name], stand.sources.get(name)
        if source is None:
            continue
        own_cadence_s, instrument = stand.cadence_s(source.instrument), stand.instruments[source.instrument]
        # A logger's record comes an interval after the light, and is collected up to another one later.
        lag_s = max(lag_s, 2 * own_cadence_s if instrument.is_logger else instrument.interval_s or 0.0)
        response_s, cadence_s = max(response_s, source.response_s), max(cadence_s, own_cadence_s)
        gain = max((abs(entry.scale) / (entry.sensitivity or 1.0) for entry in channel.calibrations[-1:]), default=1.0)
        resolution = max(resolution, source.resolution * gain if channel.resolution is None else channel.resolution)
    return PlaneSensor(response_s, cadence_s, lag_s, resolution, estimated)
