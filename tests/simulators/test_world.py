from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.errors import SimulationError
from simulators.probes import Channel, Probe, Response
from simulators.world.measured_sky import MeasuredSky
from simulators.world.module import Ageing, Module, Nameplate
from simulators.world.noise import jitter
from simulators.world.series import BLOCK_S
from simulators.world.shadowband import CM121, Band
from simulators.world.skies import SeededSky
from simulators.world.sun import DAY_S, YEAR_S, Plane, Site, locate_sun
from simulators.world.truth import World
from tests.support.rig import NOON_S

TUCSON = Site(32.22969, -110.95534, 786)
MINI = Module(Nameplate(0.62, 21.6, 0.57, 17.6, 36), Plane(37, 180))
DAYLIGHT_S = NOON_S + np.arange(-4 * 3600, 4 * 3600, 10.0)


def world(sky="clear", site=TUCSON, seed=0):
    return World(site, SeededSky(sky, site, seed), {"mini": MINI}, seed=seed)


def replay(time_s, **columns):
    return World(TUCSON, MeasuredSky(time_s, {name: np.array(x, float) for name, x in columns.items()}, TUCSON))


@pytest.mark.parametrize("site", [TUCSON, Site(-22.69, -45.006, 574), Site(78.9, 11.9)])
def test_the_sun_is_where_spa_puts_it(site):
    time_s = NOON_S - 60 * DAY_S + np.arange(0, DAY_S, 437.0)
    index = pd.to_datetime(time_s, unit="s", utc=True)
    expected = pvlib.solarposition.get_solarposition(index, site.latitude, site.longitude, site.elevation_m)
    up = expected.apparent_zenith.to_numpy() < 89
    assert locate_sun(site, time_s).zenith[up] == pytest.approx(expected.apparent_zenith[up].to_numpy(), abs=0.005)


def test_a_clear_sky_is_near_ineichens():
    index = pd.to_datetime(DAYLIGHT_S[::100], unit="s", utc=True)
    expected = pvlib.location.Location(32.22969, -110.95534, altitude=786).get_clearsky(
        index, linke_turbidity=2.2, dni_extra=1378
    )
    assert world().series("ghi", DAYLIGHT_S[::100]) == pytest.approx(expected.ghi.to_numpy(), rel=0.08)
    assert not world().cloud_near_sun(DAYLIGHT_S).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_broken_sky_has_shade_enhancement_and_long_clear_spells(seed):
    broken, clear = world("broken", seed=seed), world(seed=seed)
    ratio = broken.series("ghi", DAYLIGHT_S) / clear.series("ghi", DAYLIGHT_S)
    near, over = broken.cloud_near_sun(DAYLIGHT_S), broken.cloud_over_sun(DAYLIGHT_S)
    assert ratio.min() < 0.5 < 1.1 < ratio.max()
    assert (broken.series("dhi", DAYLIGHT_S) > clear.series("dhi", DAYLIGHT_S))[near & ~over].all()
    assert np.diff(DAYLIGHT_S[near]).max() > 3600


def test_an_overcast_sky_has_no_beam_and_some_rain():
    overcast = world("overcast")
    assert overcast.series("dni", DAYLIGHT_S).max() == 0
    assert overcast.series("ghi", DAYLIGHT_S).min() > 30
    first, second = overcast.rain_mm(NOON_S, NOON_S + DAY_S), overcast.rain_mm(NOON_S + DAY_S, NOON_S + 3 * DAY_S)
    assert 0 < first + second == pytest.approx(overcast.rain_mm(NOON_S, NOON_S + 3 * DAY_S))


def test_a_climate_has_seasons_and_every_kind_of_day():
    climate = world("climate")
    noons_s = NOON_S + np.arange(0, 365, 15) * DAY_S
    temp_air, over = np.transpose([(climate.at("temp_air", at), climate.cloud_over_sun(at)) for at in noons_s])
    assert 0.1 < over.mean() < 0.7
    assert temp_air[17:21].mean() > temp_air[4:8].mean() + 8


@pytest.mark.parametrize(("latitude", "sunlit"), [(90, False), (78.9, False), (-90, True)])
def test_the_poles_in_december(latitude, sunlit):
    polar, time_s = world(site=Site(latitude, 12.0)), NOON_S + 64 * DAY_S + np.arange(0, DAY_S, 3600.0)
    assert ((polar.series("ghi", time_s) > 0) == sunlit).all()
    assert np.isfinite(polar.pmp("mini", time_s)).all()


def test_weather_keeps_moving_and_blocks_join_up():
    overcast, edge_s = world("overcast"), NOON_S // BLOCK_S * BLOCK_S
    for name in ("temp_air", "relative_humidity", "pressure", "wind_speed", "wind_direction"):
        three_hours = overcast.series(name, NOON_S + np.arange(0, DAY_S, 60.0)).round(1).reshape(8, -1)
        assert np.ptp(three_hours, axis=1).min() > 0
    assert overcast.temp_module("mini", edge_s - 0.001) == pytest.approx(
        overcast.temp_module("mini", edge_s), abs=0.005
    )


