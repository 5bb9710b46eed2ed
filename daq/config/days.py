"""The `[days]` table."""

from drivers.contract import Settings


class DaySettings(Settings):
    """The limits between day types."""
