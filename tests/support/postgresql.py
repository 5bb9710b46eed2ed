"""A private PostgreSQL cluster on loopback, for tests, the soak and the benchmarks. It does not need pytest."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import psycopg

OWNER = "pvstand"
"""The superuser, who needs no password. Every other role does."""
MISSING = "PostgreSQL's server binaries (initdb, postgres) are neither on PATH nor under /usr/lib/postgresql"

_ACCESS = f"host all {OWNER} 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
_PATIENCE_S = 120


def find_binaries():
    """The folder of the server's programs, or None."""
    if initdb := shutil.which("initdb"):
        return Path(initdb).resolve().parent
    installed = [path.parent for path in Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    return max(installed, key=lambda folder: float(folder.parent.name), default=None)


class Cluster:
    """`with Cluster() as cluster:` makes and starts one, and removes it at the end.

    Unless `durable`, it does not sync to disk, which only a power cut could show. Other keywords are server settings.
    """

    def __init__(self, *, durable=False, **settings):
        self.binaries = find_binaries()
        if self.binaries is None:
            raise RuntimeError(MISSING)
        self._settings = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", "max_connections": 200}
        self._settings |= {"fsync": "on" if durable else "off", "dynamic_shared_memory_type": "mmap", **settings}
        self._numbers = count(1)
        self._server = None
        self._frozen = []
        self._as_user = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            self._as_user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="pvstand-postgresql-"))
        try:
            if self._as_user:
                os.chown(self.folder, self._as_user["user"], self._as_user["group"])
            initdb = [self.binaries / "initdb", "-D", "data", "-U", OWNER, "-E", "UTF8", "--no-locale", "--no-sync"]
            made = subprocess.run(initdb, cwd=self.folder, capture_output=True, text=True, **self._as_user)
            if made.returncode:
                raise RuntimeError(f"initdb failed: {made.stderr}")
            (self.folder / "data" / "pg_hba.conf").write_text(_ACCESS)
            with socket.create_server(("127.0.0.1", 0)) as probe:
                self.port = probe.getsockname()[1]
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._end(signal.SIGQUIT)
        shutil.rmtree(self.folder)

    def url(self, database="postgres", user=OWNER):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        """The URL of an empty database."""
        name = f"stand{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def execute(self, statement, url=None):
        """Runs SQL as the superuser, and returns its rows if it has any."""
        with psycopg.connect(url or self.url(), autocommit=True, connect_timeout=_PATIENCE_S) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def start(self):
        """Brings it back, on the same port, from whatever was done to it, and waits until it answers."""
        self.thaw()
        if self._server is None:
            options = [f"--{name}={value}" for name, value in {**self._settings, "port": self.port}.items()]
            with (self.folder / "log").open("ab") as log:
                command = [self.binaries / "postgres", "-D", "data", *options]
                self._server = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, **self._as_user)
        give_up_s = time.monotonic() + _PATIENCE_S
        while self._server.poll() is None and time.monotonic() < give_up_s:
            with suppress(psycopg.OperationalError):
                self.execute("SELECT 1")
                return
            time.sleep(0.02)
        raise RuntimeError(f"PostgreSQL did not start: {(self.folder / 'log').read_text()[-2000:]}")

    def stop(self):
        """An orderly shutdown, which rolls open transactions back."""
        self._end(signal.SIGINT)

    def kill(self):
        """A crash: kill -9 for every process of the server."""
        self.freeze()
        killed, self._frozen = self._frozen, []
        _signal_all(killed, signal.SIGKILL)
        self._end(signal.SIGKILL)
        while any(_status(pid)[0] not in "ZX" for pid in killed):  # They hold the shared memory until they are gone.
            time.sleep(0.01)

    def freeze(self):
        """A hang: connections open and stay open, and nothing answers until `thaw` or `start`."""
        if self._server and not self._frozen:
            self._server.send_signal(signal.SIGSTOP)
            os.waitpid(self._server.pid, os.WUNTRACED)
            running = [int(path.name) for path in Path("/proc").iterdir() if path.name.isdigit()]
            children = [pid for pid in running if _status(pid)[1] == self._server.pid]
            _signal_all(children, signal.SIGSTOP)
            self._frozen = [*children, self._server.pid]

    def thaw(self):
        _signal_all(self._frozen, signal.SIGCONT)
        self._frozen = []

    def _end(self, how):
        self.thaw()
        if self._server:
            self._server.send_signal(how)
            self._server.wait(_PATIENCE_S)
            self._server = None


def _signal_all(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def _status(pid):
    """A process's state letter and its parent's id."""
    try:
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except (OSError, ValueError):
        return "X", None
    return state, int(parent)
