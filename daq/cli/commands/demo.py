"""`pvstand demo`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.common import SET_UP, DatabaseUrl, progress_bar

PANEL = SET_UP


def command(
    folder: Annotated[Path, typer.Option("--folder", help="Where its files go.")] = Path("pvstand-demo"),
    database: DatabaseUrl = None,
) -> None:
    """Run a simulated stand for a day, with no set-up, and show what it measured."""
    from daq.cli.summary import print_run_summary
    from daq.simulation import demo
    from daq.simulation.virtual import simulate

    stand = demo.prepare(folder, database)
    with progress_bar("Simulating a day", demo.DURATION_S) as show:
        simulate(stand, demo.START_MS, demo.DURATION_S, show, sky=demo.SKY, seed=demo.SEED)
    print_run_summary(stand, demo.START_MS, demo.START_MS + demo.DURATION_S * 1000)
    path = folder / stand.path.name
    print(f"\nNext:\n  pvstand why {path} --at 2025-06-21T09:00Z\n  pvstand export {path} sweeps\n  pvstand init")
