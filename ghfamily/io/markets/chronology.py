"""The rows of a table of prices in the order of time.

To reorder the rows takes more evidence than to leave them as they are.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.io.guesses import Guess
from ghfamily.io.tables import dates
from ghfamily.io.tables.columns import Columns, NotNumeric
from ghfamily.io.tables.names import CALENDAR, calendar_part, says
from ghfamily.io.tables.roles import LIKELY, judge
from ghfamily.messages import Argument, Message

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first", "": "as months"}
_AS_WRITTEN = Message([Argument("date_order", "rows"), " takes the rows as they are"])
_DATE_ORDER = Argument("date_order", ...)
_RETURNS = Argument("returns", True)
_SMOOTHER, _ENOUGH = 1.5, 20  # times less must prices move in an order, over so many rows


class Times(NamedTuple):
    """Each row's `clock` in seconds since 1970 as it is written, and its offset from UTC or NaN."""

    clock: Array
    offsets: Array

    @property
    def instants(self) -> Array:
        """The seconds in UTC. A clock without a zone is taken as it is."""
        return self.clock - np.nan_to_num(self.offsets)

    def take(self, rows: Array) -> "Times":
        return Times(self.clock[rows], self.offsets[rows])


class Chronology(NamedTuple):
    """The rows from the earliest on, and their times if there are whole dates."""

    order: Array
    times: Times | None
    guesses: list[Guess]


def find_chronology(source: Columns, prices: Sequence[str]) -> Chronology:
    """Order the rows in time, by the fewest columns that give each row a time of its own."""
    as_written, asked = np.arange(len(source.table)), source.options.date_order
    if asked == "rows" or not (dated := _date_columns(source, prices)):
        guess = Guess("found no dates", "the first row is taken for the earliest", _AS_WRITTEN)
        return Chronology(as_written, None, [] if asked == "rows" else [guess])
    keys, kinds, guesses = list[Array](), set[str](), list[Guess]()
    offsets, parts = np.full(len(as_written), np.nan), dict[str, Array]()
    for name in dated:
        readings = _readings(source, name)
        kinds.add(how := _choose_reading(source, name, readings, prices))
        if len(readings) > 1 and not asked:
            reason = "the dates could be read otherwise"
            option = Message([_DATE_ORDER, " names another order"])
            guesses.append(Guess(reason, f"they are read {_ORDERS[how]}", option, (), [name]))
        own = _offsets(source, name)
        offsets = np.where(np.isnan(own), offsets, own)
        parts[calendar_part(name) or ""] = readings[how]
        order = np.lexsort(keys := [readings[how] - np.nan_to_num(own), *keys])
        if not len(repeats := np.flatnonzero((np.diff(np.array(keys)[:, order]) == 0).all(axis=0))):
            break
    else:
        first, second = source.table.row_numbers[order[repeats[0] : repeats[0] + 2]]
        cause = f"rows {first} and {second} have the same date in column {dated[0]!r}"
        remedy = _RETURNS, " needs one row for each date, and a column for each asset"
        raise ValueError(Message(cause, remedy))
    if not _is_sorted(order):
        if kinds != {""} and not asked and _is_smoother(source, prices, as_written, order):
            cause = (
                f"in the order of the dates in {dated[0]!r}, the prices would jump more than "
                "they do as written"
            )
            sorting = _DATE_ORDER, " dmy, mdy or ymd sorts them"
            raise ValueError(Message(cause, [_AS_WRITTEN, ", and ", *sorting]))
        reason, used = "the dates are not in order", dated[: len(keys)]
        guesses.append(Guess(reason, "the rows are sorted by them", _AS_WRITTEN, (), used))
    in_one = np.sum(keys, axis=0) + np.nan_to_num(offsets)
    clock = dates.from_parts(parts) if "number" in kinds else in_one
    return Chronology(order, None if clock is None else Times(clock, offsets), guesses)


def _offsets(source: Columns, name: str) -> Array:
    """Return each cell's offset from UTC, or NaN. Unix times are in UTC."""
    with suppress(NotNumeric):
        values = source.numbers(name).values
        is_unix = values.min() > 1e8 and dates.from_count(values) is not None
        return np.full(values.size, 0.0 if is_unix else np.nan)
    return dates.utc_offsets(source.text(name))


def _date_columns(source: Columns, prices: Sequence[str]) -> list[str]:
    """Return the columns that tell the time, from the coarsest to the finest.

    Whole dates need no column of years, and may need a time of day.
    """
    parts = {}
    for name in (name for name in source.cells if name not in prices):
        weight, content, _ = judge(source, name)
        is_dated = content in ("dates", "a clock") or says(name, "date")
        is_dated |= content == "row names" and bool(dates.readings(source.text(name)[:50]))
        if is_dated and weight >= LIKELY:
            parts[name] = calendar_part(name)
    ranks = {part: rank for rank, part in enumerate((None, *CALENDAR))}
    ranks["week"] += 9 * ("month" in parts.values())  # the last week of a year can be in January
    return sorted(parts, key=lambda name: (ranks[parts[name]], not says(name, "date")))


def _readings(source: Columns, name: str) -> dict[str, Array]:
    """Return the ways to read a column as times, by the order of day, month and year.

    The keys are those of `dates.readings`, and "number" for values that only rise with time.
    """
    text = source.text(name)
    readings = dates.readings(text)
    with suppress(NotNumeric):
        counted = dates.from_count(values := source.numbers(name).values)
        if not (readings and text[0].isdecimal()):
            readings = {"number": values} if counted is None else {"": counted}
    if (unknown := np.isnan(next(iter(readings.values()), np.nan))).any():
        complaint = Message(
            ["is not a date, which ", _RETURNS, " needs"], "write it like 2024-01-31"
        )
        raise ValueError(source.about(name, int(unknown.argmax()), complaint))
    return readings


def _choose_reading(
    source: Columns, name: str, readings: dict[str, Array], prices: Sequence[str]
) -> str:
    """Return the key of the reading that was asked for, or else that suits the prices best."""
    if (asked := source.options.date_order) and readings.keys() - {"", "number"}:
        if asked not in readings:
            cause = Argument("date_order", asked), f" does not suit all dates of column {name!r}"
            raise ValueError(Message(cause))
        return asked
    tried = [how for how, times in readings.items() if _is_sorted(times)] or list(readings)
    orders = {how: np.argsort(readings[how], kind="stable") for how in tried}
    beaten = {k for j in tried for k in tried if _is_smoother(source, prices, orders[j], orders[k])}
    best = [how for how in tried if how not in beaten] or tried
    if len({orders[how].tobytes() for how in best}) > 1:
        complaint = Message(
            "could have the day or the month first, or the year", ["see ", _DATE_ORDER]
        )
        raise ValueError(source.about(name, 0, complaint))
    return min(best, key=lambda how: np.diff(np.sort(readings[how])).max(initial=0))  # no long gap


def _is_sorted(x: Array) -> bool:
    return len(set(np.sign(np.diff(x))) - {0}) <= 1


def _is_smoother(source: Columns, prices: Sequence[str], order: Array, other: Array) -> bool:
    """Whether the prices move clearly less from row to row in one order than in the other."""
    ratios = []
    for x in (source.numbers(name).values for name in prices[:20]):
        ours, theirs = (np.abs(np.diff(np.log(x[rows][x[rows] > 0]))) for rows in (order, other))
        if len(ours) >= _ENOUGH and 0 < ours.sum() < np.inf:
            ratios.append(theirs.sum() / ours.sum())
    return bool(ratios) and np.quantile(ratios, 0.75) > _SMOOTHER
