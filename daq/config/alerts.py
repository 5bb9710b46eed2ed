"""The `[alerts]` table."""

from drivers.contract import Settings


class AlertSettings(Settings):
    """Where alerts go, and when they are raised."""
