"""The reference stand for days on end, through faults, restarts and PostgreSQL outages."""

import multiprocessing
import random
import time
from contextlib import suppress
from dataclasses import dataclass, field

from daq.simulation.fault_file import fault_targets
from simulators.fault_schedule import random_faults
from tests.soak.station import HOUR_S, operate
from tests.support.stands import make_stand

START = "2025-01-01"
DAY_S = 86_400
PROCESSES = multiprocessing.get_context("spawn")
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
    """For each day: resident MiB, descriptors and threads, of the daemon's process."""
    unbroken_days: range = range(0)
    """The whole days since the last restart."""
    wall_s: float = 0.0


def soak_stand(folder, url):
    """A reply that never comes costs real time, so the timeouts are short, and so is the sweep that they allow for."""
    links = {name: {"timeout_s": timeout_s} for name, timeout_s in _TIMEOUTS_S.items()}
    quick = {"smu": {"nplc": 0.02}}
    return make_stand(folder, database={"url": url}, sampling=SAMPLING, links=links, instruments=quick)


def bad_luck(stand, days, seed, per_day):
    return random_faults(fault_targets(stand), days * DAY_S, seed=seed, per_day=per_day)


def live_through(rig, shared_time, cluster, days, seed, every_days, on_day=lambda day: None):
    """In each span of `every_days` the daemon stops once for up to three hours, and the server goes away once.

    Restarts end half-way, since each frees whatever a daemon has gathered, and would hide a leak.
    """
    rng, started_s, period_h = random.Random(seed), time.monotonic(), round(every_days * 24)
    restarts, outages = {}, {}
    for first_h in range(0, days * 24, period_h):
        if (hour := first_h + rng.randrange(1, period_h)) < days * 12:
            restarts[hour] = round(rng.uniform(60, 3 * HOUR_S))
        if (hour := first_h + rng.randrange(1, period_h // 2)) < days * 24:
            outages[hour] = (rng.choice(["stop", "kill", "freeze"]), rng.randrange(1, period_h // 2))
    history = History(restarts=len(restarts), outages=len(outages))
    history.outage_h = sum(min(length_h, days * 24 - hour) for hour, (_, length_h) in outages.items())
    history.unbroken_days = range(max(restarts, default=0) // 24 + 1, days)

    def end_day(resources):
        history.resources.append(resources)
        on_day(len(history.resources))

    actions = {"step": rig.step, "server": lambda how: getattr(cluster, how)(), "day": end_day}
    _attend(actions, rig.stand, shared_time, days * 24, restarts, outages)
    history.wall_s = time.monotonic() - started_s
    return history


def _attend(actions, *arguments):
    """Starts the daemon's process, and does what it asks for until it ends."""
    near, far = PROCESSES.Pipe()
    station = PROCESSES.Process(target=operate, args=(far, *arguments))
    station.start()
    far.close()
    try:
        with near, suppress(EOFError):
            while True:
                name, *details = near.recv()
                actions[name](*details)
                near.send(None)
        station.join()
    finally:
        station.kill()
    assert station.exitcode == 0, "the daemon's process failed"
