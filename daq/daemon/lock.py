"""One daemon a stand."""

import fcntl
import os
import re
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from daq.config.stand import Stand
from daq.errors import RunError


@contextmanager
def stand_lock(stand: Stand) -> Iterator[None]:
    """The kernel drops the lock with the process, so a crash leaves nothing to clean up."""
    try:
        stand.state_dir.mkdir(parents=True, exist_ok=True)
        file = (stand.state_dir / "lock").open("a+", encoding="utf-8")
    except OSError as error:
        raise RunError(f"cannot use {stand.state_dir}: {error.strerror}; set `database.state_dir`") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            raise RunError(
                f"this stand is already run by {file.read(500) or 'another process'}; stop that first"
            ) from None
        file.truncate(0)
        file.write(f"process {os.getpid()} on {socket.gethostname()}, from {stand.path}")
        file.flush()
        yield


@contextmanager
def instruments_lock(stand: Stand) -> Iterator[None]:
    """On the stand file itself: with another `--database` a second process has another folder, but the same relays."""
    with ExitStack() as stack:
        try:
            fcntl.flock(stack.enter_context(stand.path.open("rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(
                f"this stand is already run by {_holder(stand.path)}, with another database; stop that first"
            ) from None
        except OSError:
            pass  # Some network file systems cannot lock a file that is only read.
        yield


def _holder(path: Path) -> str:
    with suppress(OSError):
        inode = path.stat().st_ino
        if found := re.search(rf"FLOCK +\w+ +WRITE +(\d+) \w+:\w+:{inode} ", Path("/proc/locks").read_text("ascii")):
            return f"process {found[1]}"
    return "another process"
