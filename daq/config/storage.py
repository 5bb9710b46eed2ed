"""The `[database]` and `[backup]` tables."""

from pydantic import Field

from drivers.contract import Settings


class DatabaseSettings(Settings):
    url: str = Field("sqlite:///stand.db", repr=False)
    simulated: bool = False
    """Set by `pvstand instruments`, so that `run` does not store simulated readings as measured."""
    state_dir: str | None = None
    password_env: str | None = None
    password_file: str | None = None


class BackupSettings(Settings):
    """Scheduled backups."""
