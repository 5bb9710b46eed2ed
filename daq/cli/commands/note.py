"""`pvstand note`."""

import time
from typing import Annotated

import typer

from daq.cli.common import OPERATE, DatabaseUrl, StandPath, read_stand, time_option
from daq.errors import InputError
from daq.times import format_time

PANEL = OPERATE

MAX_CHARACTERS = 10_000


def command(
    stand_path: StandPath,
    text: Annotated[str, typer.Argument(metavar="TEXT", help='What was done, as "domes cleaned".')],
    at_ms: Annotated[int | None, time_option("--at", "When it was done, if not now.")] = None,
    database: DatabaseUrl = None,
) -> None:
    """Log maintenance: a dome cleaned, the ring moved, a sensor swapped."""
    from daq.daemon.notes import add_note

    if not 0 < len(text.strip()) <= MAX_CHARACTERS:
        raise InputError(f"a note has from 1 to {MAX_CHARACTERS} characters, and this one has {len(text.strip())}")
    time_ms = round(time.time()) * 1000 if at_ms is None else at_ms
    add_note(read_stand(stand_path, database), time_ms, text.strip())
    print(f"Noted at {format_time(time_ms)}.")
