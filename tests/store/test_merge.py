import json

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from daq.store.archive import recollect
from daq.store.database import open_database
from daq.store.merge import retag
from daq.store.queries import read_rows
from daq.store.upkeep.thinning import thin_samples
from daq.store.writes import Write
from daq.tagging.readings import Readings
from daq.times import DAY_MS, HOUR_MS, MINUTE_MS
from tests.support.stands import stored
from tests.support.storage import (
    NOON_MS,
    apply,
    archive_stand,
    fill,
    merge,
    part,
    sample_writes,
    sql,
    sweep_write,
    weather,
)


@pytest.fixture
def stand(tmp_path, database_url):
    return archive_stand(tmp_path, database_url)


@pytest.fixture
def database(stand):
    with open_database(stand, write=True) as database:
        yield database


def test_any_order_equals_one_batch(tmp_path, stand, database):
    readings, whole = weather(600), archive_stand(tmp_path / "whole")
    readings.raw["ghi"][100:110] = 300  # a cloud
    readings.raw["ghi"][200:] = 900  # a stuck sensor
    fill(whole, readings)
    cuts = [slice(0, 7), slice(7, 105), slice(105, 400, 2), slice(106, 400, 2), slice(400, 600)]
    pieces = [part(readings, rows, names) for rows in cuts for names in (["ghi"], list(readings.raw)[1:])]
    for index in np.random.default_rng(1).permutation(len(pieces)):
        merge(database, pieces[index])
    assert set(stored(whole, "samples")["clear_sky"].dropna()) == {0, 1}
    assert "ghi:stuck" in stored(whole, "samples")["flags"].iloc[-1]
    for table in ("samples", "records"):
        assert_frame_equal(stored(stand, table), stored(whole, table), rtol=1e-9)


def test_a_conflict_never_overwrites(stand, database):
    time_ms = NOON_MS + 1000 * np.arange(3)
    merge(database, Readings(time_ms, final={"ghi": np.array([800.0, 801, np.nan])}))
    counts = merge(database, Readings(time_ms, final={"ghi": np.array([800.0, 555, 802])}))
    assert (counts.unchanged, counts.conflicting, counts.stored) == (1, 1, 1)
    assert "stored as 801, not 555" in counts.first_conflict
    apply(database, *sample_writes(stand, weather(30, step_ms=1000)))
    assert stored(stand, "samples")["ghi"].round().tolist() == [800, 801, 802] + [900] * 27
    assert stored(stand, "samples")["dhi"].notna().all()


def test_raw_readings_outlive_calibrations_and_removed_channels(tmp_path, database_url, stand):
    readings = weather(12)
    fill(stand, readings)
    before = stored(stand, "records")
    scaled = {"calibrations": [{"since": "2020-01-01", "scale": 1.1}]}
    for channels, factor in (({"ghi": scaled, "pressure": None}, 1.1), ({"pressure": None}, 1)):
        changed = archive_stand(tmp_path, database_url, channels=channels)
        with open_database(changed, write=True) as database, database.transaction(write=True) as connection:
            assert retag(database, connection, NOON_MS, NOON_MS + HOUR_MS) == 12
        samples = stored(changed, "samples", columns=["ghi", "ghi_raw", "pressure", "pressure_raw"])
        assert samples["ghi"].tolist() == pytest.approx(factor * readings.raw["ghi"])
        assert samples["ghi_raw"].tolist() == readings.raw["ghi"].tolist()
        assert samples["pressure"].tolist() == samples["pressure_raw"].tolist() == readings.raw["pressure"].tolist()
        assert stored(changed, "records")["pressure"].equals(before["pressure"])


def test_records_take_winds_vector_mean_and_rains_sum(tmp_path, database_url):
    channels = {name: {"quantity": name} for name in ("wind_direction", "wind_speed", "rain")}
    stand = archive_stand(tmp_path, database_url, channels=channels)
    raw = {"wind_direction": [350, 30, 0, 90], "wind_speed": [2, 2, 3, 4], "rain": [0.2, 0.4, np.nan, 0.1]}
    time_ms = NOON_MS + 30_000 * np.arange(4)
    fill(stand, Readings(time_ms, {name: np.array(values, dtype=float) for name, values in raw.items()}))
    records = stored(stand, "records")
    assert records["wind_direction"].tolist() == pytest.approx([10, 53.1301])  # a 3-4-5 triangle
    assert records["rain"].tolist() == pytest.approx([0.6, 0.1])
    assert records["rain_count"].tolist() == [2, 1]


def test_records_that_a_crash_left_open_are_closed(stand, database):
    writes = sample_writes(stand, weather(20))
    apply(database, *writes[:3], Write("records", {"start_ms": NOON_MS, "end_ms": NOON_MS + MINUTE_MS}))
    apply(database, *writes[3:], sweep_write(NOON_MS), Write("state", {"key": "k", "value": [1]}))
    past = recollect(database)
    assert (past.newest_ms, past.last_sweep_ms, past.state) == (NOON_MS + 190_000, {}, {"k": [1]})
    assert past.history.raw["ghi"].tolist() == weather(20).raw["ghi"].tolist()
    apply(database, Write("records", {"start_ms": None, "end_ms": past.newest_ms + 1}))
    assert stored(stand, "records")["samples"].tolist() == [6, 6, 6, 2]


def test_set_aside_keeps_the_readings_and_mends_the_last_record(stand, database):
    readings = weather(20)
    merge(database, readings)
    sweeps = [sweep_write(NOON_MS), sweep_write(NOON_MS + 100_000)]
    apply(database, *sweeps, Write("set_aside", {"start_ms": NOON_MS + 80_001}))
    assert len(stored(stand, "samples")) == 9
    assert stored(stand, "records")["samples"].tolist() == [6, 3]
    assert stored(stand, "sweeps")["status"].tolist() == ["accepted", "rejected"]
    kept = [json.loads(text)["ghi_raw"] for (text,) in sql(database, "SELECT readings FROM misdated ORDER BY time_ms")]
    assert kept == readings.raw["ghi"][9:].tolist()


def test_thinning_leaves_records_and_sweeps_and_nothing_undoes_them(tmp_path, database_url, stand, database):
    days = [weather(12, NOON_MS + day * DAY_MS) for day in range(4)]
    apply(database, *sample_writes(stand, days[0]), sweep_write(NOON_MS))  # These have no records yet.
    for readings in days[1:]:
        merge(database, readings)
    ten_years_on_ms = NOON_MS + 3650 * DAY_MS
    assert thin_samples(database, 2, ten_years_on_ms) == 24
    assert thin_samples(database, 2, ten_years_on_ms) == 0
    records = stored(stand, "records")
    assert records["samples"].tolist() == [6] * 8
    assert (len(stored(stand, "samples")), len(stored(stand, "curves"))) == (24, 3)

    counts = merge(database, part(weather(18), slice(3, None), ["ghi"]))
    assert (counts.conflicting, counts.stored) == (9, 6)
    assert "thinned" in counts.first_conflict
    longer = archive_stand(tmp_path, database_url, sampling={"record_s": 600})
    with open_database(longer, write=True) as other, other.transaction(write=True) as connection:
        retag(other, connection, NOON_MS + HOUR_MS, ten_years_on_ms)
    assert [row["samples"] for row in read_rows(database, "records")] == [6, 6, 6, 6, 6, 12, 12]
    assert stored(stand, "records")["ghi"][:2].equals(records["ghi"][:2])