def test_readings_depend_on_seed_and_time_but_not_on_the_order_of_asking():
    def sensed(seed, times_s):
        probe = Probe(Channel("ghi", "ghi", response_s=5), world("broken", seed=seed))
        return {time_s: probe.sense(time_s) for time_s in times_s}

    times_s = [NOON_S, NOON_S + 1, NOON_S + DAY_S]
    assert sensed(1, times_s) == sensed(1, times_s[::-1]) != sensed(2, times_s)
    noise = [jitter(7, NOON_S + second) for second in range(4000)]
    assert (np.mean(noise), np.std(noise)) == pytest.approx((0, 1), abs=0.05)


def test_a_thermopile_takes_its_response_time_and_reads_below_zero_in_the_dark():
    time_s = NOON_S + np.arange(-600.0, 600)
    probe = Probe(Channel("ghi", "ghi", response_s=12), replay(time_s, ghi=np.where(time_s > NOON_S, 1000, 0)))
    assert -3 < probe.sense(NOON_S - 5)[0] < -0.5
    assert probe.sense(NOON_S + 12.5)[0] == pytest.approx(950, abs=2)


def test_a_signal_follows_the_calibration_of_its_day():
    probe = Probe(Channel("ghi", "ghi", responses=(Response(0, 5.0), Response(NOON_S, 4.0))), world())
    assert [probe.to_raw(100, NOON_S - 1), probe.to_raw(100, NOON_S)] == [500, 400]


@pytest.mark.parametrize(
    ("latitude", "declination", "factor"), [(0, 0, 1.133), (30, -24, 1.057), (30, 24, 1.139), (50, -12, 1.048)]
)
def test_the_ring_hides_what_the_closed_formula_says(latitude, declination, factor):
    assert 1 / (1 - CM121.hidden_share(latitude, declination)) == pytest.approx(factor, abs=0.001)


def test_a_flat_band_hides_what_drummond_says():
    phi, delta = np.radians([41, 20])
    sunset = np.arccos(-np.tan(phi) * np.tan(delta))
    day = sunset * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(sunset)
    expected = 2 * 76 / (np.pi * 317.5) * np.cos(delta) ** 3 * day
    assert Band(76 / 317.5, flat=True).hidden_share(41, 20) == pytest.approx(expected, rel=0.01)


@given(st.floats(0.1, 18), st.floats(0.55, 0.74), st.floats(0.88, 0.955), st.floats(0.76, 0.85), st.integers(1, 144))
def test_a_module_matches_its_nameplate(isc, cell_v, imp_share, vmp_share, cells):
    plate = Nameplate(isc, cell_v * cells, imp_share * isc, vmp_share * cell_v * cells, cells, 0.04, -0.3)
    points = pvlib.pvsystem.singlediode(*Module(plate, MINI.plane).diode(np.full(2, 1000.0), [25, 26]))
    stc, warmer = points.iloc[0], points.iloc[1]
    assert list(stc[["i_sc", "v_oc", "i_mp", "v_mp"]]) == pytest.approx(
        [isc, plate.voc, plate.imp, plate.vmp], rel=1e-4
    )
    assert list(100 * (warmer / stc - 1)[["i_sc", "v_oc"]]) == pytest.approx([0.04, -0.3], abs=0.002)


def test_a_module_takes_a_stated_power_coefficient_and_refuses_an_impossible_nameplate():
    module = Module(replace(MINI.nameplate, gamma_pmp_pct=-0.45), MINI.plane)
    assert module.diode(1000, 26).pmp / module.diode(1000, 25).pmp == pytest.approx(1 - 0.0045, abs=1e-4)
    with pytest.raises(SimulationError, match="nameplate"):
        Module(Nameplate(1, 20, 0.1, 2, 36), MINI.plane).diode(1000, 25)


def test_a_module_ages_from_its_date():
    new = MINI.diode(1000, 25)
    module = replace(MINI, ageing=(Ageing(NOON_S, series_per_year=0.25, shunt_per_year=0.5),))
    aged = module.diode(1000, 25, [NOON_S - YEAR_S, NOON_S + 2 * YEAR_S])
    assert aged.series_ohm / new.series_ohm == pytest.approx([1, 1.5])
    assert aged.shunt_ohm / new.shunt_ohm == pytest.approx([1, 0.25])
    assert aged.pmp[1] < 0.97 * aged.pmp[0]


def test_a_measured_sky_bridges_short_gaps_and_is_overcast_in_long_ones():
    time_s = NOON_S + 60 * np.array([0, 1, 2, 3, 4, 200, 201])
    measured = replay(time_s, ghi=[700, 710, np.nan, 730, 740, 500, 500], dhi=[np.nan] * 7)
    assert measured.series("ghi", time_s) == pytest.approx([700, 710, 720, 730, 740, 500, 500], abs=0.01)
    assert 0 < measured.at("dhi", NOON_S) < 300 < measured.at("dni", NOON_S)
    assert measured.at("dni", NOON_S + 6000) == 0
    assert 0 < measured.at("temp_air", NOON_S) < 45
