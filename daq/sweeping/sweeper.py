"""Decides at each tick which modules to sweep, and stores what comes of it."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial

from daq.acquisition.clock import Clock
from daq.acquisition.instruments import Connection, Report
from daq.acquisition.workers import Worker
from daq.config.stand import Stand
from daq.iv.coefficients import Fitted
from daq.store.writes import Write
from daq.sweeping.bench import Bench
from daq.sweeping.gate import Gate, holding_gate
from daq.sweeping.gates import ModuleGates
from daq.sweeping.lane import Lane
from daq.sweeping.verdict import Outcome, judge
from daq.tagging.readings import Row
from daq.times import MINUTE_MS
from drivers.contract import Reading, Tracer

log = logging.getLogger(__name__)

HOLD_SLOT_MS = 10 * MINUTE_MS
_RELEASING_S = 20.0
_REQUEST_WAITS_S = 600.0


@dataclass(frozen=True)
class Request:
    """An operator's wish for a sweep. `reply` gets the sweep's row, or a row with the status "refused"."""

    module: str
    force: bool
    reply: Callable[[Row], None]


class Sweeper:
    def __init__(
        self,
        stand: Stand,
        connections: Mapping[str, Connection],
        clock: Clock,
        put: Callable[[Write], None],
        report: Report,
        last_sweep_ms: Mapping[str, int],
        fitted_at: Callable[[str, int], Fitted | None],
    ) -> None:
        self._stand, self._clock, self._put, self._fitted_at = stand, clock, put, fitted_at
        self._watches = {name: ModuleGates(stand, name) for name in stand.modules}
        self._last_sweep_ms = dict(last_sweep_ms)
        self.lanes = {
            name: Lane(stand, Bench(stand, name, connections, clock), clock, report, self._hand_over)
            for name, instrument in stand.instruments.items()
            if issubclass(instrument.driver_class, Tracer)
        }
        self._analyst = Worker("sweep results", clock)
        self._requests: list[tuple[float, Request]] = []
        self._granted: dict[str, Request] = {}
        self._held_ms: Counter[tuple[str, str]] = Counter()
        self._hold_slot_ms = 0
        self._last_failure: dict[str, str | None] = {}
        self.gates: dict[str, list[Gate]] = {}

    def secure(self) -> list[Future[None]]:
        """The first thing at a start: the last run may have died with an output on."""
        return [lane.check() for lane in self.lanes.values()]

    def start_holding(self) -> None:
        for lane in self.lanes.values():
            if lane.held:
                lane.start_holding(self._irradiance(lane))

    def held_readings(self, timeout_s: float) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for lane in self.lanes.values():
            if lane.held:
                readings.update(lane.held_readings(self._irradiance(lane), timeout_s))
        return readings

    def request(self, request: Request) -> None:
        if request.module in self._watches:
            self._requests.append((self._clock.monotonic_s() + _REQUEST_WAITS_S, request))
        else:
            _refuse(request, "the running daemon does not know this module; reload it")

    def step(self, row: Row, interval_ms: int, logged_ms: Mapping[str, int]) -> None:
        """Takes the sample of this tick, and the time of each logger's record in it."""
        for watch in self._watches.values():
            watch.see(row, logged_ms)
        for lane in self.lanes.values():
            lane.step(self._irradiance(lane))
            for name in lane.bench.modules:
                last_ms = self._last_sweep_ms.get(name)
                since_s = None if last_ms is None or last_ms > row["time_ms"] else (row["time_ms"] - last_ms) / 1000
                self.gates[name] = self._watches[name].verdicts(lane.problem, since_s)
            if self._requests:
                self._serve_requests(lane, row)
            ready = [name for name in lane.bench.modules if holding_gate(self.gates[name]) is None]
            if ready and lane.can_start:
                self._start(lane, min(ready, key=lambda name: self._last_sweep_ms.get(name, 0)), row, forced=False)
        self._count_holds(row["time_ms"], interval_ms)

    def restart(self, reason: str) -> None:
        """After a break in time: the windows start again, and a sweep under way is not accepted."""
        for watch in self._watches.values():
            watch.restart()
        for lane in self.lanes.values():
            lane.abandon(reason)
        for _, request in self._requests:
            _refuse(request, reason)
        self._requests, self.gates = [], {}
        self._store_holds()

    def rest(self, reason: str) -> None:
        """For a tick with no sample. A held module is let go, and tracers are still looked after."""
        self.restart(reason)
        for lane in self.lanes.values():
            lane.step(math.nan)

    def stop(self) -> None:
        """Call it with the clock interrupted. Leaves every output off and every relay open."""
        releases = {name: lane.bench.tracer.worker.submit(lane.bench.release) for name, lane in self.lanes.items()}
        wait(releases.values(), _RELEASING_S)
        for name, release in releases.items():
            if not release.done() or release.exception():
                log.error("%s: could not confirm that its output is off and its relays open; check it by hand", name)
        self.restart("the daemon was stopped")
        self._analyst.finish()
        self._analyst.join(_RELEASING_S)

    def _irradiance(self, lane: Lane) -> float:
        planes = (self._watches[name].conditions.get("poa_global", math.nan) for name in lane.bench.modules)
        return max((irradiance for irradiance in planes if not math.isnan(irradiance)), default=math.nan)

    def _serve_requests(self, lane: Lane, row: Row) -> None:
        for entry in [entry for entry in self._requests if entry[1].module in lane.bench.modules]:
            expiry_s, request = entry
            asked = [g for g in self.gates[request.module] if g.name == "tracer" or not request.force]
            if closed := [gate.describe() for gate in asked if not gate.passed and gate.name != "interval"]:
                _refuse(request, "; ".join(closed))
            elif lane.can_start:
                self._granted[request.module] = request
                self._start(lane, request.module, row, forced=request.force)
            elif self._clock.monotonic_s() > expiry_s:
                _refuse(request, "the tracer stayed busy")
            else:
                continue
            self._requests.remove(entry)

    def _start(self, lane: Lane, module: str, row: Row, *, forced: bool) -> None:
        watch = self._watches[module]
        self._last_sweep_ms[module] = row["time_ms"]
        lane.start(module, watch, forced=forced, flags=watch.sweep_flags(row) + ["forced"] * forced)

    def _hand_over(self, outcome: Outcome) -> None:
        request = self._granted.pop(outcome.module, None)
        self._analyst.submit(partial(self._store, outcome, request), background=True)

    def _store(self, outcome: Outcome, request: Request | None) -> None:
        try:
            fitted = self._fitted_at(outcome.module, int(outcome.seen[0]["time_ms"]))
            row, curve = judge(self._stand, outcome, fitted)
        except Exception as error:
            log.exception("%s: a sweep could not be analysed", outcome.module)
            # The points are worth keeping: `pvstand reprocess` can take them up once the fault is mended.
            failure = f"the analysis raised {type(error).__name__}: {error}"
            row, curve = judge(self._stand, Outcome(outcome.module, outcome.seen, outcome.measurement, failure))
        self._put(Write("sweep", {"row": row, "curve": curve}))
        failure_now = row["reason"] if row["status"] == "failed" else None
        if failure_now and failure_now != self._last_failure.get(outcome.module):
            log.warning("%s: a sweep failed: %s", outcome.module, failure_now)
        self._last_failure[outcome.module] = failure_now
        if request:
            request.reply(row)

    def _count_holds(self, time_ms: int, interval_ms: int) -> None:
        if (slot_ms := time_ms - time_ms % HOLD_SLOT_MS) != self._hold_slot_ms:
            self._store_holds()
            self._hold_slot_ms = slot_ms
        for module, gates in self.gates.items():
            holder = holding_gate(gates)
            self._held_ms[module, holder.name if holder else "open"] += interval_ms

    def _store_holds(self) -> None:
        for (module, gate), duration_ms in self._held_ms.items():
            body = {"time_ms": self._hold_slot_ms, "module": module, "gate": gate, "duration_s": duration_ms / 1000}
            self._put(Write("hold", body))
        self._held_ms.clear()


def _refuse(request: Request, reason: str) -> None:
    request.reply({"module": request.module, "status": "refused", "reason": reason})
