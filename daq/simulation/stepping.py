"""Fires a daemon's ticks on the virtual clock."""

from typing import Protocol

from daq.acquisition.clock import VirtualClock
from daq.daemon.daemon import Daemon

_MOST_WAITING = 3000
_STORING_S = 120.0


class Simulators(Protocol):
    def step(self) -> None: ...


def run_for(daemon: Daemon, rig: Simulators, duration_s: float) -> None:
    """Fires each tick from now until, not including, the end."""
    clock = daemon.clock
    assert isinstance(clock, VirtualClock)
    end_ms = clock.now_ms() + round(duration_s * 1000)
    tick_ms = daemon.plan.after(clock.now_ms() - 1)
    while tick_ms < end_ms:
        clock.advance_to(tick_ms / 1000)
        rig.step()
        daemon.tick(tick_ms)
        if daemon.writer.waiting > _MOST_WAITING:
            daemon.writer.flush(_STORING_S)
        tick_ms = daemon.plan.after(tick_ms)
    clock.advance_to(end_ms / 1000)
