import json
import shutil
from contextlib import closing

import pytest

from daq.daemon.notes import add_note, has_waiting_notes
from daq.errors import InputError, RunError
from daq.store.archive import open_archive
from daq.store.database import DatabaseError
from daq.store.spooling import forwarder
from daq.store.spooling.delivery import Destination
from daq.store.spooling.spool import Spool, spool_path
from daq.store.writes import Write, event, state
from daq.tagging.readings import Readings
from daq.times import HOUR_MS
from tests.support.stands import stored
from tests.support.storage import NOON_MS, archive_stand, eventually, fill, hurry, sample_writes, sweep_write, weather


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    hurry(monkeypatch)
    monkeypatch.setattr(forwarder, "START_S", 120)
    monkeypatch.setitem(forwarder.DRAIN_S, "measured", 120)


@pytest.fixture
def stand(tmp_path, postgresql_url):
    return archive_stand(tmp_path, postgresql_url)


def run(stand, *writes):
    """One start and stop. Returns what was recalled at the start."""
    with closing(open_archive(stand, "measured")) as archive:
        past = archive.recall()
        archive.commit(writes)
    return past


def spool(stand, *writes):
    """As a run with the server away leaves it."""
    with closing(Spool(stand, "measured")) as file:
        file.append(writes)


def notes(stand):
    return stored(stand, "events", where={"kind": "note"})["message"].tolist()


def test_the_past_is_recalled_with_the_server_down(stand, postgresql):
    fill(stand, weather(3))
    run(stand, state("leap", [1, 2]))
    postgresql.stop()
    page = {"instrument": "cr", "rows": [], "cursor": {"record": 7}, "borrow_within_ms": 0}
    later = weather(5, NOON_MS + HOUR_MS)
    past = run(stand, *sample_writes(stand, later), sweep_write(NOON_MS), Write("backfill", page))
    assert (past.newest_ms, past.state, past.history) == (NOON_MS + 20_000, {"leap": [1, 2]}, None)
    past = run(stand, Write("set_aside", {"start_ms": NOON_MS + HOUR_MS + 1}))
    assert (past.newest_ms, past.last_sweep_ms) == (later.time_ms[-1], {"mini": NOON_MS})
    assert past.state["cursor:cr"] == {"record": 7}
    assert past.history.raw["ghi"].tolist() == later.raw["ghi"].tolist()
    assert run(stand).newest_ms == NOON_MS + HOUR_MS
    postgresql.start()
    assert run(stand).newest_ms == NOON_MS + HOUR_MS
    assert len(stored(stand, "samples")) == 4


def test_a_commit_whose_answer_was_lost_is_not_repeated(stand, monkeypatch):
    deliver, answers = Destination.deliver, iter([False, False])

    def deliver_unheard(self, batch):
        deliver(self, batch)
        if not next(answers, True):
            raise DatabaseError("connection lost")

    monkeypatch.setattr(Destination, "deliver", deliver_unheard)
    with closing(open_archive(stand, "measured")) as archive:
        for text in "abc":
            archive.commit([event(1, "note", "me", text)])
        eventually(lambda: not archive.backlog().writes)
    assert notes(stand) == ["a", "b", "c"]


def test_a_spool_restored_from_an_old_copy_repeats_nothing_and_drops_nothing(stand, tmp_path):
    spool(stand, event(1, "note", "me", "a"))
    shutil.copy(spool_path(stand, "measured"), tmp_path / "old")
    run(stand, event(2, "note", "me", "b"))
    shutil.copy(tmp_path / "old", spool_path(stand, "measured"))
    run(stand, event(3, "note", "me", "c"))
    assert notes(stand) == ["a", "b", "c"]


def test_statuses_do_not_pile_up_and_the_file_shrinks(stand):
    path = spool_path(stand, "measured")
    with closing(Spool(stand, "measured")) as file:
        for count in range(3):
            file.append([state("status", {"count": count})])
        assert (file.waiting, file.oldest(10).states) == (0, {"status": {"count": 2}})
        file.append(sample_writes(stand, weather(3000)))
    assert path.stat().st_size > 1_000_000
    with closing(open_archive(stand, "measured")) as archive:
        assert archive.recall().state == {"status": {"count": 2}}
        assert sum(one.stat().st_size for one in path.parent.glob("spool.db*")) < 200_000
    assert len(stored(stand, "samples")) == 3000


def test_rows_of_older_stand_files_arrive(tmp_path, postgresql_url, stand):
    fill(stand, weather(1))
    with_wind = archive_stand(tmp_path, postgresql_url, channels={"wind": {"quantity": "wind_speed"}})
    readings = weather(6, NOON_MS + HOUR_MS)
    windy = Readings(readings.time_ms, {**readings.raw, "wind": readings.raw["dhi"] * 0 + 3})
    closing_them = Write("records", {"start_ms": NOON_MS + HOUR_MS, "end_ms": NOON_MS + 2 * HOUR_MS})
    spool(with_wind, *sample_writes(with_wind, windy), closing_them)
    clashing = archive_stand(tmp_path, postgresql_url, channels={"dhi": {"quantity": "dni"}})
    spool(clashing, *sample_writes(clashing, weather(2, NOON_MS + 2 * HOUR_MS)))
    run(stand)
    samples = stored(stand, "samples")
    assert (samples["ghi"].count(), samples["wind"].count(), samples["dhi"].count()) == (9, 6, 7)
    assert samples.filter(regex="^dhi_").count().tolist() == [2]
    assert stored(stand, "records")["wind"].dropna().tolist() == [3]


def test_a_write_that_the_server_refuses_is_put_by(stand):
    writes = sample_writes(stand, weather(40))
    run(stand, *writes[:25], event(1, "note", "me", None), *writes[25:], state("k", 1))
    assert len(stored(stand, "samples")) == 40
    assert json.loads((stand.state_dir / "refused.jsonl").read_text())["body"]["source"] == "me"
    assert "refused.jsonl" in stored(stand, "events")["message"].item()
    assert run(stand).state == {"k": 1}


def test_a_wrong_kind_or_format_is_refused_at_the_start(stand, postgresql):
    fill(stand, weather(1))
    with pytest.raises(InputError, match="holds measured data"):
        open_archive(stand, "simulated")
    postgresql.execute("UPDATE alembic_version SET version_num = '9000'", stand.database.url)
    with pytest.raises(RunError, match="newer release"):
        open_archive(stand, "measured")


def test_a_damaged_spool_is_kept_and_the_stand_goes_on(stand):
    stand.state_dir.mkdir()
    spool_path(stand, "measured").write_bytes(b"noise" * 1000)
    run(stand, event(1, "note", "me", "a"))
    assert notes(stand) == ["a"]
    assert len(list(stand.state_dir.glob("spool.damaged-*"))) == 1


def test_a_note_waits_for_the_server(stand, postgresql):
    postgresql.stop()
    add_note(stand, 1, "domes cleaned")
    assert has_waiting_notes(stand)
    postgresql.start()
    add_note(stand, 2, "ring moved")
    assert notes(stand) == ["domes cleaned", "ring moved"]
    assert not has_waiting_notes(stand)
