"""From the cells of a user's table to the numbers that the model reads."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.categorical import Categorical
from ghfamily.columns.schema import Schema
from ghfamily.columns.zero_inflated import ZeroInflated
from ghfamily.common import Array
from ghfamily.data.arrays import Frame, Labelled, fill_masked, is_dask, real_array, unwrap
from ghfamily.data.categories import distinct_cells, level_key, to_level
from ghfamily.data.columns import to_names
from ghfamily.data.covariate_table import Table
from ghfamily.data.dask_table import DaskTable, to_table
from ghfamily.data.inputs import Matrix, check_two_axes
from ghfamily.data.rows import OTHER_COLUMNS, Rows
from ghfamily.exceptions import DataWarning
from ghfamily.messages import Message, RowNumbers

_SHOWN_LEVELS = 5


def to_cells(X: Any) -> Table | DaskTable:
    """The columns of X as they are. Unlike in `to_table`, an array may hold text too."""
    given = unwrap(X, "X")
    if is_dask(given.values) or isinstance(given.values, Frame):
        return to_table(X)
    cells = fill_masked(given.values)
    check_two_axes(cells.shape)
    if cells.ndim != 2 or not cells.size or cells.dtype.kind not in "OUT":
        return to_table(X)
    return Table(list(cells.T), to_names(given.labels, "X"), {})


def coded(schema: Schema, table: Table | DaskTable, weights: Array | None = None) -> Matrix:
    """The matrix of a table with the schema's columns. Only a row with weight is warned of."""
    p, k = len(schema.continuous), len(schema.models)
    weights = np.broadcast_to(1.0, table.n_rows) if weights is None else weights
    both = table.map_rows(partial(_coded_piece, schema), weights, np.empty((0, p + k)))
    others = both[:, p:] if is_dask(both) else np.ascontiguousarray(both[:, p:])
    return schema.matrix(both[:, :p], {OTHER_COLUMNS: others} if k else {})


def _coded_piece(schema: Schema, table: Table, weights: Array) -> Array:
    """The continuous columns and then the others, shape (n, p + k)."""
    columns = []
    for j in schema.continuous:
        values = numbers(schema, table, j)
        if j in schema.zero_inflated:
            values = np.where(values == 0, np.nan, values)
        if j in schema.logs:
            if (
                j in schema.limits and (low := schema.limits[j][0]) > 0
            ):  # as 0 stands for not detected
                values = np.where(values <= 0, low, values)
            _refuse(schema, table, j, values, values <= 0, "which has no logarithm")
            values = np.log(values)
        columns.append(values)
    for j, model in schema.models.items():
        if isinstance(model, Categorical):
            columns.append(_positions(schema, table, j, model, weights > 0))
        else:
            columns.append(values_for(model, schema, table, j))
    return np.array(columns).T


def numbers(schema: Schema, table: Table, j: int) -> Array:
    """Column j as floats (n,), with NaN where it is missing."""
    values = real_array(Labelled(table.columns[j][:, None], [schema.keys[j]]), schema.table)
    return np.asarray(values[:, 0], float)


def values_for(model: ColumnModel, schema: Schema, table: Table, j: int) -> Array:
    """Column j as its model takes it, or an error for a value that is impossible there."""
    values = numbers(schema, table, j)
    _refuse(schema, table, j, values, np.isinf(values), "which is infinite")
    if isinstance(model, ZeroInflated):
        return np.abs(np.sign(values))
    distinct = np.unique(values[~np.isnan(values)])
    impossible = distinct[~model._is_possible(distinct)]
    complaint = f'which the type "{model.name}" does not allow'
    _refuse(schema, table, j, values, np.isin(values, impossible), complaint)
    return values


def _refuse(
    schema: Schema, table: Table, j: int, values: Array, is_wrong: Array, complaint: str
) -> None:
    if is_wrong.any():
        first = int(is_wrong.argmax())
        row = RowNumbers([table.first_row + first], schema.table)
        value = f", {schema.describe(j)} has the value {values[first]:.15g}, {complaint}"
        raise ValueError(Message(["in row ", row, value]))


def _positions(schema: Schema, table: Table, j: int, model: Categorical, is_used: Array) -> Array:
    """Each cell's position among the levels. It is NaN for a missing cell and for a new level."""
    cells, which = distinct_cells(table.columns[j])
    levels = [to_level(cell) for cell in cells]
    known = {level_key(level): float(k) for k, level in enumerate(model.levels)} | {None: np.nan}
    positions = np.array([known.get(level_key(level), -1.0) for level in levels])[which]
    if (is_new := (positions < 0) & is_used).any():
        new = [repr(levels[k]) for k in np.unique(which[is_new])]
        shown = ", ".join(new[:_SHOWN_LEVELS] + ["..."] * (len(new) > _SHOWN_LEVELS))
        rows = RowNumbers((table.first_row + np.flatnonzero(is_new)).tolist(), schema.table)
        cause = f", {schema.describe(j)} has levels that the model does not know ({shown})"
        message = Message(["in row(s) ", rows, cause], "They count as missing", ". ")
        warnings.warn(DataWarning(message), stacklevel=2)
    return np.where(positions < 0, np.nan, positions)


def columns_in_own_units(schema: Schema, rows: Rows) -> list[Array]:
    """Each column (n,) of coded rows as it was given, but with levels as their positions."""
    continuous = schema.in_own_units(rows.values)
    if np.any(is_zero := schema.zero_cells(rows.auxiliary, schema.continuous_names)):
        continuous = np.where(is_zero, 0.0, continuous)
    others = rows.auxiliary.get(OTHER_COLUMNS, np.empty((0, 0)))
    cells = dict(zip(schema.models, others.T, strict=True))
    cells |= dict(zip(schema.continuous, continuous.T, strict=True))
    return [np.ascontiguousarray(cells[j]) for j in range(schema.n_columns)]
