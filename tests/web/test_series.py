import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.store.database import open_database
from daq.times import DAY_MS, HOUR_MS, parse_time
from daq.web.data.catalog import load_catalog
from daq.web.data.series import is_gap, load_series, with_gaps
from daq.web.figures.timelines import band, series_traces
from daq.web.spans import Span
from daq.web.zone import Zone
from tests.support.dashboard import store
from tests.support.stands import make_stand

START_MS = parse_time("2025-06-21T04:00Z")


@given(st.sampled_from([1000, 60_000, HOUR_MS]), st.integers(0, 40), st.integers(1, 500), st.integers(0, 40))
def test_one_hole_in_even_times_is_the_one_gap(spacing_ms, before, missing, after):
    time_ms = np.delete(np.arange(before + 2 + missing + after + 2), slice(before + 2, before + 2 + missing))
    assert np.flatnonzero(is_gap(time_ms * spacing_ms, 1000)).tolist() == [before + 1]


def test_the_change_to_the_night_interval_is_no_gap():
    assert not is_gap(np.cumsum([1000] * 20 + [60_000] * 20 + [1000] * 20), 1000).any()


def test_a_run_of_missing_values_becomes_one_break():
    steps = pd.DataFrame({"mean": [np.nan, 1, np.nan, np.nan, 2, 3]}, index=np.arange(6) * 1000)
    assert with_gaps(steps, 1000).index.tolist() == [1000, 2000, 4000, 5000]


def test_a_band_is_not_filled_across_a_gap():
    trace = band(list("abcde"), pd.Series([1, 2, np.nan, 4, 5]), pd.Series([6, 7, np.nan, 8, 9]), "#000000")
    assert trace["x"] == [*"abba", None, *"deed", None]
    assert trace["y"] == [6, 7, 2, 1, None, 8, 9, 5, 4, None]


def test_a_value_between_two_gaps_gets_a_dot(tmp_path):
    frame = pd.DataFrame({"mean": [1, 2, np.nan, 7, np.nan, 3, 4]}, index=np.arange(7) * 1000)
    *_, dots = series_traces(Zone(make_stand(tmp_path, "archive")), "ghi", frame, "#000000")
    assert (dots["mode"], dots["y"]) == ("markers", [7])


def test_wall_times_follow_daylight_saving(tmp_path):
    zone = Zone(make_stand(tmp_path, "archive", site={"timezone": "Europe/Warsaw"}))
    times_ms = [parse_time("2025-03-30T00:30Z"), parse_time("2025-03-30T01:30Z")]
    assert zone.axis(times_ms) == ["2025-03-30T01:30", "2025-03-30T03:30"]
    assert [zone.parse("2025-03-30T01:30"), zone.parse("2025-03-30T01:30Z")] == times_ms


@pytest.fixture
def database(tmp_path, database_url):
    channels = {"vane": {"quantity": "wind_direction"}, "gauge": {"quantity": "rain"}}
    stand = make_stand(tmp_path, "archive", database={"url": database_url}, channels=channels)
    with open_database(stand, write=True) as database:
        yield database


def means(database, table, name, rows, length_ms):
    store(database, table, *({"time_ms": START_MS + 60_000 * n, **row} for n, row in enumerate(rows)))
    series = load_series(database, [load_catalog(database)[name]], Span(START_MS, START_MS + length_ms))
    return series.frames[name]["mean"].tolist()


@pytest.mark.parametrize(("directions", "mean"), [((350, 20), 5), ((170, 200), 185)])
def test_directions_average_on_the_circle(database, directions, mean):
    assert means(database, "record", "vane", [{"vane": one} for one in directions], 7 * DAY_MS) == [mean]


def test_rain_is_summed(database):
    assert means(database, "record", "gauge", [{"gauge": 0.5}] * 3, 7 * DAY_MS) == [1.5]


def test_records_stand_in_for_deleted_samples(database):
    assert means(database, "record", "ghi", [{"ghi": 5}, {"ghi": 6}], HOUR_MS) == [5, 6]


def test_a_spoiled_sample_is_a_gap(database):
    rows = [{"ghi": 500, "flags": flags} for flags in (None, "dhi:dark ghi:stuck", "spare_ghi:stuck ghi:rare")]
    np.testing.assert_equal(means(database, "sample", "ghi", rows, HOUR_MS), [500, np.nan, 500])
