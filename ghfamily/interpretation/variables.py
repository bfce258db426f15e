"""The columns that a profile describes, as numbers or as levels."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ghfamily.columns.categorical import Categorical
from ghfamily.columns.learning import to_typed_matrix
from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.arrays import Frame, check_row_order, is_dask, unwrap
from ghfamily.data.categories import Level
from ghfamily.data.columns import to_names
from ghfamily.data.covariate_table import Table
from ghfamily.data.rows import OTHER_COLUMNS, Rows
from ghfamily.estimators.regressor import GHRegressor, regression_of

FITTED, COVARIATE, OUTSIDE = "fitted", "covariate", "outside"


class Variable(NamedTuple):
    """A column's `values` (n,) in the user's units, or its positions among `levels`; or NaN."""

    name: str
    role: str
    values: Array
    levels: tuple[Level, ...] | None = None

    def take(self, index: Array) -> "Variable":
        return self._replace(values=self.values[index])


def variables_of(schema: Schema, rows: Rows, names: Any, role: str) -> Iterator[Variable]:
    """The columns of a table that was coded by this schema."""
    continuous = schema.in_own_units(rows.values)
    is_zero = schema.zero_cells(rows.auxiliary, schema.continuous_names)
    continuous = np.where(is_zero, 0.0, continuous) if np.any(is_zero) else continuous
    others = rows.auxiliary.get(OTHER_COLUMNS, np.empty((0, 0)))
    cells = dict(zip(schema.models, others.T, strict=True))
    cells |= dict(zip(schema.continuous, continuous.T, strict=True))
    for j, name in enumerate(names):
        model = schema.models.get(j)
        levels = model.levels if isinstance(model, Categorical) else None
        yield Variable(name, role, np.ascontiguousarray(cells[j]), levels)


def covariates_of(model: GHRegressor, table: Table) -> Iterator[Variable]:
    """The covariates that a regressor uses."""
    for j, levels in sorted(regression_of(model).design.levels.items()):
        name, coded = table.names[j] if table.names else f"x{j}", table.coded(j, levels, True)
        values = coded[:, 0] if levels is None else coded @ np.arange(1.0, len(levels))
        yield Variable(name, COVARIATE, values, None if levels is None else tuple(levels))


def outside_variables(outside: Any, X: Any, n_rows: int) -> list[Variable]:
    """The argument ``outside``: a frame, a dictionary of columns, an array, or one column."""
    if outside is None:
        return []
    outside = outside.compute() if is_dask(outside) else outside
    for own in outside.values() if isinstance(outside, Mapping) else [outside]:
        check_row_order(own, X, OUTSIDE)
    if isinstance(outside, Mapping):
        each = [
            (str(name), _one_column(own, f"outside[{name!r}]")) for name, own in outside.items()
        ]
    elif len(np.shape(outside)) == 1:
        each = [(str(getattr(outside, "name", None) or OUTSIDE), _one_column(outside, OUTSIDE))]
    else:
        each = [("", outside)]
    variables = [own for name, table in each for own in _typed(table, name)]
    for own in variables:
        if own.values.size != n_rows:
            raise ValueError(f"outside must have {n_rows} rows, as X has; got {own.values.size}")
        if np.isinf(own.values).any():
            row = int(np.isinf(own.values).argmax())
            raise ValueError(f"column {own.name!r} of outside has an infinite value in row {row}")
    return variables


def _one_column(column: Any, name: str) -> Any:
    if len(np.shape(column)) != 1:
        raise ValueError(f"{name} must be one column, but has the shape {np.shape(column)}")
    if hasattr(column, "to_frame"):  # which keeps the order of its categories
        return column.to_frame()
    values = np.asarray(unwrap(column, name).values)
    return (np.array(column, object) if values.dtype.kind in "UT" else values)[:, None]


def _typed(table: Any, name: str) -> Iterator[Variable]:
    """Text is categorical, also in an array, and also if it spells numbers."""
    given, columns = unwrap(table, OUTSIDE), []
    if isinstance(given.values, Frame):
        columns = [given.values.column(j) for j in range(given.values.shape[1])]
    elif np.ndim(given.values) == 2:
        columns = list(np.asarray(given.values).T)
    keys = to_names(given.labels, OUTSIDE) or range(len(columns))
    types = {
        key: Categorical.name
        for key, own in zip(keys, columns, strict=False)
        if own.dtype.kind in "OUT" and any(isinstance(cell, str) for cell in own)
    }
    matrix = to_typed_matrix(table, types or None, None, OUTSIDE)
    schema = Schema.of(matrix)
    names = [name] if name else schema.names or [f"{OUTSIDE}{j}" for j in range(schema.n_columns)]
    return variables_of(schema, matrix.rows(), names, OUTSIDE)
