"""The file in which writes wait for PostgreSQL, and what it remembers of those that have left."""

import json
import logging
import sqlite3
import threading
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from daq.config.secrets import redact
from daq.config.stand import Stand
from daq.store.database import DatabaseError, Kind
from daq.store.engines import describe_error
from daq.store.writes import Write, cursor_key

log = logging.getLogger(__name__)

NEWEST, SWEEP, STATE, OUTAGE = "newest", "sweep:", "state:", "outage"
"""Keys of the memory; those with a colon go on with a name."""

_SHRINK_AFTER = 1000
_SET_UP = """
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA journal_size_limit = 4194304;
CREATE TABLE IF NOT EXISTS run (id INTEGER PRIMARY KEY, token TEXT, stand_file TEXT, channels TEXT);
CREATE TABLE IF NOT EXISTS entry (position INTEGER PRIMARY KEY AUTOINCREMENT, run INTEGER, kind TEXT, body BLOB);
CREATE TABLE IF NOT EXISTS memory (site TEXT, key TEXT, value TEXT, unsent INTEGER, PRIMARY KEY (site, key));
"""


class Run(NamedTuple):
    """One start of the daemon. With a token for each, a spool restored from an old copy repeats no position."""

    token: str
    stand_file: str
    channels: dict[str, list[str]]
    """The quantity and unit of each."""


class Batch(NamedTuple):
    """The oldest writes that wait, all of one run."""

    run: Run
    writes: dict[int, Write]
    """By position."""
    states: dict[str, Any]
    """The latest value of each state that has changed; they come once nothing older waits."""


def spool_path(stand: Stand, kind: Kind) -> Path:
    return stand.state_dir / ("spool.db" if kind == "measured" else "spool-simulated.db")


