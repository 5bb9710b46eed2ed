"""Keeps the records in step with the samples. They are always worked out from what is stored."""

import numpy as np
import sqlalchemy as sa

from daq.columns import TAGS
from daq.store.bulk import fetch_tuples, insert_arrays, update_arrays
from daq.store.database import Database
from daq.store.samples import load_samples, spans
from daq.tagging.readings import Samples
from daq.tagging.records import summarise
from daq.times import DAY_MS


def store_records(database: Database, connection: sa.Connection, samples: Samples) -> None:
    """Replaces the records of some samples, which must be all that those records cover."""
    if not len(samples.time_ms):
        return
    time_ms, columns = summarise(database.stand, samples)
    start_ms, end_ms = time_ms.item(0), time_ms.item(-1) + database.stand.sampling.record_ms
    record = database.table(connection, "record")
    in_span = database.within(record, start_ms, end_ms)
    # A record is updated, not made anew, so that it keeps the columns of channels that have left the stand file.
    stored_ms = np.array(fetch_tuples(connection, sa.select(record.c.time_ms).where(in_span)), dtype=np.int64).ravel()
    # Records of another length give way where new ones cover them. Elsewhere they may be all that thinning has left.
    offset_ms = stored_ms % database.stand.sampling.record_ms
    if replaced := stored_ms[(offset_ms != 0) & np.isin(stored_ms - offset_ms, time_ms)].tolist():
        at = record.c.time_ms == sa.bindparam("at", type_=sa.BigInteger)
        connection.execute(record.delete().where(database.within(record), at), [{"at": one} for one in replaced])
    known = np.isin(time_ms, stored_ms)
    for write, chosen in ((update_arrays, known), (insert_arrays, ~known)):
        if chosen.any():
            write(database, connection, "record", time_ms[chosen], {name: v[chosen] for name, v in columns.items()})
    forget_days(database, connection, start_ms, end_ms)


def forget_days(database: Database, connection: sa.Connection, start_ms: int, end_ms: int) -> None:
    """Days are worked out from records, so those that touch a changed span are worked out again."""
    day = database.table(connection, "day")
    connection.execute(day.delete().where(database.within(day, start_ms - DAY_MS, end_ms)))


def close_open_records(database: Database, connection: sa.Connection) -> None:
    """Those that a crash has left. The daemon's next start finds them only while no record comes after them."""
    sample, record = database.table(connection, "sample"), database.table(connection, "record")
    newest = sa.select(record.c.time_ms, record.c.samples).where(database.within(record))
    start_ms, recorded = connection.execute(newest.order_by(record.c.time_ms.desc()).limit(1)).first() or (0, 0)
    since = sa.select(sa.func.count(), sa.func.max(sample.c.time_ms)).where(database.within(sample, start_ms))
    held, last_ms = connection.execute(since).one()
    if held > recorded:
        close_records(database, connection, start_ms, last_ms + 1)


def close_records(database: Database, connection: sa.Connection, start_ms: int | None, end_ms: int) -> None:
    """Works out the records of a span. With no start, it goes on from the last record, which may be incomplete."""
    if start_ms is None:
        record = database.table(connection, "record")
        start_ms = connection.scalar(
            sa.select(sa.func.max(record.c.time_ms)).where(database.within(record, None, end_ms))
        )
    start_ms, record_ms = start_ms or 0, database.stand.sampling.record_ms
    for span in spans(database, connection, start_ms - start_ms % record_ms, end_ms + -end_ms % record_ms):
        store_records(
            database, connection, load_samples(database, connection, *span, [*database.stand.channels, *TAGS])
        )
