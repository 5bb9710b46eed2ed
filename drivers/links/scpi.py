"""SCPI commands and queries over a line link."""

import re
from collections.abc import Callable, Collection

from drivers.errors import BadReply, Refused, WrongInstrument
from drivers.links.lines import Dialect, LineLink, Question

OVERFLOW = 9.8e37
"""SCPI sends 9.9e37 for an overload and 9.91e37 for no value."""

_IDENTITY = re.compile(r"[A-Za-z][^,]*,[^,]*\d[^,]*,[^,]*,[^,]+")
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?\s*", re.ASCII)
_ERROR = re.compile(r"\s*([-+]?\d{1,9})\s*,(.*)", re.ASCII)
_DIALECT = Dialect(lambda line: "identity" if _IDENTITY.fullmatch(line) else "value", most_bytes=1 << 19)
_MOST_ERRORS = 32


def parse_numbers(reply: str, count: int) -> list[float]:
    """Exactly `count` comma-separated numbers, or BadReply."""
    fields = reply.split(",")
    if len(fields) != count or not all(map(_NUMBER.fullmatch, fields)):
        raise BadReply(f"expected {count} numbers, got {len(fields)} fields: {reply[:60]!r}; check the connection")
    return [float(field) for field in fields]


class Scpi:
    """After a query has gone unanswered, replies are dropped until that to `*IDN?` comes."""

    def __init__(self, link: LineLink, ending: str = "\n") -> None:
        self._link = link
        self._ending = ending
        self._identify = Question(f"*IDN?{ending}".encode(), "identity")

    @property
    def awaits_reply(self) -> bool:
        return "value" in self._link.backlogs[_DIALECT.address]

    def identify(self, model: str, expected: str) -> str:
        """The reply to `*IDN?`, whose model field must match the regular expression `model`."""
        identity = self._link.transact(self._identify, _DIALECT)
        if not re.search(model, identity.split(",")[1], re.IGNORECASE):
            raise WrongInstrument(f"{identity[:80]!r} answers, not a {expected}; correct the driver or the address")
        return " ".join(identity.replace(",", " ").split())

    def write(self, *commands: str) -> None:
        for command in commands:
            self._link.send((command + self._ending).encode())

    def query(self, command: str, *, meanwhile: Callable[[], None] | None = None, extra_s: float = 0.0) -> str:
        question = Question((command + self._ending).encode(), "value")
        return self._link.ask(question, _DIALECT, self._identify, meanwhile=meanwhile, extra_s=extra_s).strip()

    def numbers(self, command: str, count: int, *, extra_s: float = 0.0) -> list[float]:
        return self.parse(self.query(command, extra_s=extra_s), count)

    def number(self, command: str) -> float:
        return self.numbers(command, 1)[0]

    def parse(self, reply: str, count: int) -> list[float]:
        try:
            return parse_numbers(reply, count)
        except BadReply:
            self._doubt()
            raise

    def check_errors(self, doing: str, *, harmless: Collection[int] = ()) -> None:
        """Empties the error queue, and raises Refused if it held anything."""
        errors = []
        for _ in range(_MOST_ERRORS):
            reply = self.query("SYST:ERR?")
            if not (entry := _ERROR.fullmatch(reply)):
                self._doubt()
                raise BadReply(f"{reply[:60]!r} is not an entry of the error queue; check the connection")
            if int(entry[1]) == 0:
                break
            if int(entry[1]) not in harmless:
                errors.append(reply[:100])
        if errors:
            raise Refused(f"while {doing}, the instrument reported {'; '.join(errors[:3])}; see its manual")

    def _doubt(self) -> None:
        """A line that makes no sense may have been noise, with the real reply still to come."""
        self._link.backlogs[_DIALECT.address].asked("value")
