"""The `[database]` and `[backup]` tables."""

from typing import Self

from pydantic import Field, model_validator

from drivers.contract import Settings


class DatabaseSettings(Settings):
    url: str = Field("sqlite:///stand.db", repr=False)
    simulated: bool = False
    """Set by `pvstand instruments`, so that `run` does not store simulated readings as measured."""
    state_dir: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    keep_samples_days: int | None = Field(None, ge=1, le=36_500)
    """Older samples are thinned to their records. Without it, every sample is kept."""

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("give `password_env` or `password_file`, not both")
        return self


class BackupSettings(Settings):
    folder: str = Field("backups", min_length=1)
    every_h: float | None = Field(None, ge=1, le=8784)
    """Without it, the daemon makes no backups."""
    keep: int = Field(7, ge=1, le=10_000)
    """How many the daemon leaves in the folder."""
