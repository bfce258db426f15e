"""From prices to log returns, in the order of their dates."""

from collections.abc import Sequence

import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.tables import dates
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.names import Heading
from ghfamily.io.tables.roles import judge

_COARSE_TO_FINE = ["year", "month", None, "day", "hour"]


def date_order(source: Columns, prices: Sequence[str]) -> tuple[Array, list[str]]:
    """The rows from the earliest to the latest, and the columns that tell, if any do."""
    dated = [name for name in source.cells if name not in prices and _is_dated(source, name)]
    # Whole dates need no help from a column of years, and may need a time of day.
    whole = [name for name in dated if not Heading(name).calendar_part]
    whole.sort(key=lambda name: not Heading(name).is_date)
    parts = sorted(set(dated) - set(whole), key=lambda name: _rank(source, name))
    used: list[str] = []
    keys: list[Array] = []
    for name in whole + parts:
        used.append(name)
        keys.insert(0, _times(source, name))
        order = np.lexsort(keys)
        repeats = np.flatnonzero((np.diff(np.array(keys)[:, order]) == 0).all(axis=0))
        if not len(repeats):
            return order, used
    if used:
        first, second = source.table.row_numbers[order[repeats[0] : repeats[0] + 2]]
        raise ValueError(
            f"rows {first} and {second} have the same date in column {used[0]!r}; --returns needs "
            "one row for each date, and a column for each asset"
        )
    return np.arange(len(source.table)), []


def _rank(source: Columns, name: str) -> tuple[int, int]:
    return _COARSE_TO_FINE.index(Heading(name).calendar_part), source.table.names.index(name)


def _is_dated(source: Columns, name: str) -> bool:
    column = source.cells[name]
    if isinstance(column, np.ndarray):
        verdict = judge(source, name)
        if source.table.not_data.get(name) == "row names":
            return dates.are_compact_dates(column)
        return verdict is not None and verdict.content in ("dates", "a clock")
    return Heading(name).is_date or bool(dates.readings(cells.to_strings(cells.spread(column, 50))))


def _times(source: Columns, name: str) -> Array:
    """Numbers that rise with the column's dates."""
    column = source.cells[name]
    if not isinstance(column, np.ndarray):
        found = dates.readings(source.text(name)) or [_as_numbers(source, name)]
    elif 1e6 <= np.nanmin(column) <= np.nanmax(column) < 32e6 and not dates.are_compact_dates(
        column
    ):
        found = dates.readings([f"{value:08.0f}" for value in column]) or [column]  # 31012024
    else:
        found = [column]
    if (unknown := np.isnan(found[0])).any():
        complaint = "is not a date, which --returns needs; write it like 2024-01-31"
        raise ValueError(source.about(name, int(unknown.argmax()), complaint))
    if len({np.argsort(times, kind="stable").tobytes() for times in found}) == 1:
        return found[0]
    in_order = [times for times in found if len(set(np.sign(np.diff(times))) - {0}) == 1]
    if len(in_order) != 1:
        complaint = "could have the day or the month first; write dates like 2024-01-31"
        raise ValueError(source.about(name, 0, complaint))
    return in_order[0]


def _as_numbers(source: Columns, name: str) -> Array:
    values = cells.plain_numbers(source.cells[name], ".")
    return np.full(len(source.table), np.nan) if values is None else values


def log_returns(source: Columns, name: str, order: Array) -> Array:
    """log(price / previous price) for the rows `order[1:]`. A missing price spoils two."""
    prices = source.values(name)
    if (is_wrong := prices <= 0).any():
        complaint = "is not a positive price, which --returns needs; see --columns and --exclude"
        raise ValueError(source.about(name, int(is_wrong.argmax()), complaint))
    return np.diff(np.log(prices[order]))


def price_levels(source: Columns, names: Sequence[str]) -> list[str]:
    """The columns that wander from row to row as prices do, if that is how the table looks."""
    if source.table.channels or len(source.table) < 30:
        return []
    names = [name for name in names[:200] if not Heading(name).is_beside_prices]
    found = [n for n in names if _wanders(source.values(n)[:5000], Heading(n).is_price)]
    is_named = any(Heading(name).is_price for name in found)
    return found if is_named or 2 * len(found) > len(names) else []


def _wanders(x: Array, is_named_so: bool) -> bool:
    x = x[~np.isnan(x)]
    if len(x) < 30 or x.min() <= 0:
        return False
    steps = np.diff(x := np.log(x))
    if steps.var() >= 0.3 * x.var() or len(signs := np.sign(steps[steps != 0])) < 20:
        return False
    # A random walk turns at every second step. Independent rows, even if they are sorted by
    # group, turn at two of three, and a sorted column never does.
    return bool(0.25 < np.mean(signs[1:] != signs[:-1]) < (0.7 if is_named_so else 0.58))