class Spool:
    """One process uses it, from any thread. Its failures are `DatabaseError`s."""

    def __init__(self, stand: Stand, kind: Kind) -> None:
        self.path, self._site = spool_path(stand, kind), stand.site.name
        channels = {name: [channel.quantity, channel.value_unit] for name, channel in stand.channels.items()}
        self.run = Run(uuid.uuid4().hex, redact(stand.text), channels)
        self._lock = threading.Lock()
        self._released = self._released_since_shrinking = 0
        self.waiting = 0
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._open_or_start_anew()
        except (sqlite3.Error, OSError) as error:
            raise DatabaseError(f"{self.path}: {describe_error(error)}") from error

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def append(self, writes: Sequence[Write], remember: Mapping[str, object] | None = None) -> None:
        """All of them are on disk when this returns. A state replaces its last value, so statuses do not pile up."""
        entries = [(self._run_id, kind, _pack(body)) for kind, body in writes if kind != "state"]
        states = {STATE + body["key"]: body["value"] for kind, body in writes if kind == "state"}
        with self._transaction() as connection:
            connection.executemany("INSERT INTO entry (run, kind, body) VALUES (?, ?, ?)", entries)
            self._remember({**self._lessons(writes), **(remember or {})}, unsent=False)
            self._remember(states, unsent=True)
            connection.execute("COMMIT")
            self.waiting += len(entries)

    def memory(self) -> dict[str, Any]:
        with self._transaction() as connection:
            rows = connection.execute("SELECT key, value FROM memory WHERE site = ?", [self._site])
            return {key: json.loads(value) for key, value in rows}

    def replace_memory(self, memory: Mapping[str, object]) -> None:
        with self._transaction() as connection:
            connection.execute("DELETE FROM memory WHERE site = ? AND key != ?", [self._site, OUTAGE])
            self._remember(memory, unsent=False)

    def oldest(self, limit: int) -> Batch:
        with self._transaction() as connection:
            query = "SELECT run, position, kind, body FROM entry WHERE position > ? ORDER BY position LIMIT ?"
            rows = connection.execute(query, [self._released, limit]).fetchall()
            run_id = rows[0][0] if rows else self._run_id
            run, states = self.run, {}
            if run_id != self._run_id:
                query = "SELECT token, stand_file, channels FROM run WHERE id = ?"
                token, stand_file, channels = connection.execute(query, [run_id]).fetchone()
                run = Run(token, stand_file, json.loads(channels))
            elif len(rows) == self.waiting:
                unsent = connection.execute("SELECT key, value FROM memory WHERE site = ? AND unsent", [self._site])
                states = {key.removeprefix(STATE): json.loads(value) for key, value in unsent}
        of_run = takewhile(lambda row: row[0] == run_id, rows)
        return Batch(run, {position: _unpack(kind, body) for _, position, kind, body in of_run}, states)

    def latest_samples(self, start_ms: int) -> list[dict[str, Any]]:
        """Those that still wait, from a time on, in order."""
        samples: list[dict[str, Any]] = []
        with self._transaction() as connection:
            query = "SELECT kind, body FROM entry WHERE kind IN ('sample', 'set_aside') ORDER BY position DESC"
            for entry in connection.execute(query):
                kind, body = _unpack(*entry)
                if kind != "sample" or body["time_ms"] < start_ms:
                    break
                if not samples or body["time_ms"] < samples[-1]["time_ms"]:
                    samples.append(body)
        return samples[::-1]

    def release(self, batch: Batch) -> None:
        """Lets go of what has arrived. The server knows the position, so this need not last, or even succeed."""
        with self._lock:
            self._released = max(batch.writes, default=self._released)
            self._released_since_shrinking += len(batch.writes)
            self.waiting -= len(batch.writes)
        sent = [(self._site, STATE + key, json.dumps(value)) for key, value in batch.states.items()]
        with suppress(DatabaseError), self._transaction(synced=False) as connection:
            connection.execute("DELETE FROM entry WHERE position <= ?", [self._released])
            connection.executemany("UPDATE memory SET unsent = 0 WHERE site = ? AND key = ? AND value = ?", sent)
            if self._released_since_shrinking >= _SHRINK_AFTER and not self.waiting:
                connection.execute("COMMIT")
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                self._released_since_shrinking = 0

    def _open_or_start_anew(self) -> None:
        try:
            self._open()
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise
            kept = self.path.replace(self.path.with_suffix(f".damaged-{time.time():.0f}"))
            log.error("the spool is damaged (%s); it is kept as %s, and a new one begins", error, kept)
            self._open()

    def _open(self) -> None:
        with ExitStack() as on_failure:
            connection = self._connection = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            on_failure.callback(connection.close)
            connection.executescript(_SET_UP)
            self.waiting = connection.execute("SELECT count(*) FROM entry").fetchone()[0]
            connection.execute("DELETE FROM run WHERE id NOT IN (SELECT run FROM entry)")
            run = [self.run.token, self.run.stand_file, json.dumps(self.run.channels)]
            self._run_id = connection.execute("INSERT INTO run VALUES (NULL, ?, ?, ?)", run).lastrowid
            on_failure.pop_all()

    @contextmanager
    def _transaction(self, *, synced: bool = True) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._connection as connection:
                connection.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
                connection.execute("BEGIN")
                yield connection
        except sqlite3.Error as error:
            raise DatabaseError(f"{self.path}: {describe_error(error)}") from error

    def _remember(self, memory: Mapping[str, object], *, unsent: bool) -> None:
        rows = [(self._site, key, json.dumps(value), unsent) for key, value in memory.items()]
        self._connection.executemany("INSERT OR REPLACE INTO memory VALUES (?, ?, ?, ?)", rows)

    def _lessons(self, writes: Sequence[Write]) -> dict[str, object]:
        """What the next start must know of these writes, should the server be away then."""
        query = "SELECT value FROM memory WHERE site = ? AND key = ?"
        known = self._connection.execute(query, [self._site, NEWEST]).fetchone()
        newest_ms: int | None = json.loads(known[0]) if known else None
        lessons: dict[str, object] = {}
        for kind, body in writes:
            if kind == "sample":
                newest_ms = max(newest_ms or 0, body["time_ms"])
            elif kind == "backfill":
                lessons[STATE + cursor_key(body["instrument"])] = body["cursor"]
                newest_ms = max(newest_ms or 0, body["rows"][-1]["time_ms"]) if body["rows"] else newest_ms
            elif kind == "set_aside" and newest_ms is not None:
                newest_ms = min(newest_ms, body["start_ms"] - 1)
            elif kind == "sweep":
                lessons[SWEEP + body["row"]["module"]] = body["row"]["time_ms"]
        return {**lessons, NEWEST: newest_ms}


def _pack(body: Mapping[str, Any]) -> bytes:
    return zlib.compress(json.dumps(body, separators=(",", ":")).encode(), 1)


def _unpack(kind: str, packed: bytes) -> Write:
    try:
        return Write(kind, json.loads(zlib.decompress(packed)))
    except (zlib.error, ValueError):
        return Write(f"damaged {kind}", {"bytes": packed.hex()})  # Refused on delivery, like any unknown kind.
