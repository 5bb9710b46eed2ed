import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.tagging.flags import decode_flags, encode_flags
from daq.tagging.pipeline import Pipeline
from daq.tagging.readings import Readings
from tests.support.skies import clear_sky, measured_sky, site_of, tagged
from tests.support.stands import make_stand

DNI = {"dni": {"quantity": "dni"}}


def station(folder, sky_name="tucson", **channels):
    return make_stand(folder, "archive", site=site_of(sky_name), channels=channels)


@pytest.mark.parametrize(
    ("name", "medians"),
    [
        ("tucson-2018-10-18", {"beta": 0.016, "k_so": 0.094, "k_t": 0.777}),
        ("alamosa-2016-01-01", {"beta": 0.008, "k_t": 0.835, "k_tm": 0.639, "precipitable_water": 0.32}),
        ("cachoeira-2017-07-17", {"beta": 0.028}),
    ],
)
def test_clear_days_give_their_known_medians(tmp_path, reference_data, name, medians):
    samples = tagged(station(tmp_path, name), measured_sky(reference_data, name))
    high = samples[samples.solar_zenith < 65]
    assert high[list(medians)].median().to_dict() == pytest.approx(medians, abs=0.002)
    assert (high.clear_sky == 1).mean() > 0.85


def test_a_dead_station_is_flagged_and_never_clear(tmp_path, reference_data):
    sky = measured_sky(reference_data, "lyngby-2025-03-27")
    samples = tagged(station(tmp_path, "lyngby", **DNI), sky)
    assert samples["flags"][sky.dni < -10].str.contains("dni:impossible").all()
    dead = samples[(samples.solar_zenith < 75) & (sky.ghi <= 1)]
    assert len(dead) > 1000
    assert dead["flags"].str.contains("ghi:dark|ghi:impossible").all()
    assert dead.k_t.isna().all()
    assert not (dead.clear_sky == 1).any()
    assert samples.dni.equals(sky.dni)


def test_beam_and_indices_follow_their_definitions(tmp_path):
    sky = clear_sky()
    samples = tagged(station(tmp_path), sky)
    cos_zenith = np.cos(np.radians(samples.solar_zenith))
    assert samples.beam_normal.to_numpy() == pytest.approx(sky.dni, rel=1e-4)
    assert samples.k_b.to_numpy() == pytest.approx(sky.dni / samples.dni_extra, rel=1e-4)
    assert samples.k_t.to_numpy() == pytest.approx(sky.ghi / samples.dni_extra / cos_zenith)
    assert samples.airmass_absolute.to_numpy() == pytest.approx(samples.airmass * sky.pressure / 1013.25)


def test_tags_are_null_at_night_and_without_their_inputs(tmp_path):
    night = tagged(station(tmp_path), clear_sky("2024-10-18T06:00Z"))
    assert night[["airmass", "k_t", "k_so", "beta", "clear_sky"]].isna().all().all()
    bare = tagged(station(tmp_path, relative_humidity=None, pressure=None), clear_sky())
    assert bare[["precipitable_water", "beta"]].isna().all().all()
    assert bare["flags"].str.contains("airmass_absolute:estimated").all()
    assert bare.clear_sky.iloc[-1] == 1


def test_cloud_enhancement_is_not_clipped(tmp_path):
    assert tagged(station(tmp_path), clear_sky().assign(ghi=lambda sky: 1.45 * sky.ghi)).k_t.min() > 1


def test_each_time_uses_its_own_calibration(tmp_path):
    history = [
        {"since": dt.datetime(2024, 10, 18, 17, 30, tzinfo=dt.UTC), "sensitivity": 8.0},
        {"since": "2024-10-18T17:10Z", "sensitivity": 10.0},
    ]
    samples = tagged(station(tmp_path, ghi={"calibrations": history}), clear_sky().assign(ghi=6000.0), raw=True)
    assert samples.ghi.iloc[[9, 10, 29, 30]].to_numpy() == pytest.approx([np.nan, 600, 600, 750], nan_ok=True)
    assert "ghi:uncalibrated" in samples["flags"].iloc[9]
    assert (samples.ghi_raw == 6000).all()


def test_the_ring_correction_applies_to_raw_readings_only(tmp_path):
    stand = make_stand(
        tmp_path, "archive", site={"latitude": 50, "longitude": -111}, channels={"dhi": {"shadowband": "cm121"}}
    )
    sky = clear_sky("2024-03-20T17:00Z")
    assert (tagged(stand, sky, raw=True).dhi / sky.dhi).to_numpy() == pytest.approx(1.082, abs=0.002)
    assert tagged(stand, sky).dhi.equals(sky.dhi)


def test_lebaron_falls_back_on_geometry_and_says_so(tmp_path):
    stand = station(tmp_path, dhi={"shadowband": "flat", "shadowband_correction": "lebaron"})
    sky = clear_sky()
    sky.loc[sky.index[5], "ghi"] = np.nan
    samples = tagged(stand, sky, raw=True)
    assert samples["flags"].str.contains("dhi:uncorrected").tolist() == [index == 5 for index in range(60)]
    assert 1.05 < samples.dhi.iloc[5] / sky.dhi.iloc[5] < 1.15


