"""One thread that serves every socket and pseudo-terminal."""

import logging
import selectors
import socket
import threading
from collections.abc import Callable

_SETTLE_ROUNDS = 20

logger = logging.getLogger(__name__)


class Server:
    """Handlers run under `lock`; whoever else touches a simulator holds it too."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._selector = selectors.DefaultSelector()
        self._wake, self._woken = socket.socketpair()
        self._selector.register(self._woken, selectors.EVENT_READ, lambda events: None)
        self._running = True
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="simulators", daemon=True)
        self._thread.start()

    def watch(self, descriptor: int, handler: Callable[[int], None], *, writing: bool = False) -> None:
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if writing else 0)
        known = descriptor in self._selector.get_map()
        (self._selector.modify if known else self._selector.register)(descriptor, events, handler)

    def forget(self, descriptor: int) -> None:
        self._selector.unregister(descriptor)

    def settle(self) -> None:
        """Acts on whatever clients have already sent."""
        with self.lock:
            for _ in range(_SETTLE_ROUNDS):
                if not self._running or not self._dispatch(self._selector.select(0)):
                    return

    def raise_failure(self) -> None:
        """Passes on a simulator's own bug, which would otherwise look like a dead instrument."""
        if self._failure:
            failure, self._failure = self._failure, None
            raise RuntimeError("A simulator failed") from failure

    def close(self) -> None:
        self._running = False
        self._wake.close()
        self._thread.join()
        self._selector.close()
        self._woken.close()

    def _serve(self) -> None:
        while self._running:
            ready = self._selector.select()
            with self.lock:
                self._dispatch(ready)

    def _dispatch(self, ready: list[tuple[selectors.SelectorKey, int]]) -> bool:
        for key, events in ready:
            try:
                key.data(events)
            except Exception as error:
                logger.exception("A simulator failed")
                self._failure = error
        return bool(ready)
