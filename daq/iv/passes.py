"""Tells apart the sweeps that a tracer wrote one after another, with nothing to name them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from daq.arrays import Floats
from daq.iv.parameters import MIN_POINTS
from daq.iv.rows import Indices

LEAST_SPAN = 0.7  # of all the voltages
ALIKE = 0.003  # of the mean current


def separate_passes(voltage_v: Floats, current_a: Floats) -> list[Indices]:
    """The rows of each pass over the voltages. Points in no order, and passes that agree, make one curve."""
    rows = np.flatnonzero(np.isfinite(voltage_v) & np.isfinite(current_a))
    whole = [np.arange(len(voltage_v))]
    if len(rows) < 2 * MIN_POINTS or not np.ptp(voltage_v[rows]):
        return whole
    share = (voltage_v - voltage_v[rows].min()) / np.ptp(voltage_v[rows])
    jumps = np.flatnonzero(np.abs(np.diff(share[rows])) > 0.5) + 1
    if len(jumps) > len(rows) / MIN_POINTS:
        return whole
    runs = [part for run in np.split(rows, jumps) for part in _split_at_turns(run, share[run])]
    # A tracer may read Voc once before it sweeps.
    passes = [run for run in runs if len(run) >= MIN_POINTS and np.ptp(share[run]) >= LEAST_SPAN]
    if len(passes) < 2 or sum(map(len, passes)) < 0.9 * len(rows):
        return whole
    alike = all(_agree(voltage_v, current_a, passes[0], other) for other in passes[1:])
    return whole if alike else passes


def _split_at_turns(rows: Indices, share: Floats) -> Iterator[Indices]:
    """Where the voltage, having crossed most of its range, starts back. A turning point read once is in both parts."""
    outer = np.flatnonzero(np.abs(share - 0.5) > 0.25)
    arrivals = outer[1:][np.diff(share[outer] > 0.5)].tolist()
    first = 0
    for start, end in pairwise(arrivals):
        outwards = share[start:end] if share[start] > 0.5 else -share[start:end]
        turn = start + int(outwards.argmax())
        yield rows[first : turn + 1]
        first = turn + int(share[turn + 1] == share[turn])
    yield rows[first:]


def _agree(voltage_v: Floats, current_a: Floats, *passes: Indices) -> bool:
    ordered = [rows[np.argsort(voltage_v[rows])] for rows in passes]
    grid = np.linspace(max(voltage_v[rows[0]] for rows in ordered), min(voltage_v[rows[-1]] for rows in ordered), 200)
    one, other = (np.interp(grid, voltage_v[rows], current_a[rows]) for rows in ordered)
    # Means over each quarter see past noise, but not past a gain in current that a loss in voltage makes up for.
    return bool(np.abs((one - other).reshape(4, -1).mean(axis=1)).mean() <= ALIKE * np.abs(one).mean())
