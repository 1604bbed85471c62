"""Timestamps as people write them."""

import re
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats

DAY = 86_400
EPOCH = date(1970, 1, 1)
# Of an interval, the start counts. A zone's name tells no more than the clock changes do.
_STAMP = re.compile(
    r"""(?ix)(?P<day>.*?)[\sT,_]*
    (?:(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[AP]M)?
    \s*(?:Z|UTC|GMT|[A-Z]{1,3}[TZ]|Uhr|h)?
    (?:\s*(?P<sign>\+|-(?=0\d|1[0-2]))(?P<ahead>\d\d)(?::?(?P<more>00|30|45))?)?
    (?:\s*[-–]\s.*)?)?"""
)
_FIGURES = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?|(\d{4})()(\d\d)(\d\d)")
_INTERVAL = re.compile(r"(?<![\d:T])(\d\d?:\d\d)-\d\d?:\d\d$")


class Stamps(NamedTuple):
    """In seconds. NaN stands for what cannot be read."""

    day_first: Floats  # the local time since 1970, with 01/02 as the first of February
    month_first: Floats
    ahead: Floats  # of UTC; NaN where it is not given
    is_dated: bool


def read_stamps(texts: list[str]) -> Stamps:
    texts = [re.sub(r"^1899-12-3[01] |^1900-01-01 ", "", text) for text in texts]  # a bare time
    if not any(re.search(r"[T ]\d\d?:\d\d\+|:\d\d:\d\d-", text) for text in texts):
        ends = {text[-5:] for text in texts}  # an offset has two values at most
        texts = [_INTERVAL.sub(r"\1", text) for text in texts] if len(ends) > 2 else texts
    found = pd.Series(texts, dtype=object).str.extract(f"^(?:{_STAMP.pattern[5:]})$", _STAMP.flags)
    hour, minute, second, ahead, more = (
        found[key].astype(float).to_numpy() for key in ("hour", "minute", "second", "ahead", "more")
    )
    half = found["half"].map(lambda text: str(text).upper()).to_numpy()
    hour = np.where(np.isin(half, ("AM", "PM")), hour % 12 + 12 * (half == "PM"), hour)
    clock = np.nan_to_num(3600 * hour + 60 * minute) + np.nan_to_num(second).round()
    clock[(clock > DAY) | (minute > 59)] = np.nan
    ahead = (3600 * ahead + 60 * np.nan_to_num(more)) * np.where(found["sign"] == "-", -1, 1)
    which, days = pd.factorize(found["day"].fillna("?"))
    if list(days) == [""]:
        clock[np.isnan(hour)] = np.nan
        return Stamps(clock, clock, ahead, is_dated=False)
    day_first, month_first = (
        DAY * np.array([_day(text, is_day_first) for text in days])[which] + clock
        for is_day_first in (True, False)
    )
    return Stamps(day_first, month_first, ahead, is_dated=True)


def written(seconds: Floats) -> np.ndarray:
    """As 2025-01-31 18:00, with the seconds where any has them."""
    unit = "s" if (seconds % 60).any() else "m"
    texts = seconds.astype("datetime64[s]").astype(f"datetime64[{unit}]").astype(str)
    return np.char.replace(texts, "T", " ")


def _day(text: str, is_day_first: bool) -> float:
    """Days since 1970. A date with points has its day first in any case."""
    with suppress(ValueError, OverflowError):
        if figures := _FIGURES.fullmatch(text):
            first, mark, second, third = (part for part in figures.groups() if part is not None)
            if len(first) == 4:
                year, month, day = first, second, third
            elif is_day_first or mark == ".":
                day, month, year = first, second, third
            else:
                month, day, year = first, second, third
            found = date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
            return (found - EPOCH) / timedelta(1)
        if re.search(r"[A-Za-z]{3}", text) and len(re.findall(r"\d+", text)) == 2:
            return (pd.Timestamp(text).date() - EPOCH) / timedelta(1)
    return np.nan
