"""Many rows at a time, as arrays. This goes straight to the database's driver, which is several times faster."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
import sqlalchemy as sa

from daq.arrays import Floats, Millis
from daq.store.database import Database

Columns = Mapping[str, Floats | Sequence[str | None]]
_WHOLE_NUMBERS = {"sample": ("clear_sky",), "record": ("duration_s", "samples")}


def fetch_tuples(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    with connection.execute(query) as result:
        return list(result.cursor.fetchall())


def insert_rows(connection: sa.Connection, table: str, names: tuple[str, ...], rows: Iterable[Sequence[Any]]) -> int:
    """Adds rows that begin with `site_id` and `time_ms`, skips those whose key is taken, and counts those added."""
    return _execute_many(connection, _insert_sql(table, names, _placeholder(connection)), rows)


def insert_arrays(database: Database, connection: sa.Connection, table: str, time_ms: Millis, columns: Columns) -> None:
    filled = {name: v for name, v in columns.items() if not isinstance(v, np.ndarray) or not np.isnan(v).all()}
    rows = zip(repeat(database.site_id), time_ms.tolist(), *_cells(connection, table, filled), strict=False)
    insert_rows(connection, table, tuple(filled), rows)


def update_arrays(database: Database, connection: sa.Connection, table: str, time_ms: Millis, columns: Columns) -> None:
    mark = _placeholder(connection)
    changes = ", ".join(f'"{name}" = {mark}' for name in columns)
    rows = zip(*_cells(connection, table, columns), repeat(database.site_id), time_ms.tolist(), strict=False)
    _execute_many(connection, f'UPDATE "{table}" SET {changes} WHERE site_id = {mark} AND time_ms = {mark}', rows)


def _placeholder(connection: sa.Connection) -> str:
    return "?" if connection.dialect.name == "sqlite" else "%s"


@lru_cache(maxsize=64)
def _insert_sql(table: str, names: tuple[str, ...], mark: str) -> str:
    # The names are safe to quote like this: the stand file allows a-z, digits and _ alone.
    listed = ", ".join(f'"{name}"' for name in ("site_id", "time_ms", *names))
    return f'INSERT INTO "{table}" ({listed}) VALUES ({", ".join([mark] * (len(names) + 2))}) ON CONFLICT DO NOTHING'


def _execute_many(connection: sa.Connection, statement: str, rows: Iterable[Sequence[Any]]) -> int:
    cursor: Any = connection.connection.cursor()
    try:
        cursor.executemany(statement, rows)
        return int(cursor.rowcount)
    finally:
        cursor.close()


def _cells(connection: sa.Connection, table: str, columns: Columns) -> list[Sequence[Any]]:
    cells: list[Sequence[Any]] = []
    for name, values in columns.items():
        if not isinstance(values, np.ndarray):
            cells.append(values)
        elif connection.dialect.name == "sqlite":
            cells.append(values.tolist())  # SQLite stores NaN as NULL, and a whole float in an integer column as such.
        else:
            missing = np.isnan(values)
            exact = np.where(missing, 0, values).astype(np.int64) if name in _WHOLE_NUMBERS.get(table, ()) else values
            boxed = exact.astype(object)
            boxed[missing] = None
            cells.append(boxed.tolist())
    return cells
