"""Operators' notes."""

from daq.config.stand import Stand
from daq.store.database import open_database


def add_note(stand: Stand, time_ms: int, text: str) -> None:
    storable = text.encode(errors="replace").decode()
    with open_database(stand, write=True) as database, database.transaction(write=True) as connection:
        database.add_event(connection, time_ms, "note", "operator", storable)
