"""What the daemon stores, as plain JSON values that can wait in a queue or a spool, and how each is carried out."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from daq.columns import raw_column
from daq.store.bulk import insert_rows
from daq.store.database import Database
from daq.store.merge import merge_readings
from daq.store.queries import select_rows, stream_rows
from daq.store.records import close_records
from daq.tagging.flags import decode_flags
from daq.tagging.readings import Readings, Row
from daq.times import DAY_MS


class Write(NamedTuple):
    """The kinds, and what each one's body holds:

    - `sample`, `event`, `hold`, `run`, `misdated`: a row of that table.
    - `sweep`: `row`, and `curve` as [voltage, current, reverse] for each point.
    - `state`: `key` and `value`.
    - `records`: `start_ms` (or None) and `end_ms` of the records to work out.
    - `backfill`: a logger's `instrument`, its `rows` of raw readings, its `cursor`, and `borrow_within_ms`.
    - `set_aside`: everything from `start_ms` on was stamped by a wrong clock.
    """

    kind: str
    body: dict[str, Any]


def event(time_ms: int, kind: str, source: str, message: str) -> Write:
    return Write("event", {"time_ms": time_ms, "kind": kind, "source": source, "message": message})


def state(key: str, value: object) -> Write:
    return Write("state", {"key": key, "value": value})


def cursor_key(instrument: str) -> str:
    return f"cursor:{instrument}"


def apply_writes(database: Database, connection: sa.Connection, writes: Sequence[Write]) -> None:
    for kind, group in groupby(writes, key=lambda write: write.kind):
        bodies = [write.body for write in group]
        if kind == "sample":
            _add_samples(database, connection, bodies)
        elif kind in _HANDLERS:
            for body in bodies:
                _HANDLERS[kind](database, connection, body)
        else:
            database.insert(connection, kind, *bodies)


def _add_samples(database: Database, connection: sa.Connection, rows: Sequence[Row]) -> None:
    for keys, group in groupby(rows, key=tuple):
        alike = list(group)
        # A row starts with its time.
        added = insert_rows(connection, "sample", keys[1:], [(database.site_id, *row.values()) for row in alike])
        if added < len(alike):  # A logger's record or an import got to one of these times first.
            merge_readings(database, connection, _readings(database, alike))


def _readings(database: Database, rows: Sequence[Row]) -> Readings:
    raw = {
        name: np.array([row.get(raw_column(name)) for row in rows], dtype=np.float64)
        for name in database.stand.channels
        if raw_column(name) in rows[0]
    }
    time_ms = np.array([row["time_ms"] for row in rows], dtype=np.int64)
    return Readings(time_ms, raw, flags=decode_flags([row["flags"] for row in rows]))


def _add_sweep(database: Database, connection: sa.Connection, body: Mapping[str, Any]) -> None:
    sweep, row = database.table(connection, "sweep"), body["row"]
    same = database.within(sweep, row["time_ms"], row["time_ms"] + 1) & (sweep.c.module == row["module"])
    if connection.scalar(sa.select(sweep.c.id).where(same)) is not None:
        return
    sweep_id = connection.scalar(sweep.insert().returning(sweep.c.id), {**row, "site_id": database.site_id})
    points = [
        {"sweep": sweep_id, "point": index, "voltage": voltage, "current": current, "reverse": reverse}
        for index, (voltage, current, reverse) in enumerate(body["curve"])
    ]
    if points:
        connection.execute(database.table(connection, "curve_point").insert(), points)


def _backfill(database: Database, connection: sa.Connection, body: Mapping[str, Any]) -> None:
    if rows := body["rows"]:
        readings = _readings(database, rows)
        counts = merge_readings(database, connection, readings, borrow_within_ms=body["borrow_within_ms"])
        if counts.conflicting:
            message = f"{counts.conflicting} records differ from what is stored, which is kept: {counts.first_conflict}"
            database.add_event(connection, rows[-1]["time_ms"], "logger", body["instrument"], message)
    database.set_state(connection, cursor_key(body["instrument"]), body["cursor"])


def _set_aside(database: Database, connection: sa.Connection, body: Mapping[str, Any]) -> None:
    start_ms = body["start_ms"]
    names = ["time", "flags", *map(raw_column, database.channels)]
    for batch in stream_rows(connection, select_rows(database, connection, "samples", start_ms, columns=names)):
        rows = [
            {"time_ms": row[0], "readings": json.dumps(dict(zip(names[1:], row[1:], strict=True)))} for row in batch
        ]
        database.insert(connection, "misdated", *rows)
    for name, first_ms in (("sample", start_ms), ("record", start_ms), ("hold", start_ms), ("day", start_ms - DAY_MS)):
        table = database.table(connection, name)
        connection.execute(table.delete().where(database.within(table, first_ms)))
    sweep = database.table(connection, "sweep")
    misdated = database.within(sweep, start_ms) & (sweep.c.status == "accepted")
    connection.execute(
        sweep.update().where(misdated).values(status="rejected", grade=None, reason="the clock was wrong")
    )


_HANDLERS: dict[str, Callable[[Database, sa.Connection, Mapping[str, Any]], None]] = {
    "sweep": _add_sweep,
    "backfill": _backfill,
    "set_aside": _set_aside,
    "state": lambda database, connection, body: database.set_state(connection, body["key"], body["value"]),
    "records": lambda database, connection, body: close_records(database, connection, body["start_ms"], body["end_ms"]),
}
