"""Times as the site's wall clock shows them."""

from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from daq.analysis.sky.solar_days import start_of_day_ms
from daq.config.stand import Stand
from daq.errors import InputError
from daq.times import DAY_MS, parse_time, to_datetime, to_ms


class Zone:
    """The site's time zone, or UTC where the stand file names none."""

    def __init__(self, stand: Stand) -> None:
        key = stand.site.timezone or "UTC"
        self._zone = ZoneInfo(key)
        # The sign in these zones' names is the reverse of their offset's.
        self.name = key.replace("Etc/GMT+", "UTC−").replace("Etc/GMT-", "UTC+")
        self._stand = stand

    def local(self, time_ms: int) -> datetime:
        return to_datetime(time_ms).astimezone(self._zone)

    def text(self, time_ms: int, form: str = "%Y-%m-%d %H:%M:%S") -> str:
        return self.local(time_ms).strftime(form)

    def wall_times(self, times_ms: Iterable[int]) -> pd.DatetimeIndex:
        stamps = pd.to_datetime(np.fromiter(times_ms, dtype=np.int64), unit="ms", utc=True)
        return stamps.tz_convert(self._zone).tz_localize(None)

    def axis(self, times_ms: Iterable[int]) -> list[str]:
        """For Plotly, which knows no time zones."""
        return [
            text.removesuffix(".000").removesuffix(":00")
            for text in np.datetime_as_string(self.wall_times(times_ms).to_numpy(), "ms")
        ]

    def parse(self, text: str) -> int:
        """ISO 8601; with no offset, the site's time."""
        utc_ms = parse_utc(text)
        moment = datetime.fromisoformat(text.strip().upper())
        return utc_ms if moment.tzinfo else to_ms(moment.replace(tzinfo=self._zone))

    def solar_day(self, time_ms: int) -> tuple[int, int]:
        """From mean solar midnight to the next, which holds a whole day's light in any zone."""
        start_ms = start_of_day_ms(self._stand, time_ms)
        return start_ms, start_ms + DAY_MS


def parse_utc(text: str) -> int:
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(str(error)) from None
