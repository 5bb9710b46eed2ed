"""Awkward dates and wrong clocks, through the real daemon."""

import json
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from daq.daemon.daemon import Daemon
from daq.daemon.overview import read_overview
from daq.simulation.stepping import run_for
from daq.store.database import open_database
from daq.store.queries import time_span
from daq.times import parse_time
from simulators.faults import Fault
from tests.support.running import NO_SKY_GATE, run, running, seconds
from tests.support.stands import make_stand, simulated, stored

TEN_YEARS_S = 3652 * 86_400


def misdated(stand):
    with closing(sqlite3.connect(stand.sqlite_path)) as connection:
        return [json.loads(text) for (text,) in connection.execute("SELECT readings FROM misdated")]


def messages(stand, kind):
    return " | ".join(stored(stand, "events").query("kind == @kind").message)


@pytest.mark.parametrize(
    ("start", "site"),
    [
        pytest.param("2025-03-30T00:00Z", {"timezone": "Europe/Warsaw"}, id="summer time begins"),
        pytest.param("2025-10-26T00:00Z", {"timezone": "Europe/Warsaw"}, id="summer time ends"),
        pytest.param("2028-02-28T23:00Z", {}, id="leap day"),
        pytest.param("2025-12-31T23:00Z", {}, id="new year"),
        pytest.param("2025-06-21T06:30Z", {"latitude": 89.9}, id="polar day"),
        pytest.param("2025-12-21T18:30Z", {"latitude": 80}, id="polar night"),
        pytest.param("2025-06-21T11:00Z", {"latitude": 23.4375, "longitude": 0.46}, id="sun at the zenith"),
    ],
)
def test_stamps_are_even_and_unique(tmp_path, monkeypatch, start, site):
    monkeypatch.setenv("TZ", site.get("timezone", "UTC"))
    stand = make_stand(tmp_path, site=site, sampling={"interval_s": 120})
    run(stand, 7200, start)
    samples = stored(stand, "samples")
    assert np.diff(seconds(samples)).tolist() == [120] * 59
    assert samples[["ghi", "solar_zenith", "solar_azimuth"]].notna().all().all()
    assert not np.isinf(samples.select_dtypes("number")).any().any()


def test_ticks_thin_out_at_night_with_no_gap(tmp_path):
    stand = make_stand(tmp_path, sampling={"interval_s": 30, "night_interval_s": 300})
    run(stand, 3 * 3600, "2025-10-19T00:00Z")
    samples = stored(stand, "samples")
    steps = np.diff(seconds(samples))
    assert set(steps[samples.solar_zenith[:-1] < 92]) == {30}
    assert set(steps[samples.solar_zenith[:-1] > 95]) == {300}
    assert messages(stand, "gap") == ""


def test_a_step_back_overwrites_nothing_and_restarts_the_windows(tmp_path):
    stand = make_stand(tmp_path, gates=NO_SKY_GATE, sweeps={"every_s": 20})
    with running(stand) as (daemon, rig):
        start_s = daemon.clock.now_s()
        run_for(daemon, rig, 132)
        daemon.writer.flush(60)
        before = stored(stand, "samples")
        daemon.clock.step(-120)
        run_for(daemon, rig, 150)
    samples, sweeps = stored(stand, "samples"), stored(stand, "sweeps")
    assert samples[:132].equals(before)
    assert set(np.diff(seconds(samples))) == {1}
    assert len(misdated(stand)) == 120
    assert "stepped back by 2 min" in messages(stand, "clock")
    assert (seconds(sweeps) - start_s).tolist()[-2:] == [130, 150]
    assert sweeps.reason.iloc[-2] == "the clock was stepped"


