"""The daemon's slow chores, on a thread of their own: waiting notes, days, backups, thinning and memory."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from daq.acquisition.clock import Clock
from daq.acquisition.instruments import Report
from daq.config.stand import Stand
from daq.daemon.memory import release_free_memory
from daq.daemon.notes import has_waiting_notes, store_waiting_notes
from daq.daemon.status import Status
from daq.store.database import Database, open_database
from daq.store.engines import describe_error
from daq.store.upkeep.backup import back_up, backups_in, dated_path, rotate
from daq.store.upkeep.thinning import thin_samples
from daq.times import HOUR_MS

_SETTLING_S = 60.0
"""Nothing is done this soon after a start, so that a daemon that keeps restarting stays light."""
_STOPPING_S = 5.0


class _Stopping(Exception):
    pass


@dataclass
class _Chore:
    name: str
    every_s: float
    work: Callable[[], None]
    due_s: float = -math.inf
    failing: bool = False


class Housekeeping:
    def __init__(self, stand: Stand, clock: Clock, report: Report) -> None:
        self._stand, self._clock, self._report = stand, clock, report
        self._backup = _Chore("backup", 3600, self._back_up)
        self._chores = [_Chore("notes", 60, self._store_notes), _Chore("days", 3600, self._refresh_days)]
        if stand.backup.every_h:
            self._chores.append(self._backup)
        if stand.database.keep_samples_days:
            self._chores.append(_Chore("thinning", 3600, self._thin))
        self._chores.append(_Chore("memory", 3600, release_free_memory))
        self._due_s = clock.monotonic_s() + _SETTLING_S
        self._clock_is_wrong = self._busy = self._stopping = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="housekeeping", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join(_STOPPING_S)

    def on_status(self, status: Status) -> None:
        """Wakes the thread if something is due. Trouble with storage is reported elsewhere, and the chores wait."""
        self._clock_is_wrong = bool(status.clock_problem)
        troubled = status.storage.problem or status.storage.spool_problem
        if status.running and not troubled and self._clock.monotonic_s() >= self._due_s:
            with self._changed:
                self._busy = True
                self._changed.notify_all()

    def wait(self, timeout_s: float) -> bool:
        """Until the chores under way are done: a virtual clock does not wait for them by itself."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._busy, timeout_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._busy or self._stopping)
            for chore in self._chores:
                if self._stopping:
                    return
                if (now_s := self._clock.monotonic_s()) >= chore.due_s:
                    chore.due_s = now_s + chore.every_s
                    self._attempt(chore)
            with self._changed:
                self._due_s, self._busy = min(chore.due_s for chore in self._chores), False
                self._changed.notify_all()

    def _attempt(self, chore: _Chore) -> None:
        """One event when a chore starts to fail, and one when it works again."""
        try:
            chore.work()
        except Exception as error:
            if not chore.failing and not self._stopping:
                self._report("storage", chore.name, f"failed: {describe_error(error)}", level=logging.ERROR)
            chore.failing = True
        else:
            if chore.failing:
                self._report("storage", chore.name, "works again")
            chore.failing = False

    def _go_on(self, _done: float = 0.0) -> None:
        if self._stopping:
            raise _Stopping

    def _open(self) -> Database:
        return open_database(self._stand, write=True, create=False)

    def _store_notes(self) -> None:
        if has_waiting_notes(self._stand):
            with self._open() as database:
                store_waiting_notes(database)

    def _refresh_days(self) -> None:
        from daq.analysis.sky.days import refresh_days

        with self._open() as database:
            refresh_days(self._stand, database)

    def _back_up(self) -> None:
        """The files' names say when the last was made, so restarts neither skip nor repeat one."""
        stand, now_ms = self._stand, self._clock.now_ms()
        folder, every_ms = stand.resolve(stand.backup.folder), ((stand.backup.every_h or 0) - 0.5) * HOUR_MS
        if not any(0 <= now_ms - made_ms < every_ms for made_ms in backups_in(stand, folder)):
            path = dated_path(stand, folder, now_ms)
            back_up(stand, path, self._go_on)
            rotate(stand, path, stand.backup.keep)
            self._report("backup", "daemon", f"{path} is written and verified")

    def _thin(self) -> None:
        keep_days = self._stand.database.keep_samples_days
        if keep_days and not self._clock_is_wrong and not self._backup.failing:
            with self._open() as database:
                deleted = thin_samples(database, keep_days, self._clock.now_ms(), self._go_on)
            if deleted:
                self._report("thinning", "daemon", f"{deleted} samples older than {keep_days} days were thinned")
