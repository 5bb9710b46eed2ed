"""Stored rows, a page at a time."""

from dataclasses import dataclass
from typing import Any

from daq.store.database import Database
from daq.store.queries import Filters, select_rows
from daq.web.spans import Span


@dataclass(frozen=True)
class Page:
    columns: list[str]
    rows: list[dict[str, Any]]
    offset: int
    more: bool


def load_page(
    database: Database, table: str, span: Span, where: Filters, limit: int, offset: int, *, newest_first: bool = True
) -> Page:
    """A filter whose value is empty is left out."""
    filters = {column: wanted for column, wanted in where.items() if wanted}
    with database.transaction() as connection:
        query = select_rows(database, connection, table, *span, where=filters, newest_first=newest_first)
        rows = [dict(row) for row in connection.execute(query.limit(limit + 1).offset(offset)).mappings()]
    return Page(list(query.selected_columns.keys()), rows[:limit], offset, len(rows) > limit)