@pytest.mark.parametrize(("step_s", "restart"), [(TEN_YEARS_S, False), (TEN_YEARS_S, True), (86_400, False)])
def test_a_leap_forward_makes_no_burst_and_is_taken_back_with_the_clock(tmp_path, step_s, restart):
    stand = make_stand(tmp_path, gates=NO_SKY_GATE)
    with simulated(stand) as (clock, rig):
        with Daemon(rig.stand, clock, "simulated") as daemon:
            run_for(daemon, rig, 5)
            clock.step(step_s)
            run_for(daemon, rig, 20)
            daemon.writer.flush(60)
            assert np.diff(seconds(stored(stand, "samples"))).tolist() == [1] * 4 + [step_s + 1] + [1] * 19
            if not restart:
                clock.step(-step_s)
                run_for(daemon, rig, 5)
        if restart:
            clock.step(-step_s)
            with Daemon(rig.stand, clock, "simulated") as daemon:
                run_for(daemon, rig, 5)
    assert np.diff(seconds(stored(stand, "samples"))).tolist() == [1] * 4 + [21] + [1] * 4
    assert len(misdated(stand)) == 20
    assert stored(stand, "sweeps").status.tolist() == ["rejected"]
    assert stored(stand, "records").samples.tolist() == [10]
    assert "stepped forward" in messages(stand, "clock")
    assert messages(stand, "gap") == (
        "no samples from 2025-10-18T19:00:05Z until 2025-10-18T19:00:25Z: the clock was wrong"
    )
    overview = read_overview(stand, 0)
    assert (overview.problems, overview.last_sweeps) == ([], {})


@pytest.mark.parametrize("behind_s", [3600, 1_760_814_000])
def test_a_boot_in_the_past_stores_no_sample_and_says_why(tmp_path, behind_s):
    stand = make_stand(tmp_path, gates=NO_SKY_GATE)
    with simulated(stand) as (clock, rig):
        with Daemon(rig.stand, clock, "simulated") as daemon:
            run_for(daemon, rig, 5)
        clock.step(-behind_s)
        with Daemon(rig.stand, clock, "simulated") as daemon:
            run_for(daemon, rig, 30)
            daemon.writer.flush(60)
            assert "before the newest sample" in read_overview(stand, clock.now_ms()).problems[0]
            assert stored(stand, "sweeps").empty
            clock.step(behind_s)
            run_for(daemon, rig, 5)
    assert np.diff(seconds(stored(stand, "samples"))).tolist() == [1] * 4 + [31] + [1] * 4
    assert stored(stand, "events").time.min() == stored(stand, "samples").time.min()
    assert [row["poa_raw"] > 900 for row in misdated(stand)] == [True] * 30
    assert messages(stand, "gap").endswith("the clock was wrong")


def test_an_operator_can_vouch_for_the_clock(tmp_path):
    stand = make_stand(tmp_path)
    run(stand, 5, "2025-11-18T19:00Z")
    with simulated(stand) as (clock, rig), Daemon(rig.stand, clock, "simulated", trust_clock=True) as daemon:
        run_for(daemon, rig, 5)
    assert set(stored(stand, "samples").time.dt.month) == {10}
    assert len(misdated(stand)) == 5


def test_what_a_wrong_clock_dated_is_never_the_latest(tmp_path, database_url):
    stand = make_stand(tmp_path, database={"url": database_url}, gates=NO_SKY_GATE, sweeps={"every_s": 10})
    run(stand, 20, "2025-10-18T18:00Z")
    run(stand, 45, "2025-11-18T19:00Z", faults=[Fault("nan", "poa", after_s=13, count=1)])
    with simulated(stand) as (clock, rig), Daemon(rig.stand, clock, "simulated", trust_clock=True) as daemon:
        run_for(daemon, rig, 5)
    sweeps = stored(stand, "sweeps")
    assert sweeps.status.tolist()[:3] == ["accepted", "rejected", "rejected"]
    assert sweeps.reason[1].startswith("the clock was wrong; the plane's irradiance was not known")
    assert sweeps.reason[2] == "the clock was wrong"
    swept_ms = parse_time("2025-10-18T18:00:10Z")
    assert read_overview(stand, 0).last_sweeps["mini"]["time"] == swept_ms
    with open_database(stand) as database:
        assert time_span(database, "sweeps") == (swept_ms, swept_ms)
    assert re.fullmatch(
        r"no samples from \S+T18:00:20Z until 2025-10-18T19:00:00\S+: the clock was wrong", messages(stand, "gap")
    )
