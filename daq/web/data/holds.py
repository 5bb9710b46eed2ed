"""Which gate held a module's sweeps, hour by hour."""

import pandas as pd
import sqlalchemy as sa

from daq.store.bulk import fetch_tuples
from daq.store.database import Database
from daq.times import HOUR_MS
from daq.web.spans import Span


def load_holds(database: Database, module: str, span: Span) -> pd.DataFrame:
    """`time` (the start of a UTC hour, in ms), `gate` and `duration_s`, for the hours that the span touches."""
    hours = span.start_ms // HOUR_MS * HOUR_MS, -(-span.end_ms // HOUR_MS) * HOUR_MS
    with database.transaction() as connection:
        hold = database.table(connection, "hold")
        hour = hold.c.time_ms.op("/")(sa.literal_column(str(HOUR_MS)))
        query = sa.select(hour, hold.c.gate, sa.func.sum(hold.c.duration_s))
        query = query.where(database.within(hold, *hours), hold.c.module == module)
        rows = fetch_tuples(connection, query.group_by(hour, hold.c.gate).order_by(hour, hold.c.gate))
    holds = pd.DataFrame.from_records(rows, columns=["time", "gate", "duration_s"])
    return holds.assign(time=holds["time"].astype("int64") * HOUR_MS)
