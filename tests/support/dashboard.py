"""A dashboard on a loopback port, with a client for it."""

from contextlib import contextmanager

import httpx

from daq.store.partitions import ensure_partitions
from daq.web.server import listen, serving
from daq.web.source import Source

MARKUP = '</script><img src=x onerror="console.error(1)"><b>&amp;'
NOTE = f"=1+1 {MARKUP}"
SITE = f"roof {MARKUP}"
UNIT = "<b>V</b> %{x}"


@contextmanager
def served(stand, token=None):
    with (
        listen("127.0.0.1", 0) as listener,
        serving(Source(stand), listener, token) as address,
        httpx.Client(base_url=address, timeout=120, trust_env=False) as client,
    ):
        yield client


def store(database, table, *rows):
    with database.transaction(write=True) as connection:
        if not database.stand.sqlite_path:
            ensure_partitions(connection, [row["time_ms"] for row in rows])
        database.insert(connection, table, *rows)
