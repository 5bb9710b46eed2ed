import io
import logging

import pytest

from daq.daemon.logs import LineHandler


class Log(logging.Logger):
    def __init__(self, journal=True):
        super().__init__("test")
        self.now_s, self.stream = 0.0, io.StringIO()
        self.handler = LineHandler(self.stream, journal=journal, now_s=lambda: self.now_s)
        self.addHandler(self.handler)

    @property
    def lines(self):
        return self.stream.getvalue().splitlines()


def test_the_journal_gets_syslog_priorities_and_no_time():
    log = Log()
    log.info("one")
    log.warning("two")
    log.error("three\n<0>four\x1b[2J")
    assert log.lines == ["<6>one", "<4>two", "<3>three | <0>four?[2J"]


def test_a_terminal_gets_utc_and_the_level():
    log = Log(journal=False)
    log.warning("one")
    assert log.lines[0][19:] == "Z WARNING one"


def test_a_traceback_is_one_line_without_secrets():
    log = Log()
    try:
        raise OSError("postgresql://lab:hunter2@db/pv and https://chat.example/hooks/k3y")
    except OSError:
        log.exception("failed")
    (line,) = log.lines
    assert "Traceback" in line
    assert "hunter2" not in line
    assert "k3y" not in line


def test_a_repeating_fault_is_one_line_and_then_a_count():
    log = Log()
    for log.now_s in range(601):
        log.warning("adc: no reply after %d ms", 500 + log.now_s)
    assert log.lines == ["<4>adc: no reply after 500 ms", "<4>adc: no reply after 1099 ms [599 more times in 10 min]"]
    log.handler.close()
    assert "[once more" in log.lines[2]


def test_a_day_of_one_fault_is_a_few_lines_and_it_is_news_again_after_a_pause():
    log = Log()
    for log.now_s in range(0, 86_400, 60):
        log.warning("fault")
    assert len(log.lines) < 12
    for log.now_s in (200_000, 300_000):
        log.handler.write_counts()
    log.warning("fault")
    assert log.lines[-1] == "<4>fault"


@pytest.mark.parametrize("names", [("adc1", "adc2"), ("adc-1", "adc-2"), ("1", "2")])
def test_two_instruments_are_two_faults(names):
    log = Log()
    for name in names:
        log.warning("%s: no reply", name)
    assert len(log.lines) == 2
