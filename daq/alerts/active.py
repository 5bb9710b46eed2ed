"""The alerts that have started and not ended. Importing this stays cheap."""

from dataclasses import dataclass

from daq.config.alerts import TITLES
from daq.store.database import Database

STATE_KEY = "alerts"
FILE_NAME = "alerts.json"


@dataclass(frozen=True)
class Alert:
    kind: str
    """One of `daq.config.alerts.TITLES`."""
    subject: str
    """The instrument, channel or module that it is about; empty for the whole stand."""
    since_ms: int
    text: str

    @property
    def title(self) -> str:
        return TITLES[self.kind] + (f": {self.subject}" if self.subject else "")

    @property
    def source(self) -> str:
        """What its two events have in common."""
        return f"{self.kind}:{self.subject}" if self.subject else self.kind


def active_alerts(database: Database) -> list[Alert]:
    """As the daemon last stored them, the gravest first."""
    with database.transaction() as connection:
        return parse_alerts(database.get_state(connection, STATE_KEY)) or []


def parse_alerts(document: object) -> list[Alert] | None:
    """None unless it is a list of alerts that this release can read."""
    if not isinstance(document, list):
        return None
    try:
        return sorted((Alert(**one) for one in document), key=lambda one: (list(TITLES).index(one.kind), one.since_ms))
    except (TypeError, ValueError):
        return None
