"""Days laid out as months."""

import calendar
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Month:
    title: str
    blanks: int
    """Before the first, in a week that starts on Monday."""
    days: list[tuple[date, dict[str, Any] | None]]
    """Each date with its row of `days`, if it has one."""


def months_of(days: pd.DataFrame) -> list[Month]:
    """Every month from the first row's to the last one's."""
    rows = {date.fromisoformat(row["date"]): row for row in days.to_dict("records")}
    months = []
    for period in pd.period_range(min(rows), max(rows), freq="M") if rows else ():
        blanks, length = calendar.monthrange(period.year, period.month)
        dates = [date(period.year, period.month, day + 1) for day in range(length)]
        months.append(Month(f"{dates[0]:%B %Y}", blanks, [(day, rows.get(day)) for day in dates]))
    return months


def year_around(months: list[Month], day: date) -> list[Month]:
    """Twelve of them, reaching two past the day's own where there are any, so that one can step on."""
    end = max(12, min(len(months), 2 + sum(month.days[0][0] <= day for month in months)))
    return months[end - 12 : end]
