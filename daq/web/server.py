"""Serves the dashboard on a socket."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from daq.errors import RunError
from daq.web.access import check_access, is_loopback
from daq.web.app import create_app
from daq.web.source import Source

_LAST_ANSWERS_S = 3


def listen(host: str, port: int) -> socket.socket:
    """Port 0 takes any free one."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise RunError(f"cannot listen on {host}, port {port}: {error.strerror}; try another --port") from None


@contextmanager
def serving(source: Source, listener: socket.socket, token: str | None = None) -> Iterator[str]:
    """Serves in a thread of its own, and yields the address."""
    host, port = listener.getsockname()[:2]
    check_access(host, token)
    app = create_app(source, token=token, loopback=is_loopback(host))
    config = uvicorn.Config(
        app, log_config=None, access_log=False, lifespan="off", ws="none", timeout_graceful_shutdown=_LAST_ANSWERS_S
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="dashboard")
    thread.start()
    try:
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    finally:
        server.should_exit = True
        thread.join()
