"""The levels of a categorical column, which match by value: 1, 1.0, True and "1" are one level."""

import math
import re
from typing import Any, TypeAlias

import numpy as np

from ghfamily.common import Array
from ghfamily.data.arrays import is_null

Level: TypeAlias = str | int | float | bool

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_TRUTHS = {"true": 1, "false": 0}
_BLANKS = ("", "nan", "NaN")  # the last two are what becomes of a missing cell as text


def to_level(cell: Any) -> Level:
    """A cell as text or a plain number, which a saved model can hold."""
    if is_null(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, int | np.integer):
        return int(cell)
    if isinstance(cell, float | np.floating) and math.isfinite(cell):
        number = float(str(cell))  # so that 0.1 in single precision is 0.1
        return int(number) if number.is_integer() else number
    return str(cell).strip()


def level_key(level: Level) -> Level | None:
    """What two levels share if they are the same, or None for a missing cell."""
    if not isinstance(level, str):
        return level
    if _INTEGER.fullmatch(level):
        return int(level)
    if _DECIMAL.fullmatch(level):
        return float(level)
    return None if level in _BLANKS else _TRUTHS.get(level.lower(), level)


def commonest_levels(
    column: Array, groups: Array, n_groups: int, weights: Array | None
) -> list[Any]:
    """The level with the most weight in each group, or None. A row of group -1 is in none."""
    cells, which = distinct_cells(column)
    levels = [to_level(cell) for cell in cells]
    keys = {level_key(level): k for k, level in enumerate(levels)}
    which = np.array([keys[level_key(level)] for level in levels], np.intp)[which]
    weights = (which != keys.get(None, -1)) * (1.0 if weights is None else weights)
    totals = (np.bincount(which, weights * (groups == g), len(cells)) for g in range(n_groups))
    return [levels[own.argmax()] if own.any() else None for own in totals]


def distinct_cells(column: Array) -> tuple[list[Any], Array]:
    """The distinct cells of a column (n,), and the position (n,) of each cell among them."""
    if column.dtype != object:
        cells = np.unique(column)  # and then a search, which is faster than its own inverse
        return [None if cell != cell else cell for cell in cells], cells.searchsorted(column)
    everything = column.tolist()
    places = {cell: k for k, cell in enumerate(dict.fromkeys(everything))}
    return list(places), np.fromiter(map(places.__getitem__, everything), np.intp, len(column))
