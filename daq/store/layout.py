"""The part of the schema that follows the stand file: channels' columns, and the views over them."""

import re
from collections.abc import Iterable
from string import Template

import sqlalchemy as sa

from daq.columns import RECORD_EXTRAS, TAGS, raw_column, statistic_columns
from daq.store.migrations import schema_folder

_VIEWED_TABLES = ("sample", "record", "day", "sweep", "event", "hold")
_KEYS = ("id", "site_id", "time_ms")
_TIME = {
    "sqlite": "strftime('%Y-%m-%dT%H:%M:%fZ', t.time_ms / 1000.0, 'unixepoch')",
    "postgresql": "to_timestamp(t.time_ms / 1000.0)",
}


def sample_columns(channels: Iterable[str], *, raw: bool = True) -> list[str]:
    names = list(channels)
    return [*names, *TAGS, "flags", *(raw_column(name) for name in names if raw)]


def record_columns(channels: Iterable[str]) -> list[str]:
    statistics = [column for name in channels for column in (name, *statistic_columns(name))]
    return ["duration_s", *statistics, *TAGS, *RECORD_EXTRAS]


def stored_columns(connection: sa.Connection, table: str) -> list[str]:
    return list(connection.execute(sa.select(sa.text("*")).select_from(sa.table(table)).where(sa.false())).keys())


def add_columns(connection: sa.Connection, table: str, names: Iterable[str]) -> bool:
    """Adds those of some numeric columns that a table lacks, and says whether there were any."""
    present, quote = set(stored_columns(connection, table)), connection.dialect.identifier_preparer.quote_identifier
    lacking = [name for name in names if name not in present]
    for name in lacking:
        connection.exec_driver_sql(f"ALTER TABLE {quote(table)} ADD COLUMN {quote(name)} DOUBLE PRECISION")
    return bool(lacking)


def _view_definitions() -> dict[str, str]:
    script = (schema_folder() / "views.sql").read_text(encoding="utf-8")
    return {found[1]: found[0] for found in re.finditer(r"^CREATE VIEW (\w+) AS[^;]+", script, re.MULTILINE)}


def drop_views(connection: sa.Connection) -> None:
    for name in _view_definitions():
        connection.exec_driver_sql(f"DROP VIEW IF EXISTS {name}")


def create_views(connection: sa.Connection) -> None:
    quote = connection.dialect.identifier_preparer.quote_identifier
    parts = {"time": _TIME[connection.dialect.name]}
    for table in _VIEWED_TABLES:
        parts[table] = ", ".join(f"t.{quote(name)}" for name in stored_columns(connection, table) if name not in _KEYS)
    drop_views(connection)
    for definition in _view_definitions().values():
        connection.exec_driver_sql(Template(definition).substitute(parts))
