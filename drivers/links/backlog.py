"""Keeps a late reply from being taken for the answer to a later request, on wires where replies carry no number.

A device answers in order or not at all. So a reply settles the oldest open request that it could belong to, and every
request before that one. While an open request would be answered in the same shape as the next one, a link first asks
something whose answer has another shape, until the doubt is gone.
"""

import time
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, TypeVar

Shape = TypeVar("Shape", bound=Hashable)

MOST_OPEN = 8
"""No device holds more requests of one shape than this; the rest were lost."""


class Backlog(Generic[Shape]):
    """The shapes of the replies that one device may still send, oldest first."""

    def __init__(self) -> None:
        self._open: list[tuple[Shape, float]] = []

    def __iter__(self) -> Iterator[Shape]:
        return (shape for shape, _ in self._open)

    def __len__(self) -> int:
        return len(self._open)

    def asked(self, shape: Shape) -> None:
        alike = [entry for entry in self._open if entry[0] == shape]
        if len(alike) >= MOST_OPEN:
            self._open.remove(alike[0])
        self._open.append((shape, time.monotonic()))

    def answered(self, could_be: Callable[[Shape], bool]) -> None:
        for index, (shape, _) in enumerate(self._open):
            if could_be(shape):
                del self._open[: index + 1]
                return

    def asked_within(self, shape: Shape, age_s: float) -> bool:
        return any(other == shape and time.monotonic() - asked_s < age_s for other, asked_s in self._open)

    def clear(self) -> None:
        self._open.clear()
