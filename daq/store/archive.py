"""Where the daemon's writes become durable, and what it learns there about its past."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from daq.config.stand import Stand
from daq.store.database import Database, Kind, open_database
from daq.store.queries import latest_sweeps, time_span
from daq.store.samples import history_start_ms, load_samples, readings_of
from daq.store.writes import Write, apply_writes
from daq.tagging.readings import Readings


@dataclass(frozen=True)
class Recollection:
    newest_ms: int | None = None
    """The time of the newest sample."""
    last_sweep_ms: Mapping[str, int] = field(default_factory=dict)
    """By module."""
    state: Mapping[str, Any] = field(default_factory=dict)
    history: Readings | None = None
    """The latest readings, from which the pipeline carries on; None if they are not at hand."""


@dataclass(frozen=True)
class Backlog:
    """Writes that are durable, but have not reached the database yet."""

    writes: int = 0
    error: str | None = None


class Archive(Protocol):
    def recall(self) -> Recollection: ...

    def commit(self, writes: Sequence[Write]) -> None:
        """Makes all of the writes durable, or none and raises `DatabaseError`."""

    def backlog(self) -> Backlog: ...

    def close(self) -> None: ...


class DirectArchive:
    """Commits straight to the database."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def recall(self) -> Recollection:
        return recollect(self._database)

    def commit(self, writes: Sequence[Write]) -> None:
        with self._database.transaction(write=True) as connection:
            apply_writes(self._database, connection, writes)

    def backlog(self) -> Backlog:
        return Backlog()

    def close(self) -> None:
        self._database.close()


def open_archive(stand: Stand, kind: Kind) -> Archive:
    """Hold the stand's lock while it is open."""
    if stand.sqlite_path:
        return DirectArchive(open_database(stand, write=True, kind=kind))
    from daq.store.spooling.forwarder import SpooledArchive

    return SpooledArchive(stand, kind)


def recollect(database: Database) -> Recollection:
    last_sweep_ms = {
        module: row["time"]
        for module in database.stand.modules
        for row in latest_sweeps(database, ["time"], {"module": module})
    }
    span, history = time_span(database), None
    with database.transaction() as connection:
        values = database.all_state(connection)
        if span:
            start_ms = history_start_ms(database, connection, span[1] + 1, ())
            history = readings_of(database.stand, load_samples(database, connection, start_ms, span[1] + 1))
    return Recollection(span[1] if span else None, last_sweep_ms, values, history)
