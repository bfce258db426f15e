"""Dates as files write them, in text or as numbers."""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ghfamily.common import Array, import_extra

_FIRST_YEAR, _LAST_YEAR = 1900, 2100
_THREE_NUMBERS = re.compile(r"\d\d?([./-])\d\d?\1(\d\d)?\d\d(?P<time> \d\d?:\d\d(:\d\d)?)?")


def are_compact_dates(x: Array) -> bool:
    """Whether whole numbers are all like 202401, 20240131 or 20240131235959."""
    for digits in (6, 8, 12, 14):
        if 10 ** (digits - 1) <= x.min() and x.max() < 10**digits:
            days = x * 100 + 1 if digits == 6 else x // 10 ** (digits - 8)
            year, month, day = days // 10_000, days // 100 % 100, days % 100
            is_valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
            return bool((is_valid & (day >= 1) & (day <= 31)).all())
    return False


def are_epoch_times(x: Array) -> bool:
    """Whether they could be seconds, or fractions of them, since 1970, from 1995 to 2040."""
    return any(x.min() >= 8e8 * unit and x.max() <= 2.2e9 * unit for unit in (1, 1e3, 1e6, 1e9))


def are_serial_days(x: Array) -> bool:
    """Whether they could be a spreadsheet's days since 1900, from 1995 to 2036."""
    return bool(x.min() >= 34_700 and x.max() <= 50_000)


def readings(text: Sequence[str]) -> list[Array]:
    """Each way to read most of the cells as times, as floats with NaN for the others.

    The readings that leave the fewest cells out are returned: two, for dates like 01/02/2024.
    """
    pandas, found = import_extra("pandas", "cli"), []
    cells = pandas.Series(text, dtype=object)
    with warnings.catch_warnings(action="ignore"):  # about the order of day and month
        for pattern in dict.fromkeys(_patterns(pandas, next(filter(None, text), ""))):
            times = pandas.to_datetime(cells, format=pattern, errors="coerce", utc=True)
            seconds = (times - pandas.Timestamp(0, tz="UTC")).dt.total_seconds()
            found.append(seconds.to_numpy(float, na_value=np.nan))
    fewest = min((np.isnan(times).sum() for times in found), default=0)
    return [times for times in found if np.isnan(times).sum() == fewest < len(text) / 2]


def _patterns(pandas: Any, example: str) -> Iterator[str]:
    if re.match(r"\d{4}-\d\d", example):
        yield "ISO8601"
    elif found := _THREE_NUMBERS.fullmatch(example):
        mark, year = found[1], "%Y" if found[2] else "%y"
        time = " %H:%M" + ":%S" * bool(found[4]) if found["time"] else ""
        yield mark.join(["%d", "%m", year]) + time
        if mark != ".":  # with dots, nobody puts the month first
            yield mark.join(["%m", "%d", year]) + time
    elif re.fullmatch(r"\d\d?:\d\d(:\d\d)?", example):
        yield "%H:%M" + ":%S" * (example.count(":") - 1)
    elif example.isdecimal():
        yield from {6: ("%Y%m", "%y%m%d"), 8: ("%Y%m%d", "%d%m%Y", "%m%d%Y")}.get(len(example), ())
    elif re.search(r"\d", example):
        for is_day_first in (False, True) if not example[:4].isdecimal() else (False,):
            if pattern := pandas.tseries.api.guess_datetime_format(example, dayfirst=is_day_first):
                yield from (pattern.replace("%B", "%b"), pattern.replace("%b", "%B"))  # for May
        yield from ("%d-%b-%y", "%b-%y", "%b %y")