def test_a_silicon_cell_is_corrected_for_temperature_and_clearness(tmp_path):
    line = [{"since": dt.date(2020, 1, 1), "kt_slope": 0.1, "kt_intercept": 0.9}]
    cell = {
        "quantity": "reflected",
        "calibrations": line,
        "temperature": "temp_air",
        "temperature_coefficient_pct": 0.05,
    }
    samples = tagged(station(tmp_path, cell=cell), clear_sky().assign(cell=100.0, temp_air=45.0), raw=True)
    assert samples.cell.to_numpy() == pytest.approx(100 / 1.01 / (0.1 * samples.k_t + 0.9))
    assert samples.ground_albedo.to_numpy() == pytest.approx(samples.cell / samples.ghi)


@pytest.mark.parametrize(
    ("change", "flag"),
    [
        ({"ghi": 1900.0}, "ghi:impossible"),
        ({"ghi": -5.0}, "ghi:impossible"),
        ({"dhi": 800.0}, "dhi:rare"),
        ({"dni": 500.0}, "ghi:closure"),
        ({"ghi": 200.0, "dhi": 230.0, "dni": 0.0}, "dhi:above_global"),
        ({"ghi": 720.0, "dhi": 650.0}, "dhi:unshaded"),
    ],
)
def test_a_flagged_irradiance_is_kept_and_is_not_clear(tmp_path, change, flag):
    sky = clear_sky()
    sky.loc[sky.index[-1], list(change)] = list(change.values())
    samples = tagged(station(tmp_path, **DNI), sky)
    assert flag in samples["flags"].iloc[-1].split()
    assert samples[list(change)].iloc[-1].to_dict() == change
    assert samples.clear_sky.iloc[-2] == 1
    assert samples.clear_sky.iloc[-1] != 1 or flag == "ghi:impossible"


def test_weather_out_of_range_makes_no_tag(tmp_path):
    samples = tagged(station(tmp_path), clear_sky().assign(temp_air=85.0))
    assert samples["flags"].str.contains("temp_air:out_of_range").all()
    assert samples.precipitable_water.isna().all()


def test_a_frozen_pyranometer_is_stuck_within_minutes_and_its_spare_takes_over(tmp_path):
    sky = clear_sky("2024-10-18T16:00Z").assign(second=lambda sky: sky.ghi)
    sky.loc[sky.index[20] :, "ghi"] = sky.ghi.iloc[20]
    samples = tagged(station(tmp_path, second={"quantity": "ghi", "spare_for": "ghi"}), sky)
    assert (samples["flags"] == "ghi:spare ghi:stuck").tolist()[20:] == [False] * 10 + [True] * 30
    assert samples.beam_normal.iloc[30:].to_numpy() == pytest.approx(sky.dni.iloc[30:], rel=1e-4)


def test_two_equal_ten_minute_means_are_not_stuck(tmp_path):
    sky = clear_sky("2024-10-18T16:00Z", step_s=600)
    sky.iloc[3, 0] = sky.ghi.iloc[2]
    assert not tagged(station(tmp_path), sky)["flags"].str.contains("stuck").any()


def test_fog_and_a_pyrheliometer_under_cloud_are_not_stuck_but_a_thermometer_is(tmp_path):
    sky = clear_sky(minutes=30 * 60, step_s=600).assign(relative_humidity=100.0, dni=0.0, temp_air=12.0)
    flags = tagged(station(tmp_path, **DNI), sky)["flags"]
    assert not flags.str.contains("humidity:stuck|dni:stuck").any()
    assert flags.str.contains("temp_air:stuck").tolist() == [index >= 36 for index in range(len(sky))]


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    stand, rng = station(tmp_path_factory.mktemp("stand")), np.random.default_rng(1)
    sky = clear_sky("2024-10-18T15:30Z", minutes=70, step_s=15)
    sky["ghi"] += rng.normal(0, 0.3, len(sky))
    sky.iloc[90:93, 0] *= 0.6
    sky.iloc[rng.choice(len(sky), 12), 2] = np.nan
    sky.iloc[220:, 0] = sky.ghi.iloc[220]
    return stand, sky, tagged(stand, sky)


@given(st.sets(st.integers(1, 279), max_size=12) | st.just(set(range(1, 280))))
def test_how_samples_are_batched_makes_no_difference(eventful, cuts):
    stand, sky, whole = eventful
    pipeline, rows = Pipeline(stand), []
    time_ms, values = sky.index.as_unit("ms").asi8, {name: sky[name].to_numpy() for name in stand.channels}
    for part in np.split(np.arange(len(sky)), sorted(cuts)):
        samples = pipeline.process(Readings(time_ms[part], final={name: all[part] for name, all in values.items()}))
        rows += [samples.row(index) for index in range(len(part))]
    assert [row["flags"] or "" for row in rows] == whole["flags"].tolist()
    for column in ("clear_sky", "beta", "k_t"):
        assert np.array([row[column] for row in rows], float) == pytest.approx(whole[column], nan_ok=True)
    assert set(whole.clear_sky.dropna()) == {0, 1}


@given(st.lists(st.sets(st.sampled_from(["a:stuck", "a:rare", "b:timeout", "c:spare"])), min_size=1))
def test_flags_survive_their_text(sets):
    cells = [" ".join(sorted(flags)) or None for flags in sets]
    assert encode_flags(decode_flags(cells), len(cells)) == cells
