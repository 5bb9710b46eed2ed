"""`pvstand run`."""

from typing import Annotated

import typer

from daq.cli.common import OPERATE, DatabaseUrl, StandPath, duration_option, read_stand

PANEL = OPERATE


def command(
    stand_path: StandPath,
    duration_s: Annotated[float | None, duration_option("--duration", "Stop after this long.")] = None,
    trust_clock: Annotated[
        bool, typer.Option("--trust-clock", help="The clock is right: set aside stored samples that lie in its future.")
    ] = False,
    database: DatabaseUrl = None,
) -> None:
    """Run the stand until it is stopped."""
    stand = read_stand(stand_path, database)

    from daq.daemon.logs import set_up_logging
    from daq.daemon.service import run_service

    set_up_logging()
    run_service(stand, duration_s, trust_clock=trust_clock)
