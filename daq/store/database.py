"""One stand's part of a database, and how it is opened."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, Self

import sqlalchemy as sa

from daq.config.secrets import redact
from daq.config.stand import Stand
from daq.errors import InputError, RunError
from daq.store import layout, migrations
from daq.store.engines import begin, create_engine, describe_error

Kind = Literal["measured", "simulated"]


class DatabaseError(RunError):
    """The database cannot be reached, read or written just now."""


class NoData(RunError):
    """Nothing has been stored for this stand yet."""


class Database:
    """Several threads may use it at once. Get one from `open_database`."""

    def __init__(self, stand: Stand, engine: sa.Engine) -> None:
        self.stand = stand
        self.engine = engine
        self.location = describe_location(stand)
        self.site_id = 0
        self.kind: Kind = "measured"
        self.channels: list[str] = []
        """Every channel that the site has ever stored: the stand file's first, then those since removed."""
        self._tables: dict[str, sa.TableClause] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sa.Connection]:
        """Commits at the end, unless there was an error. What the database refuses becomes a `DatabaseError`."""
        try:
            with self.engine.begin() as connection:
                begin(connection, write=write)
                yield connection
        except (sa.exc.DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            raise DatabaseError(f"{self.location}: {describe_error(error)}") from error

    def table(self, connection: sa.Connection, name: str) -> sa.TableClause:
        """A table with the columns that it had when first asked for. Filter it with `within`."""
        if name not in self._tables:
            self._tables[name] = sa.table(name, *map(sa.column, layout.stored_columns(connection, name)))
        return self._tables[name]

    def within(
        self, table: sa.TableClause, start_ms: int | None = None, end_ms: int | None = None
    ) -> sa.ColumnElement[bool]:
        """This site's rows from `start_ms` up to, not including, `end_ms`."""
        conditions = [table.c.site_id == self.site_id]
        if start_ms is not None:
            conditions.append(table.c.time_ms >= sa.literal(int(start_ms), sa.BigInteger))
        if end_ms is not None:
            conditions.append(table.c.time_ms < sa.literal(int(end_ms), sa.BigInteger))
        return sa.and_(*conditions)

    def add_columns(self, connection: sa.Connection, table: str, names: Iterable[str]) -> None:
        if layout.add_columns(connection, table, names):
            layout.create_views(connection)
        self._tables.pop(table, None)

    def get_state(self, connection: sa.Connection, key: str) -> Any:
        """A small JSON value kept under a key; None if there is none."""
        state = self.table(connection, "state")
        text = connection.scalar(sa.select(state.c.value).where(self.within(state), state.c.key == key))
        return None if text is None else json.loads(text)

    def set_state(self, connection: sa.Connection, key: str, value: object) -> None:
        connection.execute(_SET_STATE, {"site_id": self.site_id, "key": key, "value": json.dumps(value)})

    def insert(self, connection: sa.Connection, table: str, *rows: dict[str, Any]) -> None:
        """Adds rows, which must have the same keys, under this site."""
        if rows:
            connection.execute(self.table(connection, table).insert(), [{**r, "site_id": self.site_id} for r in rows])

    def add_event(self, connection: sa.Connection, time_ms: int, kind: str, source: str, message: str) -> None:
        self.insert(connection, "event", {"time_ms": time_ms, "kind": kind, "source": source, "message": message})


_SET_STATE = sa.text(
    "INSERT INTO state (site_id, key, value) VALUES (:site_id, :key, :value) "
    "ON CONFLICT (site_id, key) DO UPDATE SET value = excluded.value"
)


def describe_location(stand: Stand) -> str:
    return str(stand.sqlite_path or redact(stand.database.url))


def open_database(stand: Stand, *, write: bool = False, kind: Kind | None = None, create: bool = True) -> Database:
    """Opens the stand's database; close it, or use it in a `with`.

    For writing it is created or upgraded, and given the stand's columns; `kind` is what is about to be stored, where
    that matters. For reading, or without `create`, `NoData` is raised if the stand has stored nothing yet.
    """
    create = create and write
    if stand.sqlite_path and not stand.sqlite_path.exists():
        if not create:
            raise _no_data(stand)
        stand.sqlite_path.parent.mkdir(parents=True, exist_ok=True)
    database = Database(stand, create_engine(stand, write=write))
    try:
        with database.transaction(write=write) as connection:
            revision = migrations.stored_revision(connection)
            if revision is None and not create:
                raise _no_data(stand)
            if revision != migrations.REVISIONS[-1]:
                _upgrade(database, connection, write)
            _join_site(database, connection, kind, create)
            _join_channels(database, connection, write)
    except BaseException:
        database.close()
        raise
    return database


def _no_data(stand: Stand, others: Iterable[str] = ()) -> NoData:
    holds = f" (it holds {names}; check `site.name`)" if (names := ", ".join(others)) else ""
    return NoData(
        f'{describe_location(stand)} has no data of "{stand.site.name}" yet{holds}. '
        "Fill it with `pvstand run`, `pvstand simulate` or `pvstand import`."
    )


def _upgrade(database: Database, connection: sa.Connection, write: bool) -> None:
    if not write:
        raise RunError(f"{database.location} has an older format; start `pvstand run` once, which upgrades it")
    layout.drop_views(connection)
    migrations.upgrade(connection)
    layout.create_views(connection)


def _join_site(database: Database, connection: sa.Connection, kind: Kind | None, create: bool) -> None:
    site, stand = database.table(connection, "site"), database.stand
    sites = {row.name: row for row in connection.execute(sa.select(site))}
    held = next((row.kind for row in sites.values()), None)
    if kind and held and kind != held:
        raise InputError(
            f"{database.location} holds {held} data, and {kind} data must not be mixed with it; "
            f"use another database, as with `--database sqlite:///{kind}.db`"
        )
    database.kind = held or kind or ("simulated" if stand.database.simulated else "measured")
    if stand.site.name in sites:
        database.site_id = sites[stand.site.name].id
    elif create:
        added = site.insert().values(name=stand.site.name, kind=database.kind).returning(site.c.id)
        database.site_id = connection.execute(added).scalar_one()
    else:
        raise _no_data(stand, sites)


def _join_channels(database: Database, connection: sa.Connection, write: bool) -> None:
    channel, wanted = database.table(connection, "channel"), database.stand.channels
    known = {
        row.name: row for row in connection.execute(sa.select(channel).where(database.within(channel)).order_by("id"))
    }
    database.channels = [name for name in wanted if write or name in known] + [n for n in known if n not in wanted]
    if not write:
        return
    for name, row in known.items():
        if name in wanted and (row.quantity, row.unit) != (wanted[name].quantity, wanted[name].value_unit):
            raise InputError(
                f"channels.{name}: {database.location} holds it as {row.quantity} in {row.unit or 'no unit'}, "
                "and one column cannot hold both; give the channel a new name"
            )
    added = {name: settings for name, settings in wanted.items() if name not in known}
    if added:
        rows = [{"name": name, "quantity": c.quantity, "unit": c.value_unit} for name, c in added.items()]
        database.insert(connection, "channel", *rows)
        database.add_columns(connection, "sample", layout.sample_columns(added))
        database.add_columns(connection, "record", layout.record_columns(added))
