import json

import pytest

from daq.errors import RunError
from tests.support.commands import invoke
from tests.support.stands import write_stand
from tests.support.sunlight import POA, clear_sky, filled, sky_stand


@pytest.fixture(scope="module")
def stand_path(tmp_path_factory):
    stand = sky_stand(tmp_path_factory.mktemp("sky"), channels={"poa": POA, "second": {"quantity": "ghi"}})
    sky = clear_sky("2025-10-18T08:00", 33)
    with filled(stand, sky.assign(second=sky["ghi"] / 1.03)):
        return stand.path


def shown(*arguments):
    return invoke(*arguments).stdout


def test_a_partial_sum_is_marked(stand_path):
    whole, partial = (line for line in shown("summary", stand_path).splitlines() if "2025-10-1" in line)
    assert ("*" in whole, "*" in partial) == (False, True)
    assert "1 of 365" in shown("summary", stand_path, "--by", "year")
    assert "1.5-1.8" in shown("summary", stand_path, "--by", "airmass")
    rows = json.loads(shown("summary", stand_path, "--json", "--from", "2025-10-19"))["rows"]
    assert [(row["time"], row["day_type"], row["complete"]) for row in rows] == [("2025-10-19T07:24:00Z", None, 0)]


@pytest.mark.parametrize("by", ["day", "month", "airmass"])
def test_a_span_without_data_says_so(stand_path, by):
    assert "No daylight" in shown("summary", stand_path, "--by", by, "--to", "2020-01-01")


def test_planes(stand_path):
    assert "poa: no verdict before 10 clear days" in shown("planes", stand_path)
    assert shown("planes", stand_path, "--to", "2020-01-01").count("No figure") == 2
    assert len(json.loads(shown("planes", stand_path, "--json"))["transposition"]) == 3


def test_calibrate(stand_path):
    line = "calibrations = [{ since = 2025-10-20, scale = 1.03 }]"
    assert shown("calibrate", stand_path, "pyranometer", "second").splitlines()[-1] == line
    assert json.loads(shown("calibrate", stand_path, "pyranometer", "second", "--json"))["line"] == line
    with pytest.raises(RunError, match="no figure"):
        shown("calibrate", stand_path, "pyranometer", "second", "--to", "2020-01-01")


def test_plan_needs_no_data(tmp_path):
    path = write_stand(tmp_path)
    text = shown("plan", path, "--from", "2025-06-01", "--to", "2025-08-01")
    assert all(part in text for part in ("61 days", "America/Phoenix", "2025-07-15", "Shadow ring of dhi"))
    document = json.loads(shown("plan", path, "--from", "2025-06-01", "--to", "2025-06-02", "--json"))
    assert (len(document["windows"]), len(document["ring"])) == (3, 1)
