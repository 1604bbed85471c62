"""When each row of a time series starts, and how long it lasts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, Mask
from pipeline.errors import PipelineError
from pipeline.network.checks import describe_each, listing, refuse
from pipeline.readers.scenarios.stamps import DAY, read_stamps, written

HOUR = 3600
Place = Callable[[int], str]  # names the row at a position


@dataclass(frozen=True)
class Timeline:
    """The rows in the order of time. Times are in seconds."""

    rows: Ints  # their positions in the table
    start: Floats  # on a clock that never changes
    lasts: Floats
    labels: np.ndarray
    local: Floats | None = None  # the start as the table has it, where it has dates
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_texts(cls, texts: list[str], place: Place) -> "Timeline":
        stamps = read_stamps(texts)
        readings = sorted(stamps[:2], key=lambda local: (np.isnan(local).sum(), _unevenness(local)))
        local, other = readings
        remedy = "is not a time. Write it as 2025-01-31 18:00."
        refuse(describe_each(np.isnan(local), lambda at: f"{place(at)}: {texts[at]!r} {remedy}"))
        if not stamps.is_dated:  # a time before the last one is on the next day
            start = local + DAY * np.cumsum(np.diff(local, prepend=local[0]) < -HOUR)
            return cls.of_starts(start, np.array(texts), place)
        if len(zoneless := np.flatnonzero(np.isnan(stamps.ahead))) not in (0, len(texts)):
            raise PipelineError(
                f"{place(zoneless[0])}: {texts[zoneless[0]]!r} has no offset from UTC, as other "
                "rows have. Give all of them one, or none."
            )
        timeline = cls.of_dates(local, place, stamps.ahead)
        if not np.isnan(other).any() and (differs := local != other).any():
            at = int(differs.argmax())
            if _unevenness(local) == _unevenness(other) and len(set(local // DAY)) > 1:
                raise PipelineError(
                    f"{place(at)}: {texts[at]!r} may have its day or its month first. "
                    "Write the dates as 2025-01-31."
                )
            timeline.notes.append(f"{texts[at]} is read as {written(local[[at]])[0]}.")
        return timeline

    @classmethod
    def of_dates(cls, local: Floats, place: Place, ahead: Floats | None = None) -> "Timeline":
        notes = []
        if ahead is None or np.isnan(ahead).all():
            start, changes = _without_clock_changes(local)
            if changes:
                days = listing(text[:10] for text in written(np.array(changes)))
                notes.append(f"The clock changes for daylight saving on {days}.")
        else:
            start = local - ahead + ahead[0]
        timeline = cls.of_starts(start, written(local), place)
        return replace(timeline, local=local[timeline.rows], notes=notes + timeline.notes)

    @classmethod
    def of_starts(cls, start: Floats, labels: np.ndarray, place: Place) -> "Timeline":
        """A row lasts until the next one starts, unless a gap lies between them."""
        refuse(
            describe_each(
                pd.Index(start).duplicated(),
                lambda at: f"{place(at)}: an earlier row has the time {labels[at]}. Keep one.",
            )
        )
        if len(start) < 2:
            raise PipelineError(f"{place(0)}: one row has no step. Add a column hours.")
        rows = np.argsort(start)
        start, labels, notes = start[rows], labels[rows], []
        apart = np.diff(start)
        is_gap, usual = _gaps(apart), _commonest(apart)
        lasts = pd.Series(np.append(np.where(is_gap, np.nan, apart), np.nan)).ffill().fillna(usual)
        if is_gap.any():
            missing = (apart - lasts.to_numpy()[:-1]).sum() / HOUR
            notes.append(
                f"{missing:,.6g} hours are missing, and count neither for the energy nor for the "
                f"limits: after {listing(labels[:-1][is_gap])}."
            )
        if lasts.nunique() > 1:
            notes.append(
                f"The steps are uneven, from {span(lasts.min())} to {span(lasts.max())}: each row "
                "lasts until the next one."
            )
        return cls(rows, start, lasts.to_numpy(), labels, None, notes)

    def averaged(self, values: Floats, minutes: float | None) -> tuple["Timeline", Floats]:
        """In steps of at least this length, counted from the first midnight."""
        midnight = self.start[0] // DAY * DAY
        step = (self.start - midnight) // (60 * minutes) if minutes else self.start
        first = np.unique(step, return_index=True)[1]
        if len(first) == len(step):
            return self, values
        lasts = np.add.reduceat(self.lasts, first)
        means = np.add.reduceat(values * self.lasts[:, None], first) / lasts[:, None]
        own = _commonest(self.lasts)
        note = (
            f"Steps of {span(own)} are averaged to {span(_commonest(lasts))}. The limits are "
            "checked and the loss is found on these means, which hide shorter peaks; "
            f"scenario_minutes={max(own / 60, 1):g} keeps every step."
        )
        local = None if self.local is None else self.local[first]
        kept = self.rows[first], self.start[first], lasts, self.labels[first], local
        return Timeline(*kept, [*self.notes, note]), means

    @property
    def coords(self) -> dict[str, tuple[str, np.ndarray]]:
        """`scenario`, in which a repeated hour ends in (2), and `time` where there are dates."""
        labels = pd.Series(self.labels, dtype=str)
        earlier = labels.groupby(labels).cumcount()
        labels = labels.mask(earlier > 0, labels + " (" + (earlier + 1).astype(str) + ")")
        coords = {"scenario": labels.to_numpy(str)}
        if self.local is not None:
            coords["time"] = self.local.astype("datetime64[s]")
        return {name: ("scenario", values) for name, values in coords.items()}


def span(seconds: float) -> str:
    return f"{seconds / 60:g} min" if seconds < HOUR else f"{seconds / HOUR:g} h"


def _commonest(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _gaps(apart: Floats) -> Mask:
    """The long steps of a mostly even series. Three alike in a row are a step of their own."""
    usual = _commonest(apart)
    run = np.cumsum(np.diff(apart, prepend=apart[0]) != 0)
    is_even = np.bincount(run)[run] >= 3
    is_mostly_even = np.mean(is_even | (apart == usual)) > 0.5
    before = pd.Series(np.where(is_even, apart, np.nan)).ffill().fillna(usual).to_numpy()
    return ~is_even & (apart > 1.5 * before) & is_mostly_even


def _unevenness(local: Floats) -> int:
    """Dates read the wrong way round jump from month to month within their rows' order."""
    apart = np.diff(local)
    if np.isnan(local).any() or not len(apart):
        return 0
    usual = _commonest(apart)
    return int((abs(apart - usual) > max(0.15 * abs(usual), HOUR)).sum())


def _without_clock_changes(local: Floats) -> tuple[Floats, list[float]]:
    """The times on the first row's clock, and when an hour is repeated or skipped.

    Clocks change on a night from Saturday to Sunday, in spring and in autumn.
    """
    times = pd.DatetimeIndex((local + 2 * HOUR).astype("datetime64[s]"))
    may_change = (times.dayofweek == 6) & (times.hour < 7) & times.month.isin([3, 4, 9, 10, 11])
    start, changes, is_again = local.copy(), [], pd.Index(local).duplicated()
    for night in np.unique(times.normalize()[may_change & is_again]):
        again = is_again & may_change & (times.normalize() == night)
        if np.ptp(local[again]) < HOUR:
            start += HOUR * (again | (local > local[again].max()))
            changes.append(local[again].min())
    if len(apart := np.diff(distinct := np.unique(local))) and (step := _commonest(apart)) <= HOUR:
        skipped = distinct[:-1][apart == step + HOUR]
        for last in skipped[np.isin(skipped, local[may_change]) & ((skipped + step) % HOUR == 0)]:
            start -= HOUR * (local > last)
            changes.append(last + step)
    return start, sorted(changes)
