"""Filling in the missing cells of a table whose columns have several types."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from ghfamily.columns.coding import coded
from ghfamily.columns.limits import censor, to_sides
from ghfamily.common import Array
from ghfamily.data.categories import distinct_cells, level_key, to_level
from ghfamily.data.covariate_table import Table
from ghfamily.data.dask_table import DaskTable
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import CENSORED, OTHER_COLUMNS, Rows
from ghfamily.em.result import FitResult
from ghfamily.fitting.prediction import Predictor


def imputed_table(predictor: Predictor, table: Table | DaskTable, censored: Any) -> Any:
    """The table as an array (n, columns). Every exact cell stays as it is, to the last digit."""
    schema = predictor.result.schema
    sides = None if censored is None else np.asarray(to_sides(censored, schema, table.n_rows))
    like: Array = np.empty((0, schema.n_columns), schema.dtype)
    weights = np.broadcast_to(1.0, table.n_rows)
    return table.map_rows(partial(_imputed_piece, predictor, sides), weights, like)


def _imputed_piece(
    predictor: Predictor, sides: Array | None, table: Table, weights: Array
) -> Array:
    schema, first = predictor.result.schema, table.first_row
    sides = None if sides is None else sides[first : first + table.n_rows]
    matrix = censor(coded(schema, table), schema, sides, first)
    cells = expected_cells(predictor, matrix)
    is_censored = np.zeros(cells.shape, bool)
    is_censored[:, schema.continuous] = matrix.auxiliary.get(CENSORED, 0)
    for j, column in enumerate(table.columns):
        is_there = ~(_is_missing(column) | is_censored[:, j])
        try:
            cells[is_there, j] = column[is_there]
        except ValueError:  # text, where the levels are numbers
            cells = cells.astype(object)
            cells[is_there, j] = column[is_there]
    return cells


def _is_missing(column: Array) -> Array:
    if column.dtype.kind in "fiub":
        return np.isnan(column)
    cells, which = distinct_cells(column)
    return np.array([level_key(to_level(cell)) is None for cell in cells])[which]


def expected_cells(predictor: Predictor, matrix: Matrix) -> Array:
    """The rows in the user's units, with each missing cell estimated from the rest of its row."""
    schema, parts = predictor.result.schema, predictor.result.parts
    values = predictor.imputed(matrix)
    if not schema.models:
        return schema.cells(Rows(values))
    others, probabilities = matrix.auxiliary[OTHER_COLUMNS].copy(), predictor.probabilities(matrix)
    models = parts.by_name[OTHER_COLUMNS].with_noise(parts.noise.n_groups).models
    for k, (j, model) in enumerate(zip(schema.models, models, strict=True)):
        (rows,) = np.nonzero(np.isnan(others[:, k]))
        if not rows.size:
            continue
        others[rows, k] = model.impute(probabilities[rows])
        if j in schema.zero_inflated:
            place = schema.continuous.index(j)
            values[rows, place] = predictor.imputed(_as_nonzero(matrix, rows, k))[:, place]
    return schema.cells(Rows(values, auxiliary={OTHER_COLUMNS: others}))


def expected_at(result: FitResult, covariates: Rows) -> Array:
    """`expected_cells` for rows of which only the covariates are known. Noise does not count."""
    schema, n = result.schema, len(covariates)
    others = {OTHER_COLUMNS: np.full((n, len(schema.models)), np.nan)} if schema.models else {}
    unknown = schema.matrix(
        np.full((n, result.n_columns), np.nan), {**covariates.auxiliary, **others}
    )
    without_noise = attrs.evolve(result, parts=result.parts.without(result.parts.noise))
    return expected_cells(Predictor(without_noise), unknown)


def _as_nonzero(matrix: Matrix, rows: Array, k: int) -> Matrix:
    """Some rows, with the k-th of their other columns known not to be 0."""
    some = matrix.rows(rows)
    others = some.auxiliary[OTHER_COLUMNS].copy()
    others[:, k] = 1
    return matrix.with_rows(attrs.evolve(some, auxiliary={**some.auxiliary, OTHER_COLUMNS: others}))
