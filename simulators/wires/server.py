"""One thread that serves every socket and pseudo-terminal."""

import logging
import selectors
import socket
import threading
import time
from collections.abc import Callable

_SETTLE_ROUNDS = 20
_PULSE_S = 0.04

logger = logging.getLogger(__name__)


class Server:
    """Handlers run under `lock`; whoever else touches a simulator holds it too."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._selector = selectors.DefaultSelector()
        self._wake, self._woken = socket.socketpair()
        self._selector.register(self._woken, selectors.EVENT_READ, self._hear_wake)
        self._running = True
        self._pulses: list[Callable[[], None]] = []
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="simulators", daemon=True)
        self._thread.start()

    def watch(self, descriptor: int, handler: Callable[[int], None], *, writing: bool = False) -> None:
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if writing else 0)
        known = descriptor in self._selector.get_map()
        (self._selector.modify if known else self._selector.register)(descriptor, events, handler)

    def pulse(self, handler: Callable[[], None]) -> None:
        """Calls `handler` many times a second, in real time."""
        self._pulses.append(handler)
        self._wake.send(b"!")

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
        pulsed_s = time.monotonic()
        while self._running:
            ready = self._selector.select(_PULSE_S if self._pulses else None)
            with self.lock:
                self._dispatch(ready)
                if self._pulses and time.monotonic() - pulsed_s >= _PULSE_S:
                    pulsed_s = time.monotonic()
                    for handler in self._pulses:
                        handler()

    def _hear_wake(self, events: int) -> None:
        if threading.current_thread() is self._thread:
            self._woken.recv(1)

    def _dispatch(self, ready: list[tuple[selectors.SelectorKey, int]]) -> bool:
        for key, events in ready:
            try:
                key.data(events)
            except Exception as error:
                logger.exception("A simulator failed")
                self._failure = error
        return bool(ready)
