"""`pvstand backup`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.common import DATA, DatabaseUrl, StandPath, console, progress_bar, read_stand
from daq.errors import InputError

PANEL = DATA

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="PATH", help="A file, or a folder for a dated file.")
]
Keep = Annotated[int | None, typer.Option("--keep", min=1, metavar="N", help="Then delete all but N dated backups.")]


def command(stand_path: StandPath, output: Output = None, keep: Keep = None, database: DatabaseUrl = None) -> None:
    """Write a verified backup, also while the daemon runs, and print its path."""
    from daq.store.upkeep.backup import back_up, dated_path, rotate

    stand = read_stand(stand_path, database)
    path = output or stand.resolve(stand.backup.folder)
    if output is None or path.is_dir() or not path.suffix:
        now_ms = time.time_ns() // 1_000_000
        while (dated := dated_path(stand, path, now_ms)).exists():
            now_ms += 1000
        path = dated
    elif keep:
        raise InputError("--keep rotates the dated backups in a folder; give -o a folder, not a file")
    with progress_bar("Backing up", 1.0) as progress:
        back_up(stand, path, progress)
    deleted = rotate(stand, path, keep) if keep else []
    print(path)
    rotation = f" Older backups deleted: {len(deleted)}." if deleted else ""
    console(stderr=True).print(f"Verified; {path.stat().st_size / 2**20:.1f} MiB.{rotation}")
