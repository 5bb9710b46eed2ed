"""Runs the daemon in real time until it is told to stop."""

import logging
import math

from daq.acquisition.clock import Clock
from daq.acquisition.schedule import LiveSchedule
from daq.config.advice import advice
from daq.config.stand import Stand
from daq.daemon.daemon import Daemon
from daq.daemon.signals import stop_on_signals
from daq.errors import InputError

log = logging.getLogger(__name__)

_MIND_CLOCK_S = 0.5


def run_service(stand: Stand, duration_s: float | None, *, trust_clock: bool = False) -> None:
    if not stand.instruments:
        raise InputError(f"{stand.path.name} has no [instruments] to run; fill its channels with `pvstand import`")
    stop, clock = stop_on_signals(), Clock()
    for line in advice(stand):
        log.warning("%s", line)
    daemon = Daemon(stand, clock, "simulated" if stand.database.simulated else "measured", trust_clock=trust_clock)
    with daemon, LiveSchedule(daemon.plan, clock, daemon.tick) as schedule:
        end_s = clock.monotonic_s() + (duration_s or math.inf)
        while (left_s := end_s - clock.monotonic_s()) > 0 and not stop.wait(min(left_s, _MIND_CLOCK_S)):
            schedule.mind_clock()
            if schedule.failure:
                raise schedule.failure
