"""The argument ``outside``: columns that are described by group, but were not fitted."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from ghfamily.columns.categorical import Categorical
from ghfamily.columns.learning import to_typed_matrix
from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.arrays import Frame, check_row_order, is_dask, unwrap
from ghfamily.data.columns import to_names
from ghfamily.data.far_values import far_values
from ghfamily.interpretation.variables import OUTSIDE, Variable, variables_of

_TIMES = np.datetime64, np.timedelta64, timedelta  # and whatever has a year
_MANY_LEVELS = 20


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
    elif len(np.shape(outside)) == 2:
        each = [("", outside)]
    else:
        raise ValueError(f"outside must hold the values of columns, got {outside!r:.60}")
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
    given, orders = unwrap(table, OUTSIDE), {}
    if isinstance(given.values, Frame):
        columns = [given.values.column(j) for j in range(given.values.shape[1])]
        orders = given.values.categories()
    else:
        columns = list(np.asarray(given.values).T)
    labels = to_names(given.labels, OUTSIDE)
    names = [name] if name else labels or [f"{OUTSIDE}{j}" for j in range(len(columns))]
    types = {
        labels[j] if labels else j: Categorical.name
        for j, own in enumerate(columns)
        if j in orders or _has_text(own, names[j])
    }
    matrix = to_typed_matrix(table, types or None, None, OUTSIDE)
    for j, own in enumerate(variables_of(Schema.of(matrix), matrix.rows(), names, OUTSIDE)):
        yield _in_order(own, orders.get(j, []))


def _has_text(column: Array, name: str) -> bool:
    kinds = set(map(type, column)) if column.dtype == object else {column.dtype.type}
    if any(hasattr(kind, "year") or issubclass(kind, _TIMES) for kind in kinds):
        raise ValueError(f"column {name!r} of outside has dates or times; give numbers or text")
    return any(issubclass(kind, str) for kind in kinds)


def _in_order(variable: Variable, order: list[str]) -> Variable:
    """With its levels in the order of a frame's categories."""
    if variable.levels is None or not order:
        return variable
    places = {level: k for k, level in enumerate(order)}
    old = np.argsort([places.get(str(own), len(order)) for own in variable.levels], kind="stable")
    codes = np.append(np.argsort(old), np.nan)[np.nan_to_num(variable.values, nan=-1).astype(int)]
    return variable._replace(values=codes, levels=tuple(variable.levels[k] for k in old))


def doubts_about(variables: Sequence[Variable]) -> Iterator[str]:
    """Warnings for outside columns whose figures would mislead."""
    for own in variables:
        seen, subject = own.values[~np.isnan(own.values)], f"column {own.name!r}"
        if not seen.size:
            yield f"{subject} has no value, so the groups cannot be compared in it"
        elif own.levels is None:
            yield from far_values(own.values, subject, OUTSIDE, "They count in its means")
        elif len(own.levels) > max(seen.size / 2, _MANY_LEVELS):
            yield f"{subject} has a level for nearly every row, so its figures mean nothing"
