import socket
import uuid

import pytest

from daq.daemon.notify import Notifier


@pytest.fixture
def heard(monkeypatch):
    name = uuid.uuid4().hex
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "60000000")
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        listener.settimeout(60)
        yield lambda: listener.recv(4096).decode()


def test_the_watchdog_allows_for_two_night_ticks_and_tightens_at_dawn(heard):
    notifier = Notifier()
    for interval_s in (3600, 3600, 1):
        notifier.expect_ticks(interval_s)
    assert [heard(), heard()] == ["WATCHDOG_USEC=7260000000", "WATCHDOG_USEC=62000000"]


def test_no_watchdog_is_set_where_the_unit_has_none_and_a_status_stays_one_line(heard, monkeypatch):
    monkeypatch.delenv("WATCHDOG_USEC")
    notifier = Notifier()
    notifier.expect_ticks(1)
    notifier.status("down\nREADY=1")
    assert heard() == "STATUS=down READY=1"


def test_a_listener_that_does_not_read_holds_up_nothing(heard):
    notifier = Notifier()
    for number in range(2000):
        notifier.status(str(number))
    assert heard() == "STATUS=0"
