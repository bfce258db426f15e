"""Dates as files write them, in text or as numbers."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ghfamily.common import Array, import_extra

_FIRST_YEAR, _LAST_YEAR = 1900, 2100
DAY, _SERIAL_1970 = 86_400, 25_569  # in seconds, and in a spreadsheet's days since 1900
_THREE_NUMBERS = re.compile(r"\d\d?([./-])\d\d?\1(\d\d)?\d\d( \d\d?:[\d:]+( [AP]M)?)?")
_DIGITS = {6: "%Y%m %y%m%d %d%m%y %m%d%y", 8: "%Y%m%d %d%m%Y %m%d%Y", 14: "%Y%m%d%H%M%S"}
# After a time of day: an offset, or a zone's letters, which tell none.
_ZONE = re.compile(
    r"(?<=:\d\d)(\.\d+)? ?"
    r"(?P<zone>(?P<utc>Z|UTC|GMT)?((?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?)?|[A-Z]{3,4})$"
)


def are_compact_dates(x: Array) -> bool:
    """Whether whole numbers are all like 202401, 20240131 or 20240131235959."""
    for digits in (6, 8, 12, 14):
        if 10 ** (digits - 1) <= x.min() and x.max() < 10**digits:
            days = x * 100 + 1 if digits == 6 else x // 10 ** (digits - 8)
            year, month, day = days // 10_000, days // 100 % 100, days % 100
            is_valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
            return bool((is_valid & (day >= 1) & (day <= 31)).all())
    return False


def from_count(x: Array) -> Array | None:
    """Seconds since 1970, if x could be Unix times or a spreadsheet's days, of 1995 to 2040."""
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    if low >= 34_700 and high <= 51_000:
        return (x - _SERIAL_1970) * DAY
    return next((x / k for k in (1, 1e3, 1e6, 1e9) if 8e8 * k <= low and high <= 2.2e9 * k), None)


def readings(text: Sequence[str]) -> dict[str, Array]:
    """The ways to read most of the cells as times, in seconds since 1970 with NaN for the others.

    They are those of the clock that is written, whatever its zone; see `utc_offsets`.
    Those that leave the fewest cells out are returned, by their order of day, month and year:
    "dmy" and "mdy" for 01/02/2024. The key is "" where no other order is thinkable.
    """
    text = [cell.zfill(8) if len(cell) == 7 and cell.isdecimal() else cell for cell in text]
    if ":" in next(filter(None, text), ""):
        text = [
            cell[: own.start("zone")].rstrip() if (own := _ZONE.search(cell)) else cell
            for cell in text
        ]
    if not re.search(r"\d", example := next(filter(None, text), "")):
        return {}
    pandas, by_order = import_extra("pandas", "cli"), dict[str, Array]()
    cells = pandas.Series(text, dtype=object)
    with warnings.catch_warnings(action="ignore"):  # about the order of day and month
        patterns = dict.fromkeys(_patterns(pandas, example))
        parsed = [pandas.to_datetime(cells, format=p, errors="coerce", utc=True) for p in patterns]
    fewest = min((times.isna().sum() for times in parsed), default=0)
    for pattern, times in zip(patterns, parsed, strict=True):
        if times.isna().sum() == fewest < len(text) / 2:
            start = pandas.Timestamp("1900" if pattern[:2] in "%H %I" else "1970", tz="UTC")
            if "%y" in pattern and times.min().year + 100 - times.max().year < 3:  # 68 and 69
                years = np.unique(times.dropna().dt.year)
                is_late = times.dt.year > years[np.diff(years).argmax()]
                times = times.mask(is_late, times - pandas.DateOffset(years=100))
            order = "".join(re.findall("%([dmyY])", pattern)).lower()
            seconds = (times - start).dt.total_seconds().to_numpy(float, na_value=np.nan)
            by_order[order if len(order) == 3 else ""] = seconds
    return by_order


def utc_offsets(text: Sequence[str]) -> Array:
    """The seconds by which each cell's clock is ahead of UTC, or NaN if it does not say."""

    def offset(cell: str) -> float:
        if not (zone := _ZONE.search(cell)) or not (zone["hours"] or zone["utc"]):
            return np.nan
        hours = zone["hours"] or "+0"
        return 3600 * int(hours) + 60 * int(hours[0] + (zone["minutes"] or "0"))

    return np.array(list(map(offset, text)))


def from_parts(parts: Mapping[str, Array]) -> Array | None:
    """Seconds since 1970 from a year, a month and any finer parts, if they make dates."""
    if (
        not {"year", "month"}
        <= parts.keys()
        <= {"year", "quarter", "month", "day", "hour", "minute"}
    ):
        return None
    pandas = import_extra("pandas", "cli")
    fields = {"day": 1} | {name: own for name, own in parts.items() if name != "quarter"}
    times = pandas.to_datetime(pandas.DataFrame(fields), errors="coerce")
    return (
        None
        if times.isna().any()
        else (times - pandas.Timestamp("1970")).dt.total_seconds().to_numpy()
    )


def weekdays(seconds: Array) -> Array:
    """From 0 for Monday to 6 for Sunday."""
    return (seconds // DAY + 3).astype(int) % 7


def _patterns(pandas: Any, example: str) -> Iterator[str]:
    time = ("%I" if example.endswith("M") else "%H") + ":%M" + ":%S" * (example.count(":") - 1)
    time = f" {time}{' %p' * example.endswith('M')}" * (":" in example)
    if re.match(r"\d{4}-\d\d", example):
        yield f"%Y-%m-%d{time}" if "%p" in time else "ISO8601"
    elif three_numbers := _THREE_NUMBERS.fullmatch(example):
        mark, year = three_numbers[1], "%Y" if three_numbers[2] else "%y"
        orders = [("%d", "%m", year), ("%m", "%d", year), (year, "%m", "%d")]
        yield from (mark.join(order) + time for order in orders)
    elif re.fullmatch(r"\d\d?:[\d:]+( [AP]M)?", example):
        yield time.strip()
    elif example.isdecimal():
        yield from _DIGITS.get(len(example), "").split()
    else:
        for is_day_first in (False, True) if not example[:4].isdecimal() else (False,):
            if pattern := pandas.tseries.api.guess_datetime_format(example, dayfirst=is_day_first):
                yield from (pattern.replace("%B", "%b"), pattern.replace("%b", "%B"))  # for May
        yield from ("%d-%b-%y", "%b-%y", "%b %y", "%m/%Y", "%YM%m", "%Y年%m月%d日")
