"""How quickly the everyday commands answer, as whole processes."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Row, at_most, medians, run_command
from tests.support.running import run
from tests.support.stands import COMMAND, make_stand


def measure(folder: Path) -> Iterator[Row]:
    stand = make_stand(folder)
    run(stand, 600)
    help_s, status_s, sqlalchemy_s = medians(
        lambda: run_command([*COMMAND, "--help"])[0],
        lambda: run_command([*COMMAND, "status", stand.path])[0],
        lambda: run_command([sys.executable, "-c", "import sqlalchemy"])[0],
        rounds=15,
    )
    yield at_most("`pvstand --help`, against importing SQLAlchemy", help_s, sqlalchemy_s, 3)
    yield at_most("`pvstand status`, against the same", status_s, sqlalchemy_s, 3)
