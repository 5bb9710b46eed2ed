from types import SimpleNamespace

from daq.store import writer as writers
from daq.store.archive import DirectArchive
from daq.store.database import DatabaseError, open_database
from daq.store.writer import Writer
from daq.store.writes import Write, event
from tests.support.stands import stored
from tests.support.storage import archive_stand, eventually, hurry, sample_writes, weather


def test_writes_that_can_never_be_stored_do_not_block_the_rest(tmp_path, database_url):
    stand = archive_stand(tmp_path, database_url)
    good = sample_writes(stand, weather(5))
    bad = [event(1, "note", "me", None), Write("sample", {**good[0].body, "unknown": 1.0}), Write("nonsense", {})]
    with open_database(stand, write=True) as database:
        writer = Writer(DirectArchive(database), lambda: 7, gather=100)
        for write in [*good[:2], *bad, *good[2:]]:
            writer.put(write)
        assert writer.close(60) == 0
    assert (writer.lost, writer.error, len(stored(stand, "samples"))) == (3, None, 5)
    assert stored(stand, "events")["message"].str.contains("was refused").tolist() == [True] * 3


def test_what_overflows_memory_is_counted_and_becomes_a_gap(tmp_path, monkeypatch):
    class Flaky(DirectArchive):
        down = True

        def commit(self, writes):
            if self.down:
                raise DatabaseError("no room")
            super().commit(writes)

    hurry(monkeypatch)
    monkeypatch.setattr(writers, "MAX_WAITING", 10)
    stand = archive_stand(tmp_path)
    writes = sample_writes(stand, weather(30))
    with open_database(stand, write=True) as database:
        writer = Writer(archive := Flaky(database), lambda: 7)
        writer.put(writes[0])
        eventually(lambda: writer.error)
        for write in writes[1:]:
            writer.put(write)
        archive.down = False
        assert writer.close(60) == 0
    assert (len(stored(stand, "samples")), writer.lost) == (9, 21)
    assert stored(stand, "events", where={"kind": "gap"})["message"].item().startswith("21 samples lost")


def test_a_write_that_comes_during_a_flush_is_not_left_to_gather():
    committed = []
    writer = Writer(SimpleNamespace(commit=committed.extend), lambda: 7, gather=100)
    writer.put(event(1, "note", "me", "first"))
    assert writer.flush(60)
    writer._flushing += 1  # As when the flushing thread has been woken, and has not run yet.
    writer.put(event(2, "note", "me", "second"))
    eventually(lambda: len(committed) == 2)
    assert writer.close(60) == 0
