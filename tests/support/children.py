"""What child processes of the tests run. Importing it loads what they need, so that a forked child starts at once."""

import time
from pathlib import Path

import alembic.command  # noqa: F401
import pymodbus.framer  # noqa: F401

from daq.acquisition.clock import Clock
from daq.acquisition.schedule import LiveSchedule
from daq.config.loading import load_stand, parse_stand
from daq.config.template import template_text
from daq.daemon.daemon import Daemon


def run_and_tell_ticks(stand_path, pipe):
    """Runs the daemon until it is killed, sending the time of each completed tick."""

    def tick(tick_ms):
        daemon.tick(tick_ms)
        pipe.send(tick_ms)

    with Daemon(load_stand(stand_path), Clock(), "simulated") as daemon, LiveSchedule(daemon.plan, daemon.clock, tick):
        time.sleep(120)


parse_stand(template_text(), Path("warm-up.toml"))
