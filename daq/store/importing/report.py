"""What an import did with one file, in words."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from daq.arrays import Millis
from daq.config.stand import Stand
from daq.files.problems import Lines, Problems
from daq.store.importing.columns import Feed
from daq.store.importing.plan import ImportPlan
from daq.store.merge import MergeCounts
from daq.times import format_duration, format_time


@dataclass
class ImportReport:
    stand: Stand
    plan: ImportPlan
    merged: MergeCounts = field(default_factory=MergeCounts)
    skipped: Problems = field(default_factory=Problems)
    """Rows that did not reach the database."""
    remarks: Problems = field(default_factory=Problems)
    """Rows that did, with something amiss."""
    _previous_ms: int | None = None
    _span_ms: tuple[int, ...] = ()

    @property
    def stored(self) -> int:
        return self.merged.stored

    @property
    def read(self) -> int:
        return self.merged.stored + self.merged.unchanged + self.merged.conflicting + self.skipped.total

    @property
    def changed_something(self) -> bool:
        """A conflicting row may still have filled an empty channel."""
        return bool(self.merged.stored or self.merged.conflicting)

    @property
    def file_name(self) -> str:
        # A name that is not valid Unicode can be opened, but neither printed nor stored.
        return self.plan.table.path.name.encode(errors="replace").decode()

    def note_times(self, time_ms: Millis, lines: Lines) -> None:
        steps = np.diff(time_ms, prepend=time_ms[0] if self._previous_ms is None else self._previous_ms)
        self.remarks.add("out of order, and sorted by time", lines[steps < 0])
        self._previous_ms = int(time_ms[-1])
        self._span_ms = (min((int(time_ms.min()), *self._span_ms)), max((int(time_ms.max()), *self._span_ms)))

    def lines(self) -> list[str]:
        return [self.file_name, *(f"  {detail}" for detail in self.details())]

    def details(self) -> Iterator[str]:
        yield from map(self._describe_feed, self.plan.feeds)
        if unfilled := [name for name in self.stand.channels if name not in {f.channel for f in self.plan.feeds}]:
            yield f"no column for {', '.join(unfilled)}"
        yield from self._describe_times()
        yield from (f"note: {remark}" for remark in self.remarks)
        yield f"{self.read} rows read, {self.stored} stored, {self.read - self.stored} skipped"
        yield from (f"skipped: {problem}" for problem in self.skipped)
        if self.merged.unchanged:
            yield f"skipped: duplicate of what is already stored ({self.merged.unchanged} rows)"
        if self.merged.conflicting:
            yield (
                f"skipped: conflict with a stored value, which is kept ({self.merged.conflicting} rows;"
                f" {self.merged.first_conflict})"
            )

    def _describe_feed(self, feed: Feed) -> str:
        channel = self.stand.channels[feed.channel]
        words = [f"{feed.channel} from column {feed.column.heading}"]
        if (feed.factor, feed.offset) != (1, 0):
            words.append(f"converted from {feed.unit} to {feed.target_unit}")
        elif feed.target_unit:
            words.append(f"{'in' if feed.unit else 'taken to be in'} {feed.target_unit}")
        if feed.stage == "raw":
            words.append("calibrated as a raw reading")
            if channel.has_sensitivity and self.plan.span and self.plan.span[0] < channel.calibrations[0].since_ms:
                words.append(f"with no value before its first calibration ({channel.calibrations[0].since})")
        if channel.shadowband and feed.stage == "final":
            words.append("taken as already corrected for the shadowband (if it is not, use --uncorrected-diffuse)")
        elif channel.shadowband:
            words.append("corrected for the shadowband")
        return ", ".join(words)

    def _describe_times(self) -> Iterator[str]:
        plan = self.plan
        if plan.times.used_zone:
            saving = ", with its daylight saving" if plan.times.zone and plan.times.zone.utcoffset(None) is None else ""
            yield f"stamps read as {plan.times.zone}{saving}"
        if plan.shift_ms:
            length = format_duration(plan.interval_ms / 1000)
            yield f"stamps taken as the {plan.stamp} of {length} intervals, and stored as their middle"
        if self._span_ms:
            yield f"from {format_time(self._span_ms[0])} to {format_time(self._span_ms[1])}"
