"""The rules on stations' own data, whose faults their descriptions name."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from daq.config.loading import parse_stand
from daq.times import format_time
from tests.support.alerts import replay
from tests.support.skies import SITES

WITH_BEAM, WITHOUT_BEAM = ("ghi", "dhi", "dni", "temp_air"), ("ghi", "dhi", "temp_air")
BOTH = pytest.mark.parametrize("channels", [WITH_BEAM, WITHOUT_BEAM], ids=["dni", "no-dni"])


def changes_in(folder, name, channels, sign=1, every=1):
    latitude, longitude, elevation_m = SITES[name.split("-")[0]]
    text = f'[site]\nname = "s"\nlatitude = {latitude}\nlongitude = {sign * longitude}\nelevation_m = {elevation_m}\n'
    text += "".join(f'[channels.{channel}]\nquantity = "{channel}"\n' for channel in channels)
    stand = replace(parse_stand(text, folder / "stand.toml"), sources=dict.fromkeys(channels))
    sky = pd.read_csv(folder / "sky" / f"{name}.csv")[::every]
    time_ms = pd.to_datetime(sky["time"]).dt.as_unit("ms").astype("int64").to_numpy()
    return replay(stand, time_ms, {channel: sky[channel].to_numpy(np.float64) for channel in channels})


@BOTH
def test_a_misaligned_shade_is_one_alert_that_outlasts_the_afternoon(reference_data, channels):
    (change,) = changes_in(reference_data, "cachoeira-2017-07-10", channels)
    assert (change.alert.source, change.started) == ("ring_misaligned:dhi", True)
    assert "2017-07-10T13" < format_time(change.time_ms) < "2017-07-10T15"


def test_sensors_that_stick_at_zero_are_one_alert_each_over_several_nights(reference_data):
    changes = changes_in(reference_data, "lyngby-2025-03-27", WITH_BEAM)
    assert {(change.alert.kind, change.started) for change in changes} == {("sensor_stuck", True)}
    subjects = [change.alert.subject for change in changes]
    assert subjects.count("ghi") == subjects.count("dhi") == 1


@BOTH
@pytest.mark.parametrize(
    "name", ["tucson-2018-10-18", "alamosa-2016-01-01", "desert-rock-2024-02-17", "cachoeira-2017-07-17"]
)
def test_sound_days_raise_nothing(reference_data, name, channels):
    assert changes_in(reference_data, name, channels) == []


@pytest.mark.parametrize("name", ["qiqihar-2024-01", "qiqihar-2024-07"])
def test_sound_months_raise_nothing(reference_data, name):
    assert changes_in(reference_data, name, WITHOUT_BEAM, every=3) == []


@pytest.mark.parametrize("name", ["tucson-2018-10-18", "cachoeira-2017-07-17", "lyngby-2025-03-27"])
def test_the_wrong_sign_is_named_far_from_greenwich_and_near_it(reference_data, name):
    changes = changes_in(reference_data, name, WITHOUT_BEAM, sign=-1)
    (change,) = [change for change in changes if change.alert.kind == "longitude_wrong"]
    assert f"wrong sign: {SITES[name.split('-')[0]][1]:g} would fit" in change.text
