"""Connections to SQLite and PostgreSQL, set up for durability."""

import sqlite3
from pathlib import Path

import sqlalchemy as sa

from daq.config.secrets import redact
from daq.config.stand import Stand

BUSY_TIMEOUT_S = 30.0


def create_engine(stand: Stand, *, write: bool) -> sa.Engine:
    if stand.sqlite_path:
        return sqlite_engine(stand.sqlite_path, write=write)
    url = sa.make_url(stand.database.url).set(drivername="postgresql+psycopg")
    return sa.create_engine(url, connect_args={"connect_timeout": 5}, pool_pre_ping=True, hide_parameters=True)


def sqlite_engine(path: Path, *, write: bool) -> sa.Engine:
    """In WAL mode, so that readers never hold up the writer, with every commit synced to disk.

    The driver begins no transactions of its own: see `begin`.
    """

    def connect() -> sqlite3.Connection:
        address = f"{path.as_uri()}?mode={'rwc' if write else 'ro'}"
        connection = sqlite3.connect(address, BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False, uri=True)
        try:
            if write:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = FULL")
                connection.execute("PRAGMA journal_size_limit = 16777216")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    return sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool, hide_parameters=True)


def begin(connection: sa.Connection, *, write: bool) -> None:
    """On SQLite a writer takes the lock at once: one that reads first could fail without waiting."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")


def describe_error(error: BaseException) -> str:
    """The database's own words on one line, without SQL or secrets."""
    return redact(" ".join(str(getattr(error, "orig", None) or error).split()))[:300]
