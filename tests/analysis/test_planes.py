import numpy as np
import pandas as pd
import pvlib
import pytest

from daq.analysis.sky.expected import expected_clear_sky
from daq.analysis.sky.planes import load_transposition
from daq.analysis.sky.soiling import load_clear_sky_ratios, load_soiling, soiling_check
from tests.support.sunlight import POA, TUCSON, clear_sky, filled, on_rack, sky_stand


def test_each_model_is_compared_month_by_month_as_pvlib_would(tmp_path):
    sky = clear_sky("2025-10-31T07:30", 48, "5min")
    with filled(sky_stand(tmp_path, channels={"poa": POA}), sky) as database:
        found = load_transposition(database).set_index(["month", "model"])
    october = sky[:"2025-11-01T07:00Z"].query("zenith <= 85")
    isotropic_pct = 100 * (on_rack(october, "isotropic").sum() / october["poa"].sum() - 1)
    assert found.loc[("2025-10", "liu-jordan"), "bias_pct"] == pytest.approx(isotropic_pct, abs=0.02)
    assert found.loc[("2025-10", "klucher"), "measured_kwh_m2"] == pytest.approx(october["poa"].sum() / 12_000)
    assert found.loc[("2025-11", "klucher"), "rmse_pct"] < 0.02 < found.loc[("2025-11", "temps-coulson"), "bias_pct"]


def test_without_a_diffuse_sensor_the_split_is_erbs_and_says_so(tmp_path):
    sky = clear_sky("2025-10-18T16:00", 6, "10min")
    split = pvlib.irradiance.erbs(sky["ghi"], sky["zenith"], sky.index)
    sky["poa"] = on_rack(sky.assign(dni=split["dni"], dhi=split["dhi"]), "klucher")
    with filled(sky_stand(tmp_path, channels={"poa": POA, "dhi": None}), sky) as database:
        klucher = load_transposition(database).set_index("model").loc["klucher"]
    assert (klucher["diffuse"], klucher["bias_pct"]) == ("estimated", pytest.approx(0, abs=0.05))


def test_the_expected_sky_is_pvlibs(tmp_path):
    sky = clear_sky("2025-10-18T07:00", 24, "20min").query("zenith < 88 or zenith > 90")
    found = expected_clear_sky(sky_stand(tmp_path), sky.index.as_unit("ms").asi8, beta=0.04, water_cm=1.4)
    expected = sky[["ghi", "dhi", "dni", "poa"]].to_numpy()
    assert found[["ghi", "dhi", "dni", "poa_rack"]].to_numpy() == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("dirty", "clean"), [("poa", "ghi"), ("ghi", "poa")])
def test_a_dirty_dome_is_named(tmp_path, dirty, clean):
    sky = clear_sky("2025-10-10T18:30", 0.75, days=10)
    sky.loc["2025-10-15":, dirty] *= 0.93
    with filled(sky_stand(tmp_path, channels={"poa": POA, "dni": {"quantity": "dni"}, "dhi": None}), sky) as database:
        checks = load_soiling(database).set_index("channel")
    assert checks.loc[dirty, "verdict"].startswith("reads low")
    assert checks.loc[dirty, "change_pct"] == pytest.approx(-7, abs=0.3)
    assert checks.loc[clean, "verdict"].startswith("no change")


@pytest.mark.parametrize("loss", [0.0, 0.02])
def test_drift_is_told_from_the_seasons(loss):
    dates = pd.date_range("2023-01-01", periods=300, freq="3D")
    years = np.arange(300) * 3 / 365
    ratio = (1 - loss) ** years * (1 + 0.04 * np.cos(2 * np.pi * years)) + np.random.default_rng(1).normal(
        0, 0.005, 300
    )
    days = pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "channel": "poa", "ratio": ratio, "turbidity": "measured"})
    check = soiling_check(days).iloc[0]
    assert abs(check["drift_pct_per_year"] + 100 * loss) < check["drift_interval_pct"] < 0.4
    assert check["verdict"].startswith("reads low" if loss else "no change")
    assert np.isnan(soiling_check(days[:100]).iloc[0]["drift_pct_per_year"])


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("tucson-2018-10-18", TUCSON),
        ("alamosa-2016-01-01", {"latitude": 37.70, "longitude": -105.92, "elevation_m": 2317}),
        ("cachoeira-2017-07-17", {"latitude": -22.69, "longitude": -45.006, "elevation_m": 574}),
    ],
)
def test_well_kept_stations_read_what_is_expected(tmp_path, reference_data, name, site):
    sky = pd.read_csv(reference_data / "sky" / f"{name}.csv", index_col="time", parse_dates=True)
    with filled(sky_stand(tmp_path, site, {"dni": {"quantity": "dni"}}), sky) as database:
        ratios = load_clear_sky_ratios(database)
    assert list(ratios["ratio"]) == [pytest.approx(1, abs=0.07)]
