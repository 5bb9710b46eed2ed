"""The demo's stand and day."""

import shutil
from pathlib import Path
from typing import Any

import tomlkit

from daq.config.loading import load_stand
from daq.config.stand import Stand
from daq.config.template import template_text
from daq.errors import InputError
from daq.times import parse_time

START_MS = parse_time("2025-06-21")
DURATION_S = 86_400
SKY, SEED = "broken", 0
_HEADER = "# The demo's stand. `pvstand demo` writes this file and its database anew each time.\n"


def prepare(folder: Path, database: str | None) -> Stand:
    """Writes the demo's stand file, and clears what an earlier demo left there. It touches nothing else."""
    path = folder / "demo.toml"
    if path.exists() and not path.read_bytes().startswith(_HEADER.encode()):
        raise InputError(f"{path} is not the demo's own; give --folder another place")
    if path.exists():
        for name in ("demo.db", "demo.db-wal", "demo.db-shm"):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / "demo.db.state", ignore_errors=True)
    text = template_text()
    document: Any = tomlkit.parse(text[text.index("\n[site]") :])
    document["site"]["name"] = "demo"
    document["database"].update(url="sqlite:///demo.db", simulated=True)
    document["sampling"].update(interval_s=10, night_interval_s=60)
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(_HEADER + tomlkit.dumps(document), encoding="utf-8")
    return load_stand(path, database)
