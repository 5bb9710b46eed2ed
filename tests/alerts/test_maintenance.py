import pytest

from daq.alerts.maintenance import maintenance_due, tells_of_cleaning, tells_of_ring_move
from daq.daemon.notes import add_note
from daq.store.database import open_database
from daq.times import DAY_MS, format_time, parse_time
from tests.support.stands import make_stand


@pytest.mark.parametrize(
    ("note", "cleaned", "moved"),
    [
        ("Domes cleaned", True, False),
        ("cleaned", True, False),
        ("clean domes", True, False),
        ("wiped pyranometers and modules, ring moved to 12.5 mm", True, True),
        ("Re-aligned the shadowband.", False, True),
        ("ring set; domes not cleaned", False, True),
        ("washed the modules", False, False),
        ("domes need cleaning", False, False),
        ("couldn't get the ring moved", False, False),
        ("wiring moved during spring", False, False),
    ],
)
def test_what_notes_tell(note, cleaned, moved):
    assert (tells_of_cleaning(note), tells_of_ring_move(note)) == (cleaned, moved)


def jobs_after(stand, noted, now):
    add_note(stand, parse_time(noted), "domes cleaned, ring moved")
    with open_database(stand) as database:
        return {(job.kind, job.subject): job for job in maintenance_due(database, parse_time(now))}


def test_at_the_equinox_the_ring_is_due_in_five_days(tmp_path, database_url):
    # The March equinox of 2025 was at 09:01 UTC, and the declination then gains 0.395° a day. 297 mm * tan 2° = 10 mm.
    stand = make_stand(tmp_path, database={"url": database_url})
    jobs = jobs_after(stand, "2025-03-20T09:00Z", "2025-03-21")
    ring, cleaning = jobs["ring_due", "dhi"], jobs["cleaning_due", ""]
    assert (format_time(ring.due_ms)[:10], ring.overdue) == ("2025-03-25", False)
    assert "10 mm north" in ring.text
    assert (cleaning.due_ms - cleaning.last_ms, cleaning.overdue) == (7 * DAY_MS, False)
    assert jobs["calibration_due", "ghi"].overdue


def test_an_overdue_ring_gets_todays_setting(tmp_path):
    # 297 mm * tan 23.44° = 129 mm.
    ring = jobs_after(make_stand(tmp_path), "2025-10-01", "2025-12-21")["ring_due", "dhi"]
    assert ring.overdue
    assert "129 mm south" in ring.text


def test_jobs_can_be_switched_off(tmp_path):
    stand = make_stand(tmp_path, alerts={"off": ["ring_due", "calibration_due"]})
    assert list(jobs_after(stand, "2025-10-01", "2025-12-21")) == [("cleaning_due", "")]
