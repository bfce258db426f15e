"""Which cells of a column are censored: those written like <0.5, and those that a flag marks."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from ghfamily.common import Array
from ghfamily.io.tables.numbers import Numbers, is_below, is_censored, is_missing, stated_limit
from ghfamily.messages import Argument, Message, Piece

Columns: TypeAlias = Any  # the class of that name, whose module imports this one

NAME = "{name}"  # in a pattern, it stands for the column that the flags belong to
_SET = {"1", "1.0", "true", "t", "yes", "y", "x", "u"}
_UNSET = {"0", "0.0", "false", "f", "no", "n", "="}
_FLAG_WORDS = ("cens", "flag", "lod", "loq", "bdl")
_NEEDS_A_LIMIT: list[Piece] = ["give it with ", Argument("detection_limit", ...)]


def read_limits(source: Columns, name: str, numbers: Numbers, values: Array) -> tuple[Array, Array]:
    """Return a column's values with the limits in place, and each cell's side, both (n,)."""
    values, sides = values.copy(), np.zeros(len(values), np.int8)
    if len(numbers.censored):
        values[numbers.censored], sides[numbers.censored] = _stated_limits(source, name, numbers)
    for column, side in flags_of(source, name).items():
        sides = np.where(sides, sides, _flagged(source, column, side))
    values[np.isnan(values) & (sides < 0)] = detection_limit(source, name)
    if (is_unknown := np.isnan(values) & (sides != 0)).any():
        first = int(is_unknown.argmax())
        remedy = _NEEDS_A_LIMIT if sides[first] < 0 else []
        complaint = Message("is censored, but does not say at which limit", remedy)
        raise ValueError(source.about(name, first, complaint))
    return values, sides


def at_limits(source: Columns, name: str, numbers: Numbers, share: Any) -> Array:
    """Return the value of each censored cell: a `share` of a lower limit, or an upper limit.

    A cell like ND has the column's least stated limit, or failing that its least positive value.
    """
    if share == "missing":
        return np.full(len(numbers.censored), np.nan)
    limits, sides = _stated_limits(source, name, numbers)
    known = [limits[(sides < 0) & (limits > 0)], numbers.values[numbers.values > 0], np.zeros(1)]
    limits[np.isnan(limits) & (sides < 0)] = next(these.min() for these in known if len(these))
    return limits * np.where(sides < 0, share, 1)


def _stated_limits(source: Columns, name: str, numbers: Numbers) -> tuple[Array, Array]:
    """Return the limit and the side of each censored cell. A cell with no digit has NaN."""
    written = source.written(name, numbers.censored)
    spellings, first, which = np.unique(written, return_index=True, return_inverse=True)
    limits, column_unit = np.empty(len(spellings)), ""
    for k in np.argsort(first):
        cell, position = str(spellings[k]), numbers.censored[first[k]]
        limits[k], unit = stated_limit(cell, numbers.mark)
        if np.isnan(limits[k]) and any(map(str.isdigit, cell)):
            complaint = f"has a limit that is no plain number like 0{numbers.mark}5"
            raise ValueError(source.about(name, position, complaint))
        column_unit = column_unit or unit
        if unit not in ("", column_unit):
            complaint = f"has another unit than an earlier limit, which is in {column_unit}"
            raise ValueError(source.about(name, position, complaint))
    return limits[which], np.where(list(map(is_below, spellings)), -1, 1)[which]


def detection_limit(source: Columns, name: str) -> float:
    """Return the limit that the options give the words like ND in a column, or NaN."""
    given = source.options.detection_limits
    own = [limit for key, limit in given.items() if key and name in source.candidates(key)]
    return own[-1] if own else given.get("", np.nan)


def flags_of(source: Columns, name: str) -> dict[str, int]:
    """Return the columns that flag a column's cells, each with the side that a flag means."""
    patterns = {-1: source.options.below_flags, 1: source.options.above_flags}
    names = {side: _flag_name(pattern, name) for side, pattern in patterns.items() if pattern}
    return {source.find(own): side for side, own in names.items() if source.candidates(own)}


def _flag_name(pattern: str, name: str) -> str:
    return pattern.replace(NAME, name) if NAME in pattern else name + pattern


def flag_columns(source: Columns) -> list[str]:
    """Return all columns of flags. Refuse options that name a column which is not there."""
    options = source.options
    source.find_each(key for key in options.detection_limits if key)
    patterns = {"below_flags": options.below_flags, "above_flags": options.above_flags}
    for option, pattern in patterns.items():
        if pattern and not any(source.candidates(_flag_name(pattern, n)) for n in source.cells):
            example = _flag_name(pattern, next(iter(source.cells)))
            cause = Argument(option, pattern), f" finds no column of flags, such as {example!r}"
            raise ValueError(Message(cause))
    return [column for name in source.cells for column in flags_of(source, name)]


def _flagged(source: Columns, column: str, side: int) -> Array:
    """Return the side (n,) that each cell of a column of flags gives. A < or > has its own."""
    spellings, which = np.unique(
        [cell.lower() for cell in source.text(column)], return_inverse=True
    )
    sides = np.zeros(len(spellings), np.int8)
    for k, cell in enumerate(spellings.tolist()):
        if cell in _SET:
            sides[k] = side
        elif is_censored(cell):
            sides[k] = -1 if is_below(cell) else 1
        elif not (cell in _UNSET or is_missing(cell)):
            complaint = "is no flag: a censored cell needs 1, yes, < or >, and others 0 or no"
            raise ValueError(source.about(column, int((which == k).argmax()), complaint))
    return sides[which]


def _is_flag_of(column: str, name: str) -> bool:
    rest = column.replace(name, " ", 1).lower()
    return name in column and any(word in rest for word in _FLAG_WORDS)


def unused_flags(source: Columns, fitted: Sequence[str]) -> Iterator[Message]:
    """Yield the note that some columns look like the flags of fitted ones, if any do."""
    if source.options.below_flags or source.options.above_flags:
        return
    for column in source.cells:
        if any(word in column.lower() for word in _FLAG_WORDS):
            owners = [name for name in fitted if _is_flag_of(column, name)]
            if owners and len(set(source.text(column))) <= 3:
                pattern = column.replace(max(owners, key=len), NAME, 1)
                yield Message(
                    f"column {column!r} looks like flags of censored cells, and is not read so",
                    ["if they mark values below a limit, use ", Argument("below_flags", pattern)],
                )
                return
