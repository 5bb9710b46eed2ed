from hypothesis import given
from hypothesis import strategies as st

from daq.alerts.active import Alert
from daq.alerts.tracker import Tracker
from daq.config.alerts import AlertSettings

KEY = ("instrument_down", "adc")


def changes_over(verdicts, active=(), **settings):
    """One verdict a minute. Returns the minute of each change, and whether it is a start."""
    tracker = Tracker(AlertSettings(**settings), active)
    return [
        (minute, change.started)
        for minute, verdict in enumerate(verdicts)
        for change in tracker.update({KEY: verdict}, minute * 60_000, minute * 60.0)
    ]


def test_a_fault_starts_after_two_minutes_and_ends_after_ten():
    assert changes_over(["down"] * 30 + [False] * 30) == [(2, True), (40, False)]


def test_a_blip_is_no_alert():
    assert changes_over((["down"] * 2 + [False] * 30) * 10) == []


def test_a_fault_that_comes_and_goes_is_one_alert():
    assert [started for _, started in changes_over((["down"] * 2 + [False] * 2) * 100)] == [True]


def test_an_alert_from_the_last_run_neither_starts_again_nor_ends_for_want_of_evidence():
    assert changes_over([None] * 600 + ["down"] * 60, [Alert(*KEY, 0, "down")]) == []


def test_what_is_switched_off_or_removed_ends():
    active = [Alert(*KEY, 0, "down")]
    assert changes_over(["down"] * 60, active, off=["instrument_down"]) == [(0, False)]
    assert [change.started for change in Tracker(AlertSettings(), active).update({}, 0, 0)] == [False]


@given(st.lists(st.tuples(st.sampled_from(["down", False, None]), st.integers(1, 20)), max_size=30))
def test_starts_and_ends_alternate_and_are_never_close(runs):
    changes = changes_over([verdict for verdict, length in runs for _ in range(length)])
    assert [started for _, started in changes] == [index % 2 == 0 for index in range(len(changes))]
    assert all(end - start >= 10 for (start, _), (end, _) in zip(changes[::2], changes[1::2], strict=False))
