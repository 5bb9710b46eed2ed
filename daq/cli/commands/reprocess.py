"""`pvstand reprocess`."""

from daq.cli.common import DATA, DatabaseUrl, FromTime, StandPath, ToTime, check_span, progress_bar, read_stand

PANEL = DATA


def command(
    stand_path: StandPath, start_ms: FromTime = None, end_ms: ToTime = None, database_url: DatabaseUrl = None
) -> None:
    """Recompute values, tags, records and sweep results from raw readings, as after a late calibration."""
    check_span(start_ms, end_ms)
    stand = read_stand(stand_path, database_url)

    from daq.reprocessing.job import reprocess
    from daq.store.database import open_database
    from daq.store.upkeep.thinning import THINNED_KEY
    from daq.times import format_time

    with open_database(stand, write=True, create=False) as database, progress_bar("Reprocessing", 1.0) as progress:
        job = reprocess(database, start_ms, end_ms, progress)
        with database.transaction() as connection:
            thinned_ms = database.get_state(connection, THINNED_KEY)
    if job is None:
        print("Nothing is stored in that span.")
    else:
        print(f"{'Resumed, and reprocessed' if job.resumed else 'Reprocessed'} {job.describe()}.")
    if thinned_ms is not None and (start_ms is None or start_ms < thinned_ms):
        print(f"Samples before {format_time(thinned_ms)} were thinned: records and sweeps' conditions there stay.")
