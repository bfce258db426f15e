"""From a table and ``column_types`` to a schema: each column's type, levels and pooled model."""

import warnings
from collections import Counter
from collections.abc import Mapping
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.columns import text
from ghfamily.columns.argument import ColumnType, check_positions, declared_types
from ghfamily.columns.base import ColumnModel
from ghfamily.columns.categorical import Categorical
from ghfamily.columns.coding import coded, to_cells, values_for
from ghfamily.columns.limits import with_limits
from ghfamily.columns.schema import LOG, Schema
from ghfamily.columns.tally import Tally, merged
from ghfamily.columns.zero_inflated import ZeroInflated
from ghfamily.common import Array
from ghfamily.data.arrays import Frame, is_dask, is_null, to_floats, unwrap
from ghfamily.data.categories import Level, distinct_cells, level_key, to_level
from ghfamily.data.covariate_table import Table
from ghfamily.data.dask_table import DaskTable
from ghfamily.data.inputs import Matrix, invalid_weight, to_matrix
from ghfamily.exceptions import DataWarning
from ghfamily.messages import Message


class _Levels(NamedTuple):
    """The weight and the number of the rows at each level of a column.

    `order` is None unless the column is stored as categories.
    """

    weights: Counter[Level]
    rows: Counter[Level]
    order: list[str] | None


def may_have_other_types(X: Any, column_types: Any) -> bool:
    """Whether types are given, or X is a frame with columns that are not stored as numbers."""
    if column_types is not None:
        return True
    values = unwrap(X, "X").values
    if is_dask(values) and hasattr(values, "dtypes") and values.ndim == 2:
        return any(getattr(dtype, "kind", "O") not in "fiub" for dtype in values.dtypes)
    return isinstance(values, Frame) and not values.is_numeric()


def to_typed_matrix(
    X: Any, column_types: Any, sample_weight: Any, name: str = "X", limits: Any = None
) -> Matrix:
    """Convert the table that a model is fitted to. The matrix carries its schema.

    That has the `limits`, which `censored_matrix` applies.
    """
    check_positions(limits, unwrap(X, name).labels if limits is not None else None, "limits", name)
    if not may_have_other_types(X, column_types):
        matrix = to_matrix(X)
        return (
            matrix
            if limits is None
            else attrs.evolve(matrix, schema=with_limits(Schema.of(matrix), limits))
        )
    table = to_cells(X)
    check_positions(column_types, unwrap(X, name).labels, "column_types", name)
    declared = declared_types(column_types, table.names, table.n_columns, name)
    weights = _checked_weights(sample_weight, table.n_rows)
    schema = _learn(Schema(table.names, table.n_columns, table=name), table, declared, weights)
    schema = with_limits(schema, limits)
    if schema.is_plain and not isinstance(table, DaskTable):
        return attrs.evolve(to_matrix(X), schema=schema)  # which copies no array
    return coded(schema, table, weights)


def _checked_weights(sample_weight: Any, n_rows: int) -> Array:
    if sample_weight is None:
        return np.broadcast_to(1.0, n_rows)
    weights = to_floats(sample_weight, "sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have shape ({n_rows},), one for each row of X, got {weights.shape}"
        )
    if not (is_valid := (weights >= 0) & (weights < np.inf)).all():
        raise invalid_weight(int(is_valid.argmin()))
    return weights


def _learn(
    plain: Schema, table: Table | DaskTable, declared: Mapping[int, ColumnType], weights: Array
) -> Schema:
    """One pass over the table gives the levels and the tallies of the rows that have weight."""
    pieces = table.map(partial(_scan, plain, declared), weights)
    models: dict[int, ColumnModel] = {}
    for j in sorted(set().union(*pieces)):
        found, given = [piece[j] for piece in pieces if j in piece], declared.get(j)
        if isinstance(found[0], Tally):
            assert isinstance(given, ColumnModel)
            models[j] = _pooled(given, reduce(add, found), plain.describe(j))
        elif isinstance(given, Categorical):
            models[j] = _categorical(given, _joined(found), plain.describe(j))
        elif _holds_categories(levels := _joined(found), plain, j):
            models[j] = _categorical(Categorical(), levels, plain.describe(j))
    logs = [
        j
        for j, given in sorted(declared.items())
        if given == LOG or (isinstance(given, ZeroInflated) and given.log)
    ]
    return attrs.evolve(plain, models=models, logs=tuple(logs), declared=frozenset(declared))


