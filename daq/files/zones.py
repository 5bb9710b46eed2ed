"""Takes a local clock's readings to UTC across changes of daylight saving."""

from datetime import tzinfo

import numpy as np

from daq.arrays import Bools, Millis
from daq.times import DAY_MS


def possible_instants(clock_ms: Millis, zone: tzinfo) -> tuple[Millis, Millis, Bools]:
    """The earlier and the later instant at which a clock in `zone` shows each reading, and whether it ever does.

    The two differ only in the hour that is repeated when the clocks go back.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        time_ms = clock_ms - round(fixed.total_seconds() * 1000)
        return time_ms, time_ms, np.ones(len(clock_ms), dtype=bool)

    import pandas as pd  # slow to import, and needed only here

    clock = pd.DatetimeIndex(clock_ms.astype("datetime64[ms]"))
    summer, winter = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), daylight), nonexistent="NaT").as_unit("ms")
        for daylight in (True, False)
    )
    return np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8), ~summer.isna()


def second_pass(clock_ms: Millis, newest_first: bool) -> tuple[Bools, Bools]:
    """For readings in repeated hours, in file order: whether their pass is known, and whether it is the second.

    The second pass starts where the clock steps back. An hour with no such step, or several, stays unknown.
    """
    known, second = np.zeros(len(clock_ms), dtype=bool), np.zeros(len(clock_ms), dtype=bool)
    weeks = clock_ms // (7 * DAY_MS)
    for week in np.unique(weeks):
        rows = np.flatnonzero(weeks == week)[:: -1 if newest_first else 1]
        steps = np.diff(clock_ms[rows])
        # Hourly data repeats its one stamp without stepping back.
        back = np.flatnonzero(steps <= 0 if len(rows) == 2 else steps < 0)
        if len(back) == 1:
            known[rows] = True
            second[rows[back[0] + 1 :]] = True
    return known, second
