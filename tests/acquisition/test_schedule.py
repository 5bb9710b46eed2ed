"""APScheduler itself, with the system's clock stepped under it."""

import datetime as dt
import time

import numpy as np
import pytest

from daq.acquisition.clock import Clock
from daq.acquisition.schedule import LiveSchedule
from daq.acquisition.ticks import TickPlan
from tests.support.running import wait_until
from tests.support.stands import make_stand


@pytest.mark.parametrize("step_s", [-3600, 3652 * 86_400])
def test_ticks_go_on_after_a_step_with_no_pause_and_no_burst(tmp_path, monkeypatch, step_s):
    error_s, ticks_ms = 0, []

    class Stepped(Clock):
        def now_s(self):
            return time.time() + error_s

    class SteppedDatetime(dt.datetime):
        @classmethod
        def now(cls, tz=None):
            return dt.datetime.fromtimestamp(time.time() + error_s, tz)

    monkeypatch.setattr("apscheduler.schedulers.base.datetime", SteppedDatetime)
    plan = TickPlan(make_stand(tmp_path, sampling={"interval_s": 0.1}))
    with LiveSchedule(plan, Stepped(), ticks_ms.append) as schedule:
        wait_until(lambda: len(ticks_ms) >= 2)
        error_s, before = step_s, len(ticks_ms)
        wait_until(lambda: schedule.mind_clock() or len(ticks_ms) >= before + 4)
    steps_ms = np.diff(ticks_ms)
    assert not (np.array(ticks_ms) % 100).any()
    assert steps_ms.all()
    assert steps_ms[np.abs(steps_ms) > 100_000] == pytest.approx([step_s * 1000], abs=100_000)
