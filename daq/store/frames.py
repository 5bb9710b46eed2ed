"""A stand's tables as pandas DataFrames."""

from collections.abc import Sequence

import pandas as pd

from daq.store.bulk import fetch_tuples
from daq.store.database import Database
from daq.store.queries import TEXT_COLUMNS, Filters, evenly_chosen, select_rows


def load_table(
    database: Database,
    name: str,
    start_ms: int | None = None,
    end_ms: int | None = None,
    *,
    columns: Sequence[str] | None = None,
    where: Filters | None = None,
    at_most: int | None = None,
) -> pd.DataFrame:
    """One table, with `time` as UTC timestamps and NaN for a missing number.

    `where={"module": "mini", "id": [3, 4]}` picks rows; curves are picked by the columns of their sweep.
    Of more rows than `at_most`, every nth is taken; that needs the `time` column.
    """
    with database.transaction() as connection:
        query = select_rows(database, connection, name, start_ms, end_ms, columns=columns, where=where)
        if at_most is not None:
            query = evenly_chosen(connection, query, at_most)
        frame = pd.DataFrame.from_records(fetch_tuples(connection, query), columns=list(query.selected_columns.keys()))
    numbers = [column for column in frame if column not in TEXT_COLUMNS.get(name, ())]
    frame = frame.astype({column: "int64" if column in ("id", "sweep", "time") else "float64" for column in numbers})
    if "time" in frame:
        frame["time"] = pd.to_datetime(frame["time"], unit="ms", utc=True)
    return frame
