"""Which columns of a table are prices, and which of an asset's prices stands for it."""

from collections.abc import Sequence

import numpy as np

from ghfamily.common import Array
from ghfamily.io.markets.chronology import find_chronology
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.names import says, words
from ghfamily.io.tables.roles import LIKELY, Roles, Sign, roles_from

_CLOSING = ("close", "last", "price", "nav", "settle")  # the first is preferred
_ADJUSTED, _WITHIN_THE_DAY = {"adj", "adjusted"}, {"open", "high", "low", "bid", "ask"}
_NEARLY_ALL = 0.9


def find_prices(source: Columns, measurements: Sequence[str]) -> Roles:
    """Leave out what comes with prices, such as volumes and dividends, unless all is like that."""
    order = find_chronology(source, measurements).order
    roles = roles_from(
        {n: _sign_of_no_price(source.numbers(n).values[order], n) for n in measurements}
    )
    return roles if roles.measurements else Roles(list(measurements), {}, [])


def _sign_of_no_price(x: Array, name: str) -> Sign:
    """Return the evidence that a column, in the order of time, holds no prices."""
    x, named = x[np.isfinite(x)], says(name, "not a price")
    if np.mean(x <= 0) > 0.1:
        return Sign(LIKELY + named, "not a price", "many of its values are not positive")
    x = np.log(x[x > 0])
    x = x.clip(*np.quantile(x, [0.02, 0.98]))  # one wrong price does not make them all wrong
    steps = np.diff(x, append=x[-1])
    # The ratio of the variances is 2 for independent rows, and about 6/n for a random walk.
    is_noise = steps.var() > min(1, 0.1 + 30 / len(x)) * x.var() or steps.std() > 0.3
    weight = LIKELY * (len(x) >= 30 and steps.std() > 0.15) + 3 * named
    return Sign(weight * is_noise, "not a price", "it jumps from one date to the next")


def closing_prices(source: Columns, names: Sequence[str], order: Array) -> list[str]:
    """Return those of one asset's columns that could stand for it: its adjusted or closing price.

    The values rule columns out, and the names choose among the rest.
    """
    columns = {name: source.numbers(name).values[order] for name in names}
    moves = {name: np.mean(np.abs(np.diff(x)) > 0) for name, x in columns.items()}
    names = [
        name
        for name, x in columns.items()
        if 5 * moves[name] >= max(moves.values())  # an adjustment factor moves at dividends only
        and not any(_is_a_day_behind(x, other) for other in columns.values())
    ] or list(names)
    parts = {name: set(words(name).split()) for name in names}
    names = [name for name in names if not parts[name] & _WITHIN_THE_DAY] or names
    names = [name for name in names if parts[name] & _ADJUSTED] or names
    for word in _CLOSING:
        names = [name for name in names if word in parts[name]] or names
    names = [name for name in names if parts[name] <= set(_CLOSING)] or names
    are_equal = all(np.array_equal(columns[n], columns[names[0]], equal_nan=True) for n in names)
    return names[:1] if are_equal else names


def _is_a_day_behind(x: Array, other: Array) -> bool:
    """Whether a column repeats the other's previous row, as yesterday's close does."""
    behind, ahead = (np.isclose(a[1:], b[:-1], 1e-6).mean() for a, b in ((x, other), (other, x)))
    return bool(behind > max(_NEARLY_ALL, ahead))
