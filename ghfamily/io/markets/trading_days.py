"""The rows on which something was traded, and the day that each belongs to."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ghfamily.common import Array
from ghfamily.io.guesses import Guess
from ghfamily.io.markets.chronology import Chronology, Times
from ghfamily.io.tables.columns import Columns, NotNumeric
from ghfamily.io.tables.dates import DAY, weekdays
from ghfamily.io.tables.names import words

_FRIDAY, _SUNDAY = 4, 6
_BY_CHANCE = 0.1  # at most, of the rows in which no price moves, for all of them to count as closed
_LEAST_WEEKS = 4
_BEYOND_CHANCE = 4.0  # standard errors


def trading_rows(
    source: Columns, prices: Sequence[Array], chronology: Chronology
) -> tuple[Array, list[Guess]]:
    """Return the rows in the order of time, without those on which nothing was traded.

    Such a row has no price, or repeats all prices where that is no chance.
    """
    order = chronology.order
    table = np.array(prices).T[order]
    rows, table = order[has_price := ~np.isnan(table).all(axis=1)], table[has_price]
    if len(rows) > 1:
        has_moved = np.abs(np.diff(table, axis=0)) > 0
        is_flat = ~has_moved.any(axis=1) & (table[1:] == table[:-1]).any(axis=1)
        is_explained = _no_volume(source)[rows[1:]] | _is_no_chance(has_moved, is_flat)
        if chronology.times is not None:
            is_explained |= _is_always_flat(weekdays(chronology.times.clock[rows[1:]]), is_flat)
        rows = rows[np.r_[True, ~(is_flat & is_explained & has_moved.any())]]
    if len(rows) == len(order):
        return rows, []
    reason = "nothing was traded on some dates, such as weekends or holidays"
    closed = source.table.row_numbers[np.setdiff1d(order, rows)]
    return rows, [Guess(reason, "each return is from the trading day before", "", closed)]


def _no_volume(source: Columns) -> Array:
    for name in (name for name in source.cells if "volume" in words(name).split()):
        with suppress(NotNumeric):
            if ((volumes := source.numbers(name).values) > 0).mean() > 0.5:
                return volumes == 0
    return np.zeros(len(source.table), bool)


def _is_no_chance(has_moved: Array, is_flat: Array) -> bool:
    """Whether all prices rest together far more often than each does beside the others."""
    if has_moved.shape[1] == 1:
        return False
    others = has_moved[~is_flat]
    rests = (np.sum(~others, axis=0) + 1) / (len(others) + 2)
    return bool(rests.prod() * len(is_flat) < _BY_CHANCE * is_flat.sum())


def _is_always_flat(days: Array, is_flat: Array) -> Array:
    """Which rows are on a day of the week on which no price ever moves."""
    counts = np.bincount(days, minlength=7)
    return ((np.bincount(days, is_flat, 7) == counts) & (counts >= _LEAST_WEEKS))[days]


def trading_days(times: Times) -> tuple[Array, list[Guess]]:
    """Return each row's day, as the seconds of its midnight, whatever its time or its zone."""
    days = times.clock // DAY * DAY
    is_evening = (times.offsets == 0) & (times.clock - days >= DAY / 2)  # in UTC
    counts = np.bincount(weekdays(times.clock[is_evening]), minlength=7)
    if counts[_SUNDAY] < _LEAST_WEEKS or counts[_FRIDAY]:
        return days, []
    reason = "there are evenings in UTC from Sunday to Thursday"
    decision = "they are taken for the next day's midnight, further east"
    return days + DAY * is_evening, [Guess(reason, decision)]


def days_out_of_step(prices: Mapping[str, Array]) -> Iterator[Guess]:
    """Yield a doubt about each asset that moves with the first one's day before or after."""
    (first, ours), *others = ((name, np.sign(np.diff(own))) for name, own in prices.items())
    for name, theirs in others:
        if len(ours) > 2:
            lagged = max(np.mean(ours[1:] * theirs[:-1]), np.mean(ours[:-1] * theirs[1:]))
            if lagged - abs(np.mean(ours * theirs)) > _BEYOND_CHANCE / np.sqrt(len(ours)):
                reason = f"{name} moves with {first} more on a neighbouring date than on the same"
                yield Guess(reason, "their dates may be out of step", "check their time zones")
