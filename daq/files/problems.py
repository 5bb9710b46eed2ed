"""Counts what was wrong with a file's rows, by reason."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Lines = NDArray[np.int64]
"""Line numbers in a file, from 1."""


@dataclass(frozen=True)
class Problem:
    reason: str
    count: int
    first_line: int

    def __str__(self) -> str:
        where = "line" if self.count == 1 else f"{self.count} rows, first on line"
        return f"{self.reason} ({where} {self.first_line})"


class Problems:
    """A tally whose size does not grow with the file."""

    def __init__(self) -> None:
        self._by_reason: dict[str, Problem] = {}

    def add(self, reason: str, lines: Lines | list[int]) -> None:
        if len(lines):
            self._merge(Problem(reason, len(lines), int(np.min(lines))))

    def update(self, other: "Problems") -> None:
        for problem in other:
            self._merge(problem)

    def _merge(self, new: Problem) -> None:
        old = self._by_reason.get(new.reason, Problem(new.reason, 0, new.first_line))
        self._by_reason[new.reason] = Problem(new.reason, old.count + new.count, min(old.first_line, new.first_line))

    @property
    def total(self) -> int:
        return sum(problem.count for problem in self)

    def __iter__(self) -> Iterator[Problem]:
        return iter(sorted(self._by_reason.values(), key=lambda problem: problem.first_line))

    def __bool__(self) -> bool:
        return bool(self._by_reason)
