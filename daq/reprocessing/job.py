"""Goes through samples, sweeps and days in short transactions, each of which also stores how far it has come."""

import hashlib
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass

import sqlalchemy as sa

import daq
from daq.analysis.sky.days import refresh_days
from daq.config.secrets import redact
from daq.reprocessing.sweeps import changed_sweeps
from daq.store.database import Database, storable
from daq.store.merge import retag
from daq.store.queries import read_rows, time_span
from daq.store.samples import spans
from daq.times import DAY_MS, format_time

STATE_KEY = "reprocess"
_SAMPLES_AT_A_TIME = 5000
_SAMPLES_SHARE = 0.7


@dataclass
class Job:
    request: str
    """A digest of the stand file, the release and the span asked for: only the same request is resumed."""
    start_ms: int
    end_ms: int
    samples_done_ms: int
    sweeps_done_ms: int
    samples_changed: int = 0
    sweeps_changed: int = 0
    resumed: bool = False

    def describe(self) -> str:
        span = f"{format_time(self.start_ms)} to {format_time(self.end_ms - 1)}"
        return f"{span}: {self.samples_changed} samples and {self.sweeps_changed} sweeps changed"

    @property
    def share_done(self) -> float:
        done_ms = _SAMPLES_SHARE * self.samples_done_ms + (1 - _SAMPLES_SHARE) * self.sweeps_done_ms
        return (done_ms - self.start_ms) / (self.end_ms - self.start_ms)


def reprocess(
    database: Database,
    start_ms: int | None = None,
    end_ms: int | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Job | None:
    """Returns None if the span holds nothing. `progress` is told the share done, from 0 to 1."""
    if (job := _begin(database, start_ms, end_ms)) is None:
        return None
    while job.samples_done_ms < job.end_ms:
        _next_samples(database, job)
        progress(job.share_done)
    while job.sweeps_done_ms < job.end_ms:
        _next_sweeps(database, job)
        progress(job.share_done)
    refresh_days(database.stand, database)
    with database.transaction(write=True) as connection:
        database.set_state(connection, STATE_KEY, None)
        database.add_event(connection, _now_ms(), "reprocess", "operator", f"finished {job.describe()}")
    return job


def _begin(database: Database, start_ms: int | None, end_ms: int | None) -> Job | None:
    stand_file = redact(database.stand.text)
    request = hashlib.sha256(ascii((stand_file, daq.__version__, start_ms, end_ms)).encode()).hexdigest()
    stored_ms = [edge_ms for table in ("samples", "sweeps") for edge_ms in time_span(database, table) or ()]
    if not stored_ms:
        return None
    start_ms = min(stored_ms) if start_ms is None else max(start_ms, min(stored_ms))
    end_ms = max(stored_ms) + 1 if end_ms is None else min(end_ms, max(stored_ms) + 1)
    if start_ms >= end_ms:
        return None
    with database.transaction(write=True) as connection:
        unfinished = database.get_state(connection, STATE_KEY)
        if unfinished and unfinished["request"] == request:
            return Job(**unfinished | {"resumed": True, "end_ms": end_ms})
        # The stand file is kept, as a daemon's is, so that every stored number can be traced to its settings.
        database.insert(connection, "run", {"time_ms": _now_ms(), "version": daq.__version__, "stand_file": stand_file})
        message = f"started {format_time(start_ms)} to {format_time(end_ms - 1)} with {database.stand.path.name}"
        database.add_event(connection, _now_ms(), "reprocess", "operator", message)
        job = Job(request, start_ms, end_ms, start_ms, start_ms)
        database.set_state(connection, STATE_KEY, asdict(job))
    return job


def _next_samples(database: Database, job: Job) -> None:
    with database.turn() as connection:
        span = next(spans(database, connection, job.samples_done_ms, job.end_ms, _SAMPLES_AT_A_TIME))
        job.samples_changed += retag(database, connection, *span)
        job.samples_done_ms = span[1]
        database.set_state(connection, STATE_KEY, asdict(job))


def _next_sweeps(database: Database, job: Job) -> None:
    """One UTC day, in order: its results rest on a fit to the days before."""
    first = read_rows(database, "sweeps", job.sweeps_done_ms, job.end_ms, columns=["time"], limit=1)
    start_ms = first[0]["time"] if first else job.end_ms
    job.sweeps_done_ms = min(job.end_ms, start_ms - start_ms % DAY_MS + DAY_MS)
    changes = changed_sweeps(database, start_ms, job.sweeps_done_ms)
    job.sweeps_changed += len(changes)
    with database.transaction(write=True) as connection:
        sweep = database.table(connection, "sweep")
        for sweep_id, values in changes.items():
            connection.execute(sa.update(sweep).where(sweep.c.id == sweep_id).values(storable(values)))
        database.set_state(connection, STATE_KEY, asdict(job))


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
