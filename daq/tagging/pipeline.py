"""Calibrate, check, tag: the one path for polling, simulation, backfill, import and reprocessing."""

import numpy as np

from daq.arrays import Bools, Floats
from daq.columns import raw_column
from daq.config.stand import Stand
from daq.solar import indices
from daq.solar.position import SEA_LEVEL_HPA, standard_pressure_hpa
from daq.solar.turbidity import Gases, precipitable_water_cm, turbidity
from daq.tagging.channels import ChannelStage, ChannelValues
from daq.tagging.checks import diffuse_checks, fails_closure
from daq.tagging.clear_sky import ClearSkyJudge
from daq.tagging.flags import raise_flag
from daq.tagging.geometry import Geometry, geometry_at
from daq.tagging.readings import Readings, Samples

_QUANTITIES = ("ghi", "dhi", "dni", "reflected", "albedo", "temp_air", "relative_humidity", "pressure")
MAX_TURBIDITY_ZENITH = 85.0
_TYPICAL_WATER_CM = 1.4
"""Lets a stand with no hygrometer judge the sky. A β that rests on it is not stored."""
_CLEAR_GHI_SHARE = (0.85, 1.35)
"""With global irradiance alone: its limits, as shares of Haurwitz's clear sky."""


class Pipeline:
    """Remembers the recent past, so feed it in the order of time. How the samples are batched makes no difference."""

    def __init__(self, stand: Stand) -> None:
        self._stand = stand
        self._stage = ChannelStage(stand)
        self._judge = ClearSkyJudge(stand.clear_sky)
        self._channels = {quantity: stand.channels_for(quantity) for quantity in _QUANTITIES}
        self._irradiance_channels = [
            name for quantity in ("ghi", "dhi", "dni") for name in self._channels[quantity][:1]
        ]
        self._standard_pressure_hpa = standard_pressure_hpa(stand.site.elevation_m)
        tags = stand.tags
        self._gases = Gases(tags.ozone_atm_cm, tags.no2_stratosphere_atm_cm, tags.no2_troposphere_atm_cm)

    def process(self, readings: Readings, geometry: Geometry | None = None) -> Samples:
        """Takes at least one sample. `geometry` spares the work where it is already known for these times."""
        batch = self._stage.process(readings, geometry or geometry_at(self._stand, readings.time_ms))
        columns = {name: batch.values[name] for name in self._stand.channels}
        columns.update(self._tags(batch))
        columns.update({raw_column(name): readings.raw.get(name, batch.nothing) for name in self._stand.channels})
        return Samples(readings.time_ms, columns, batch.flags)

    def _tags(self, batch: ChannelValues) -> dict[str, Floats]:
        geometry = batch.geometry
        best = {quantity: batch.best(channels) for quantity, channels in self._channels.items()}
        ghi, (dhi, beam) = best["ghi"], self._components(batch, best["ghi"], best["dhi"], best["dni"])
        pressure = best["pressure"]
        if np.count_nonzero(no_barometer := np.isnan(pressure)):
            pressure = np.where(no_barometer, self._standard_pressure_hpa, pressure)
            raise_flag(batch.flags, "airmass_absolute:estimated", no_barometer & ~np.isnan(geometry.airmass))
        airmass_absolute = geometry.airmass * pressure / SEA_LEVEL_HPA
        ratios = indices.clearness_indices(ghi, dhi, beam, geometry.zenith, airmass_absolute, geometry.dni_extra)
        water = precipitable_water_cm(best["temp_air"], best["relative_humidity"])
        no_water = np.isnan(water)
        beta, linke = self._turbidity(batch, beam, pressure, np.where(no_water, _TYPICAL_WATER_CM, water))
        return {
            "solar_time": geometry.solar_time_h,
            "solar_zenith": geometry.zenith,
            "solar_azimuth": geometry.azimuth,
            "airmass": geometry.airmass,
            "airmass_absolute": airmass_absolute,
            "dni_extra": geometry.dni_extra,
            "beam_normal": beam,
            **ratios._asdict(),
            "precipitable_water": water,
            "beta": np.where(no_water, np.nan, beta),
            "linke_turbidity": linke,
            "ground_albedo": self._albedo(batch, ghi, best["reflected"], best["albedo"]),
            "clear_sky": self._clear_sky(batch, ghi, dhi, beam, beta, ratios.k_so),
        }

    def _albedo(self, batch: ChannelValues, ghi: Floats, reflected: Floats, ratio: Floats) -> Floats:
        """A ready ratio is, like the one worked out here, only noise in poor light."""
        zenith = batch.geometry.zenith
        if self._channels["reflected"] and self._channels["ghi"]:
            return indices.share_of_global(reflected, ghi, zenith)
        if self._channels["albedo"]:
            return np.where((zenith > indices.MAX_ZENITH) | (ghi < indices.MIN_GHI), np.nan, ratio)
        return batch.nothing

    def _components(self, batch: ChannelValues, ghi: Floats, dhi: Floats, dni: Floats) -> tuple[Floats, Floats]:
        """Checks the three components against each other, and returns diffuse and beam normal irradiance."""
        geometry, channels = batch.geometry, self._channels
        if channels["dhi"]:
            for word, raised in diffuse_checks(ghi, dhi, geometry).items():
                raise_flag(batch.flags, f"{channels['dhi'][0]}:{word}", raised)
        if not channels["dni"]:
            return dhi, indices.beam_normal(ghi, dhi, geometry.zenith)
        if not channels["dhi"]:
            return ghi - dni * geometry.cos_zenith, dni
        unclosed = fails_closure(ghi, dhi, dni, geometry)
        for name in self._irradiance_channels:
            raise_flag(batch.flags, f"{name}:closure", unclosed)
        return dhi, np.where(np.isnan(dni), indices.beam_normal(ghi, dhi, geometry.zenith), dni)

    def _turbidity(self, batch: ChannelValues, beam: Floats, pressure: Floats, water: Floats) -> tuple[Floats, Floats]:
        geometry = batch.geometry
        sunny = np.flatnonzero((geometry.zenith <= MAX_TURBIDITY_ZENITH) & (beam >= indices.SUNSHINE_BEAM))
        beta, linke = batch.nothing.copy(), batch.nothing.copy()
        if len(sunny):
            # numpy works on a scalar ten times faster than on an array of one.
            chosen = sunny[0] if len(sunny) == 1 else sunny
            inputs = (beam, geometry.dni_extra, pressure, water, geometry.rayleigh_airmass, geometry.water_airmass)
            beam, top, pressure, water, m_r, m_w = (values[chosen] for values in inputs)
            result = turbidity(beam, top, pressure, water, m_r, m_w, self._gases)
            beta[chosen], linke[chosen] = result.beta, result.linke
        return beta, linke

    def _clear_sky(
        self, batch: ChannelValues, ghi: Floats, dhi: Floats, beam: Floats, beta: Floats, k_so: Floats
    ) -> Floats:
        geometry, limits, channels = batch.geometry, self._stand.clear_sky, self._channels
        day = geometry.zenith <= MAX_TURBIDITY_ZENITH
        if not np.count_nonzero(day):
            return batch.nothing
        ghi_only = not channels["dhi"] and not channels["dni"]
        if ghi_only:
            direct, diffuse, looks_clear = ghi, np.zeros_like(ghi), _as_bright_as_clear(ghi, geometry)
        else:
            direct, diffuse = beam * geometry.cos_zenith, np.where(np.isnan(dhi), 0.0, dhi)
            looks_clear = (beta <= limits.max_beta) & ~(k_so > limits.max_k_so)
        direct = np.where(day, direct, np.nan)
        for quantity in ("ghi", "dhi", "dni") if batch.flags else ():
            looks_clear &= ~batch.doubted(channels[quantity])
        clear, unsure = self._judge.judge(batch.time_ms, direct, diffuse, looks_clear & day)
        raise_flag(batch.flags, "clear_sky:short_history", unsure)
        if ghi_only:
            raise_flag(batch.flags, "clear_sky:ghi_only", clear)
        return np.where(unsure | np.isnan(direct), np.nan, clear)


def _as_bright_as_clear(ghi: Floats, geometry: Geometry) -> Bools:
    cos_zenith = np.maximum(geometry.cos_zenith, 0.05)
    clear_ghi = 1098 * cos_zenith * np.exp(-0.059 / cos_zenith)
    bright: Bools = (ghi >= _CLEAR_GHI_SHARE[0] * clear_ghi) & (ghi <= _CLEAR_GHI_SHARE[1] * clear_ghi)
    return bright
