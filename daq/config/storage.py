"""The `[database]` and `[backup]` tables."""

from pydantic import Field

from drivers.contract import Settings


class DatabaseSettings(Settings):
    url: str = Field("sqlite:///stand.db", repr=False)
    state_dir: str | None = None
    password_env: str | None = None
    password_file: str | None = None


class BackupSettings(Settings):
    """Scheduled backups."""
