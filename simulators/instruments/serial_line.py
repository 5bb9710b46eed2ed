"""Any instrument that prints a line of numbers, written so as to match the stand file's pattern."""

import math
import re
import string
from collections.abc import Iterator
from re import _compiler, _parser  # type: ignore[attr-defined]  # nothing public takes a pattern apart
from typing import Any

from simulators.errors import SimulationError
from simulators.instruments.base import InstrumentSpec, Surroundings, TextInstrument

_FILLERS = "0x " + string.punctuation + string.ascii_letters + string.digits + "".join(map(chr, range(256)))
_WIDEST_NUMBER = 12


class SerialLine(TextInstrument):
    """Answers its query, or with none prints a line every period. An output that no channel uses keeps its text."""

    def __init__(self, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(spec, surroundings)
        self._pattern = re.compile(self.options["pattern"])
        self._query: str = self.options.get("query") or ""
        self.talks_unasked = not self._query
        if self._query and self._query[-1] not in "\r\n":
            self.request_pattern = re.compile(b".*?(" + re.escape(self._query.encode("latin-1")) + b")", re.DOTALL)
        template = (self.options.get("example") or _sample(_parser.parse(self._pattern.pattern))).strip()
        match = self._pattern.fullmatch(template)
        if match is None or any(match[output] is None for output in self.probes):
            raise SimulationError(f"instruments.{self.name}: to simulate it, give a whole line of its as `example`.")
        self._template = template
        self._spans = sorted(((*match.span(output), output) for output in self.probes), reverse=True)
        self._printed_at: int | None = None

    def is_addressed(self, request: str) -> bool:
        return request.strip("\r\n") == self._query.strip("\r\n")

    def respond(self, request: str, time_s: float) -> str:
        line = self._template
        for start, end, output in self._spans:
            line = self._fill(line[:start], line[start:end], line[end:], output, self.measure(output, time_s))
        return line + "\r\n"

    def unasked(self, time_s: float) -> bytes:
        period = math.floor(time_s / self.options.get("period_s", 1.0))
        if self._query or period == self._printed_at:
            return b""
        self._printed_at = period
        return self.respond("", time_s).encode("latin-1", "replace")

    def _fill(self, before: str, sample: str, after: str, output: str, value: float) -> str:
        if not math.isfinite(value):
            if not self.options.get("invalid"):
                return f"{before}NaN{after}"
            value = self.options["invalid"][0]
        for text in _spellings(value, sample if self.options.get("example") else ""):
            match = self._pattern.fullmatch(before + text + after)
            if match and match[output] == text:
                return before + text + after
        if value < 0:  # a field with no room for a sign stops at zero
            return self._fill(before, sample, after, output, 0.0)
        return f"{before}{value:g}{after}"


def _spellings(value: float, example: str) -> Iterator[str]:
    """Ways to print a number, the example's precision first."""
    shown = re.search(r"\d(?:[.,](\d+))?\s*$", example)
    for decimals in (*([len(shown[1] or "")] if shown else []), 3, 2, 1, 0, 4, 5, 6):
        for width in range(1, _WIDEST_NUMBER):
            for flags in ("0", "+0", "", "+"):
                text = f"{value:{flags}{width}.{decimals}f}"
                yield from (text, text.replace(".", ","))
        yield from (f"{value:{sign}.{decimals}{letter}}" for sign in ("", "+") for letter in "Ee")


def _sample(tree: Any) -> str:
    """One short string that a parsed pattern matches, with each optional part present."""
    text = ""
    for node in tree:
        kind, detail = str(node[0]), node[1]
        if kind.endswith("_REPEAT"):
            text += _sample(detail[2]) * max(detail[0], min(detail[1], 1))
        elif kind in ("SUBPATTERN", "BRANCH", "ATOMIC_GROUP"):
            text += _sample(detail[-1] if kind == "SUBPATTERN" else detail[1][0] if kind == "BRANCH" else detail)
        elif kind in ("LITERAL", "NOT_LITERAL", "IN", "ANY"):
            character = _compiler.compile(_parser.SubPattern(tree.state, [node]))
            text += "x" if kind == "ANY" else next(filter(character.fullmatch, _FILLERS), "")
    return text
