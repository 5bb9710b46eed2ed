"""`pvstand export`: streams a table as CSV or Parquet."""

import os
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from daq.cli.common import DATA, DatabaseUrl, FromTime, StandPath, ToTime, check_span, console, progress_bar, read_stand
from daq.errors import InputError

PANEL = DATA

TableName = Literal["samples", "records", "days", "sweeps", "curves", "events", "holds"]


def command(
    stand_path: StandPath,
    table: Annotated[TableName, typer.Argument(help="The table to write.", show_default=False)],
    start_ms: FromTime = None,
    end_ms: ToTime = None,
    form: Annotated[
        Literal["csv", "parquet"] | None, typer.Option("--format", help="Default: csv, unless PATH ends in .parquet.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="PATH", help="Write to this file.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Add each channel's raw reading to the samples.")] = False,
    database_url: DatabaseUrl = None,
) -> None:
    """Write a table as CSV or Parquet, to standard output or a file."""
    from daq.files.writing import complete_or_absent
    from daq.store.database import open_database
    from daq.store.exporting import export_table

    check_span(start_ms, end_ms)
    output = None if output == Path("-") else output
    form = form or ("parquet" if output and output.suffix.lower() == ".parquet" else "csv")
    on_screen = output is None and sys.stdout.isatty()
    if raw and table != "samples":
        raise InputError("--raw applies to samples only")
    if form == "parquet" and on_screen:
        raise InputError("Parquet is not text; name a file with -o PATH")
    stand = read_stand(stand_path, database_url)
    if output and output.resolve() in [path.resolve() for path in (stand.path, stand.sqlite_path) if path]:
        raise InputError(f"-o {output} would overwrite the stand's own file or database; choose another path")
    if table == "days":
        from daq.analysis.sky.days import refresh_days
        from daq.analysis.sky.solar_days import day_span

        with open_database(stand, write=True, create=False) as database:
            refresh_days(stand, database)
        start_ms, end_ms = day_span(stand, start_ms, end_ms)
    try:
        with (
            open_database(stand) as database,
            complete_or_absent(output) if output else nullcontext(sys.stdout.buffer) as file,
            nullcontext(lambda _: None) if on_screen else progress_bar(f"Exporting {table}", 1.0) as progress,
        ):
            rows = export_table(database, table, file, form, start_ms, end_ms, raw=raw, progress=progress)
            file.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants. Python would complain again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    if output or not rows:
        console(stderr=True).print(f"{rows} rows of {table} written" + (f" to {output}" if output else ""))