def _scan(
    plain: Schema, declared: Mapping[int, ColumnType], table: Table, weights: Array
) -> dict[int, Any]:
    """The `_Levels` of each column that may be categorical, and the `Tally` of each other type."""
    found: dict[int, Any] = {}
    for j, column in enumerate(table.columns):
        given = declared.get(j)
        may_hold_text = column.dtype.kind in "OUT" or j in table.orders
        if isinstance(given, Categorical) or (given is None and may_hold_text):
            found[j] = _levels(plain, table, j, weights, is_declared=given is not None)
        elif isinstance(given, ColumnModel):
            values = values_for(given, plain, table, j)
            is_counted = ~np.isnan(values) & (weights > 0)
            found[j] = merged(values[is_counted], weights[None, is_counted])
    return found


def _levels(plain: Schema, table: Table, j: int, weights: Array, is_declared: bool) -> _Levels:
    try:
        cells, which = distinct_cells(table.columns[j])
    except TypeError as error:
        place = plain.describe(j)
        raise TypeError(f"{place} of {plain.table} must hold numbers or text: {error}") from None
    if not (is_declared or j in table.orders):
        for cell in cells:  # such as a date
            if not (isinstance(cell, str) or is_null(cell) or hasattr(cell, "__float__")):
                raise TypeError(
                    f"{plain.describe(j)} of {plain.table} must hold numbers or text, but has the "
                    f"{type(cell).__name__} {cell}"
                )
    levels = _Levels(Counter(), Counter(), table.orders.get(j))
    sums = (np.bincount(which, terms, len(cells)).tolist() for terms in (weights, weights > 0))
    for level, weight, rows in zip(map(to_level, cells), *sums, strict=True):
        if rows and level_key(level) is not None:
            levels.weights[level] += weight
            levels.rows[level] += rows
    return levels


def _joined(pieces: list[_Levels]) -> _Levels:
    orders = [piece.order for piece in pieces if piece.order is not None]
    joined = _Levels(Counter(), Counter(), reduce(add, orders) if orders else None)
    for piece in pieces:
        joined.weights.update(piece.weights)
        joined.rows.update(piece.rows)
    return joined


def _holds_categories(levels: _Levels, plain: Schema, j: int) -> bool:
    """Whether a column with no declared type is categorical, and not numbers. Else an error."""
    if levels.order is None:
        if text.is_all_numbers(levels.rows):
            return False
        text.refuse_other_text(levels.rows, plain.describe(j), plain.table)
    n_rows = max(levels.rows.total(), levels.weights.total())  # weights may be counts
    text.refuse_identifier(len(levels.rows), n_rows, plain.describe(j), plain.table)
    return True


def _categorical(given: Categorical, found: _Levels, column: str) -> Categorical:
    """The model of all rows. Levels are in the order given or stored, and otherwise sorted."""
    spellings: dict[Any, Level] = {}
    weights: Counter[Any] = Counter()
    alike = []
    for level in sorted(found.weights, key=repr):  # so that the order of the rows cannot matter
        first = spellings.setdefault(level_key(level), level)
        if isinstance(level, str) and isinstance(first, str) and first != level:
            alike.append(f"{first!r} and {level!r}")
        weights[level_key(level)] += found.weights[level]
    if alike:
        cause = f"in {column}, {alike[0]} have the same value, and count as one level"
        remedy = "If they are different codes, put a letter before each"
        warnings.warn(DataWarning(Message(cause, remedy, ". ")), stacklevel=2)
    if not spellings:
        raise _unobserved(column)
    stored = [key for key in map(level_key, found.order or ()) if key in spellings]
    in_order = dict.fromkeys([*stored, *sorted(spellings, key=lambda k: (isinstance(k, str), k))])
    levels = given.levels or tuple(spellings[key] for key in in_order)
    counts = np.array([weights[level_key(level)] for level in levels], float)
    counts[counts == 0] = min(weights.values()) / 2  # a level that was declared, and did not occur
    shares = counts / counts.sum()
    return attrs.evolve(given, levels=levels, probabilities=shares, overall=shares)


def _pooled(given: ColumnModel, tally: Tally, column: str) -> ColumnModel:
    """The model of all rows together."""
    if not tally.values.size:
        raise _unobserved(column)
    if isinstance(given, ZeroInflated) and not tally.values.any():
        raise ValueError(f"{column} has only zeros, so it is constant; leave it out")
    # The prior keeps its weight against the rows, whatever the scale of small weights.
    fitted = given._at(given._coordinates()).update(tally, min(tally.weights.min(), 1.0))
    return given._at(fitted._coordinates()[0])


def _unobserved(column: str) -> ValueError:
    return ValueError(Message(f"{column} has no observed value: it is all NaN"))
