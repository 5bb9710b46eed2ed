"""Reads a schedule of faults, and checks it against the stand."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from daq.config.fields import suggest
from daq.config.stand import Stand
from daq.errors import InputError
from daq.files.text import read_text
from daq.times import parse_duration_s, parse_time, to_ms
from drivers.contract import Tracer
from simulators.faults import KINDS, Fault

MAX_BYTES = 5_000_000
_KEYS = ("kind", "target", "at", "duration", "count", "every", "size")
_MOST_PROBLEMS_SHOWN = 20


def fault_targets(stand: Stand) -> dict[str, list[str]]:
    """The names that a fault can befall, by sort, as `random_faults` takes them."""
    return {
        "link": list(stand.links),
        "instrument": list(stand.instruments),
        "tracer": [name for name, entry in stand.instruments.items() if issubclass(entry.driver_class, Tracer)],
        "logger": [name for name, entry in stand.instruments.items() if entry.is_logger],
        "channel": list(stand.sources),
        "module": list(stand.modules),
    }


def load_faults(faults: str | Path | Iterable[Fault] | None, stand: Stand) -> list[Fault]:
    """Takes a file or ready-made faults; raises one InputError that lists what is wrong with them."""
    entries: list[Fault | Mapping[str, Any]]
    if isinstance(faults, str | Path):
        title, entries = str(faults), [*_read_tables(Path(faults))]
    else:
        title, entries = "The fault schedule", list(faults or ())
    checked, problems = [], []
    targets = fault_targets(stand)
    for place, entry in enumerate(entries, 1):
        try:
            fault = entry if isinstance(entry, Fault) else _parse(entry)
            _check_target(fault, targets, stand)
            checked.append(fault)
        except ValueError as error:
            problems.append(f"  fault {place}: {error}")
    if problems:
        raise InputError("\n".join([f"{title} cannot be used:", *problems[:_MOST_PROBLEMS_SHOWN]]))
    return checked


def _read_tables(path: Path) -> list[dict[str, Any]]:
    try:
        document = tomllib.loads(read_text(path, MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    tables = document.pop("fault", [])
    tables = [tables] if isinstance(tables, dict) else tables
    if document or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path} holds something other than faults; start each one with [[fault]]")
    return tables


def _parse(table: Mapping[str, Any]) -> Fault:
    for key in table:
        if key not in _KEYS:
            raise ValueError(f"unknown key `{key}`; {suggest(key, _KEYS)}")
    for key in ("kind", "target"):
        if not isinstance(table.get(key), str):
            raise ValueError(f"give its `{key}`, in quotes")
    if type(table.get("count", 1)) is not int:
        raise ValueError("`count` must be a whole number")
    if type(table.get("size", 0)) not in (int, float):
        raise ValueError("`size` must be a number")
    at_s, after_s = _beginning(table.get("at", 0))
    duration_s, every_s = (_seconds(key, table[key]) if key in table else None for key in ("duration", "every"))
    return Fault(
        table["kind"], table["target"], after_s, at_s, duration_s, table.get("count"), every_s, table.get("size")
    )


def _beginning(at: object) -> tuple[float | None, float]:
    """A UTC time and 0, or None and an offset from the start of the run."""
    if isinstance(at, date):
        return to_ms(at) / 1000, 0.0
    with suppress(ValueError):
        return None, 0.0 if at in (0, "0", "0s", "0m", "0h", "0d") else _seconds("at", at)
    with suppress(ValueError):
        return parse_time(str(at)) / 1000, 0.0
    raise ValueError('`at` must be a time, as 2024-06-21T18:00:00Z, or an offset from the start, as "90m"')


def _seconds(key: str, value: object) -> float:
    try:
        return parse_duration_s(value if isinstance(value, str) else f"{value}s")
    except ValueError as error:
        raise ValueError(f"`{key}`: {error}") from None


def _check_target(fault: Fault, targets: Mapping[str, Sequence[str]], stand: Stand) -> None:
    sorts = KINDS[fault.kind].targets
    names = [name for sort in sorts for name in targets[sort]]
    if fault.target not in names:
        remedy = suggest(fault.target, names) if names else "this stand has none"
        raise ValueError(f'"{fault.kind}" needs the name of a {" or ".join(sorts)}, not "{fault.target}"; {remedy}')
    if fault.kind == "welded" and not stand.modules[fault.target].relays:
        raise ValueError(f'"{fault.target}" has no relay to weld; choose a module with `relays`')
    if fault.kind == "ring-slipped" and stand.channels[fault.target].quantity != "dhi":
        raise ValueError(f'"{fault.target}" is not shaded; choose a dhi channel')
