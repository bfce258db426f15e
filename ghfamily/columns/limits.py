"""The arguments ``limits`` and ``censored``, and the rows that they make."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from ghfamily.columns.argument import column_position
from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.arrays import Frame, check_row_order, is_dask, real_array, unwrap
from ghfamily.data.columns import positions, to_names
from ghfamily.data.inputs import Matrix, to_dask_array
from ghfamily.data.rows import CENSORED
from ghfamily.messages import Argument, Message, Piece, RowNumbers

_MEANING = "-1 for at most the value, 0 for an exact one, and +1 for at least the value"


def check_limits(argument: Any) -> None:
    """Refuse what is wrong whatever the table."""
    if argument is not None:
        for pair in argument.values() if isinstance(argument, Mapping) else [argument]:
            _to_pair(pair)


def _to_pair(pair: Any) -> tuple[float, float]:
    """(low, high), with an infinity for an open end."""
    ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) and np.ndim(pair) else []
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        low = -math.inf if ends[0] is None else float(ends[0])
        high = math.inf if ends[1] is None else float(ends[1])
        if low < high:
            return low, high
    raise ValueError(
        "limits must give each column a pair (low, high) with low < high, and None for an open "
        f"end, as in {{'lead': (0.5, None)}}; got {pair!r}"
    )


def with_limits(schema: Schema, argument: Any) -> Schema:
    """The schema with the argument's limits. A single pair is for all continuous columns."""
    if argument is None:
        return attrs.evolve(schema, limits={})
    if not isinstance(argument, Mapping):
        argument = dict.fromkeys(schema.continuous, argument)
    limits: dict[int, tuple[float, float]] = {}
    for key, pair in argument.items():
        j = column_position(key, schema.names, schema.n_columns, "limits", schema.table)
        if j in limits:
            raise ValueError(f"limits gives {schema.describe(j)} two pairs")
        _check_continuous(schema, j)
        limits[j] = _to_pair(pair)
        if j in schema.logs and any(-math.inf < end <= 0 for end in limits[j]):
            raise ValueError(
                f"{schema.describe(j)} is on the log scale, so its limits must be positive"
            )
    return attrs.evolve(schema, limits=dict(sorted(limits.items())))


def _check_continuous(schema: Schema, j: int) -> None:
    if j not in schema.continuous:
        raise ValueError(
            f'{schema.describe(j)} has the type "{schema.words[j]}", and only a measurement can be '
            "censored"
        )


def to_sides(censored: Any, schema: Schema, n_rows: int) -> Any:
    """The argument ``censored`` for the continuous columns, as floats (n, p), or None.

    It may have NaN, as where the table does. A frame may leave out columns that are all exact.
    """
    if censored is None:
        return None
    given = unwrap(censored, "censored")
    table = given.values
    dtypes = (
        [table.column(j).dtype for j in range(table.shape[1])] if isinstance(table, Frame) else []
    )
    if np.dtype(bool) in [*dtypes, getattr(table, "dtype", "")]:
        raise ValueError(
            f"censored must have {_MEANING}. True does not tell the side; for flags of values "
            "below a limit, pass -1 * flags"
        )
    sides = to_dask_array(table) if is_dask(table) else real_array(given, "censored")
    names = to_names(given.labels, "censored") if sides.ndim == 2 and schema.names else None
    sides = sides[:, None] if sides.ndim == 1 == schema.n_columns else sides
    if sides.shape != (n_rows, len(names or ()) or schema.n_columns):
        raise ValueError(
            f"censored must have the shape of {schema.table}, ({n_rows}, {schema.n_columns}); "
            f"got {sides.shape}"
        )
    if names:
        own = positions(names, schema.names, "censored", owner=schema.table)
        sides = np.concatenate([sides, np.zeros_like(sides[:, :1])], axis=1)
        sides = sides[:, [own.index(j) if j in own else -1 for j in range(schema.n_columns)]]
    is_set = abs(sides) > 0
    if (place := _first(is_set & (abs(sides) != 1))) is not None:
        found = f"{float(sides[place]):g} in row {place[0]}, {schema.describe(place[1])}"
        raise ValueError(f"censored must have {_MEANING}; it has {found}")
    for j in np.flatnonzero(np.asarray(is_set.any(axis=0))).tolist():
        _check_continuous(schema, j)
    return sides[:, schema.continuous]


def _first(mask: Any) -> tuple[int, int] | None:
    """The row and the column of the first true cell."""
    if not mask.any():
        return None
    row = int(mask.any(axis=1).argmax())
    return row, int(mask[row].argmax())


def censor(matrix: Matrix, schema: Schema, sides: Any, first_row: int = 0) -> Matrix:
    """The matrix with its censored cells marked: those in `sides`, and those that reach a limit."""
    if sides is None and not schema.limits:
        return matrix
    values = matrix.values
    if sides is None:
        sides = np.int8(0)
    else:
        sides = sides if is_dask(values) else np.asarray(sides)
        if (place := _first((abs(sides) > 0) & np.isnan(values))) is not None:
            raise _without_limit(schema, first_row + place[0], schema.continuous[place[1]])
        sides = (sides > 0).astype(np.int8) - (sides < 0).astype(np.int8)
    if schema.limits:
        (low, high), (single_low, single_high) = (_bounds(schema, t) for t in (float, np.float32))
        is_free = (sides == 0) & (abs(values) < np.inf)  # an infinite value stays an error
        is_below = is_free & ((values <= low) | (values == single_low))
        is_above = is_free & ((values >= high) | (values == single_high))
        values = np.where(is_below, low, np.where(is_above, high, values))
        sides = sides + is_above.astype(np.int8) - is_below.astype(np.int8)
    if not (is_dask(sides) or sides.any()):
        return matrix
    return attrs.evolve(matrix, values=values, auxiliary={**matrix.auxiliary, CENSORED: sides})


def _bounds(schema: Schema, dtype: Any) -> Array:
    """The limits (2, p) on the fitted scale, as data of this precision would have them."""
    bounds = np.array([schema.limits.get(j, (-np.inf, np.inf)) for j in schema.continuous]).T
    with np.errstate(all="ignore"):
        bounds = bounds.astype(dtype).astype(float)
        return np.where(np.isin(schema.continuous, schema.logs), np.log(bounds.clip(0)), bounds)


def _without_limit(schema: Schema, row: int, j: int) -> ValueError:
    has = "the value 0, or none" if j in schema.zero_inflated else "no value"
    place = "in row ", RowNumbers([row], schema.table), f", {schema.describe(j)} has {has}, but "
    cause: list[Piece] = [*place, Argument("censored"), " marks it"]
    return ValueError(Message(cause, "put its limit there, or mark it 0"))


def censored_matrix(matrix: Matrix, schema: Schema, censored: Any, table: Any) -> Matrix:
    """The matrix of a table with this schema, under its limits and the argument ``censored``."""
    check_row_order(censored, table, "censored")
    return censor(matrix, schema, to_sides(censored, schema, matrix.shape[0]))
