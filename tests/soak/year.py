"""The reference stand for days on end, through faults, restarts and PostgreSQL outages."""

import os
import random
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from daq.alerts.watch import attach
from daq.daemon.daemon import Daemon
from daq.daemon.housekeeping import Housekeeping
from daq.simulation.fault_file import fault_targets
from daq.simulation.virtual import run_for
from simulators.fault_schedule import random_faults
from tests.support.stands import make_stand

START = "2025-01-01"
DAY_S, HOUR_S = 86_400, 3600
SAMPLING = {"interval_s": 60, "night_interval_s": 600, "record_s": 600}
_TIMEOUTS_S = {"field_bus": 0.06, "gateway": 0.06, "mast": 0.06, "bench": 0.2}


@dataclass
class History:
    """What was done to the stand, and what it cost."""

    faults: int = 0
    restarts: int = 0
    outages: int = 0
    outage_h: float = 0.0
    resources: list = field(default_factory=list)
    """For each day: resident MiB, descriptors and threads, of the daemon and the simulators together."""
    wall_s: float = 0.0


def soak_stand(folder, url):
    """A reply that never comes costs real time, so the timeouts are short, and so is the sweep that they allow for."""
    links = {name: {"timeout_s": timeout_s} for name, timeout_s in _TIMEOUTS_S.items()}
    quick = {"smu": {"nplc": 0.02}}
    return make_stand(folder, database={"url": url}, sampling=SAMPLING, links=links, instruments=quick)


def bad_luck(stand, days, seed, per_day):
    return random_faults(fault_targets(stand), days * DAY_S, seed=seed, per_day=per_day)


def live_through(rig, clock, cluster, days, seed, every_days, on_day=lambda day: None):
    """In each span of `every_days` the daemon stops once for up to three hours, and the server goes away once."""
    rng, history, started_s, period_h = random.Random(seed), History(), time.monotonic(), round(every_days * 24)
    restarts, outages = {}, {}
    for first_h in range(0, days * 24, period_h):
        restarts[first_h + rng.randrange(1, period_h)] = rng.uniform(60, 3 * HOUR_S)
        begins_h = first_h + rng.randrange(1, period_h // 2)
        outages[begins_h] = (rng.choice([cluster.stop, cluster.kill, cluster.freeze]), rng.randrange(1, period_h // 2))
    start_s, back_h = clock.now_s(), None
    with ExitStack() as running:
        daemon = _start(running, rig, clock)
        for hour in range(days * 24):
            if hour == back_h:
                cluster.start()
                _drain(daemon)
                back_h = None
            if hour in outages:
                take_down, hours = outages[hour]
                take_down()
                back_h, history.outages, history.outage_h = hour + hours, history.outages + 1, history.outage_h + hours
            if hour in restarts and hour < days * 24 - 4:
                running.close()
                clock.advance_to(clock.now_s() + round(restarts[hour]))
                daemon, history.restarts = _start(running, rig, clock), history.restarts + 1
            if (left_s := start_s + (hour + 1) * HOUR_S - clock.now_s()) > 0:
                run_for(daemon, rig, left_s)
            if hour % 24 == 23:
                history.resources.append(_resources())
                on_day(hour // 24 + 1)
        cluster.start()
        _drain(daemon)
    history.wall_s = time.monotonic() - started_s
    return history


def _start(running, rig, clock):
    daemon = running.enter_context(Daemon(rig.stand, clock, "simulated"))
    daemon.on_status.append(running.enter_context(Housekeeping(rig.stand, clock, daemon.report)).on_status)
    running.enter_context(attach(daemon))
    return daemon


def _drain(daemon):
    """The spool retries in real time, during which many simulated days would pass."""
    give_up_s = time.monotonic() + 120
    while daemon.writer.flush(60) and daemon.archive.backlog().writes and time.monotonic() < give_up_s:
        time.sleep(0.05)


def _resources():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return (
        pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
        len(list(Path("/proc/self/fd").iterdir())),
        threading.active_count(),
    )
