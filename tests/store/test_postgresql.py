import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from daq.errors import InputError
from daq.store import postgresql as connections
from daq.store.database import DatabaseError, open_database
from daq.times import parse_time
from tests.support.stands import stored
from tests.support.storage import archive_stand, fill, sql, weather

WIND = {"wind": {"quantity": "wind_speed"}}


def test_many_stands_start_at_once_and_share_monthly_partitions(tmp_path, postgresql, postgresql_url):
    readings, together = weather(30, parse_time("2025-12-31T23:58Z")), threading.Barrier(6)

    def start(number):
        channels = {f"own{number}": {"quantity": "rain"}}
        stand = archive_stand(tmp_path / str(number), postgresql_url, site={"name": f"s{number}"}, channels=channels)
        together.wait()
        fill(stand, readings)
        return stored(stand, "samples")

    with ThreadPoolExecutor(6) as pool:
        for number, samples in enumerate(pool.map(start, range(6))):
            assert len(samples) == 30
            assert [name for name in samples if name.startswith("own")] == [f"own{number}"]
    months = postgresql.execute("SELECT tableoid::regclass::text, count(*) FROM sample GROUP BY 1", postgresql_url)
    assert dict(months) == {"sample_2025_12": 6 * 12, "sample_2026_01": 6 * 18}


def test_users_views_and_grants_survive_a_new_column(tmp_path, postgresql, postgresql_url):
    fill(archive_stand(tmp_path, postgresql_url), weather(2))
    own = "CREATE ROLE grafana; GRANT SELECT ON samples TO grafana; CREATE VIEW mine AS SELECT time, ghi FROM samples"
    postgresql.execute(own, postgresql_url)
    with open_database(archive_stand(tmp_path, postgresql_url, channels=WIND), write=True) as database:
        assert sql(database, "SELECT count(*) FROM mine") == [(2,)]
        assert sql(database, "SELECT wind, has_table_privilege('grafana', 'samples', 'SELECT') FROM samples")[0][1]


def test_a_long_reader_defers_a_new_column_but_not_a_new_month(tmp_path, postgresql_url, monkeypatch):
    monkeypatch.setattr("daq.store.database.OPEN_ATTEMPTS", 1)
    stand, wider = archive_stand(tmp_path, postgresql_url), archive_stand(tmp_path, postgresql_url, channels=WIND)
    fill(stand, weather(2))
    with psycopg.connect(postgresql_url) as reader:
        reader.execute("SELECT * FROM samples")
        assert fill(stand, weather(2, parse_time("2025-08-01"))).stored == 2
        with pytest.raises(DatabaseError, match="a long query"):
            open_database(wider, write=True)
    open_database(wider, write=True).close()
    assert "wind" in stored(wider, "samples")


def test_the_widest_stand_fits_and_a_wider_one_is_refused(tmp_path, postgresql_url):
    channels = {f"c{number}": {"quantity": "rain"} for number in range(connections.MAX_CHANNELS - 5)}
    stand, readings = archive_stand(tmp_path, postgresql_url, channels=channels), weather(2)
    readings.raw.update(dict.fromkeys(channels, readings.raw["dhi"]))
    assert fill(stand, readings).stored == 2
    with pytest.raises(InputError, match="split the stand"):
        open_database(archive_stand(tmp_path, postgresql_url, channels=channels | WIND))


def test_a_frozen_server_ends_a_call_and_a_slow_one_does_not(tmp_path, postgresql, postgresql_url, monkeypatch):
    monkeypatch.setattr(connections, "QUIET_S", 0.1)
    with open_database(archive_stand(tmp_path, f"{postgresql_url}?connect_timeout=2"), write=True) as database:
        assert sql(database, "SELECT 1 FROM pg_sleep(0.4)") == [(1,)]

        def freeze_in_a_transaction():
            with database.transaction() as connection:
                postgresql.freeze()
                connection.exec_driver_sql("SELECT 1")

        with pytest.raises(DatabaseError, match="stopped answering"):
            freeze_in_a_transaction()
        postgresql.thaw()
        assert sql(database, "SELECT 2") == [(2,)]


def test_each_source_of_a_password_works_and_none_is_shown(tmp_path, postgresql, postgresql_url, monkeypatch):
    secret = "s3cret p@ss"
    postgresql.execute(f"CREATE ROLE lab LOGIN PASSWORD '{secret}'; GRANT ALL ON SCHEMA public TO lab", postgresql_url)
    url = postgresql_url.replace("pvstand@", "lab@")
    (tmp_path / "password").write_text(f"\ufeff{secret}\r\n")
    (tmp_path / "pgpass").write_text(f"*:*:*:lab:{secret}\n")
    (tmp_path / "pgpass").chmod(0o600)
    ways = [
        ({"password_file": "password"}, {}),
        ({"password_env": "LAB_PASSWORD"}, {"LAB_PASSWORD": secret}),
        ({}, {"PGPASSWORD": secret}),
        ({}, {"PGPASSFILE": str(tmp_path / "pgpass")}),
    ]
    for settings, environment in ways:
        with monkeypatch.context() as patch:
            for name, value in environment.items():
                patch.setenv(name, value)
            open_database(archive_stand(tmp_path, url, database=settings), write=True).close()
    with pytest.raises(InputError, match="password_env"):
        open_database(archive_stand(tmp_path, url, database={"password_env": "LAB_PASSWORD"}))
    for wrong in ("s3cret", "s3cret%zz", "x@s3cret", "s3cret/x"):
        with pytest.raises((DatabaseError, InputError), match=r"authentication failed|cannot be read") as refusal:
            open_database(archive_stand(tmp_path, url.replace("lab@", f"lab:{wrong}@")))
        assert "s3cret" not in str(refusal.value)
