"""From a regression's X and y to responses that carry their covariates."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from ghfamily.columns.argument import check_positions
from ghfamily.columns.coding import coded, to_cells
from ghfamily.columns.learning import may_have_other_types, to_typed_matrix
from ghfamily.columns.limits import censored_matrix, with_limits
from ghfamily.columns.schema import Schema
from ghfamily.common import Array, import_extra
from ghfamily.data.arrays import is_dask, real_array, unwrap
from ghfamily.data.columns import Names, describe_mismatch, to_names
from ghfamily.data.covariate_table import Table, chosen_columns
from ghfamily.data.dask_table import DaskTable
from ghfamily.data.design import Design, Terms
from ghfamily.data.far_values import far_values
from ghfamily.data.inputs import Matrix, invalid_weight, to_dask_array, to_matrix, to_weights
from ghfamily.data.rows import Rows, has_other_cell
from ghfamily.exceptions import DataWarning
from ghfamily.messages import Argument, Message, Note, RowNumbers
from ghfamily.parts.level_shifts import LevelCoding
from ghfamily.parts.location import RegressedLocation
from ghfamily.parts.weights import GatedWeights


@attrs.frozen(eq=False)
class RegressionData:
    """The rows of a regression, as a mixture of y is fitted to them.

    `names` and `n_features` describe the columns of X, and `is_flat` says that y had one axis.
    """

    matrix: Matrix
    weights: Any
    design: Design
    names: Names
    n_features: int
    is_flat: bool
    doubts: Sequence[str] = ()  # about the covariates' values

    @classmethod
    def of(
        cls,
        table: Table | DaskTable,
        y: Any,
        sample_weight: Any,
        columns: tuple[Any, Any],
        column_types: Any = None,
        design: Design | None = None,
        *,
        limits: Any = None,
        censored: Any = None,
        n_components: int = 1,
    ) -> "RegressionData":
        """Convert X and y.

        `columns` holds the arguments ``experts`` and ``gating``. The covariates are coded by
        `design` if one is given, and else for a model of `n_components`. The other arguments are
        as in `to_responses`.
        """
        responses, is_flat = to_responses(y, table, column_types, sample_weight, limits, censored)
        weights = to_weights(sample_weight, responses)
        counted = _counted(responses, weights)
        experts, gating = (
            chosen_columns(table.names, table.n_columns, wanted, argument)
            for wanted, argument in zip(columns, Design._fields, strict=True)
        )
        if experts and not responses.shape[1]:
            raise ValueError(
                Message(
                    "covariates move the locations of continuous columns, and y has none",
                    [
                        "leave out ",
                        Argument("experts"),
                        " by giving it None, and use ",
                        Argument("gating"),
                    ],
                )
            )
        if design is None:
            design = Design.of(table, [experts, gating], counted, n_components)
        elif [experts, gating] != [terms.columns for terms in design]:
            raise ValueError("experts and gating must be those of the model that is continued")
        matrix = with_covariates(responses, design, covariate_rows(design, table, counted))
        doubts = next(filter(None, table.map(partial(_far_covariates, design), counted)), [])
        return cls(matrix, weights, design, table.names, table.n_columns, is_flat, doubts)

    def notes(self) -> list[Note]:
        """The warnings that the covariates deserve."""
        redundant = self.design.describe_redundant(self.names)
        return [Note(DataWarning, own) for own in [redundant, *self.doubts] if own]


def _far_covariates(design: Design, table: Table, weights: Array) -> list[Message]:
    """Warnings of values like -99 in the numeric covariates of a piece of X."""
    doubts = []
    for j in (j for j, levels in design.levels.items() if levels is None):
        column = np.where(weights > 0, table.coded(j, None, True), np.nan)
        consequence = "They are fitted as they stand, and can decide the coefficients"
        doubts += far_values(
            column, f"the covariate in {table.describe(j)}", "X", consequence, table.first_row
        )
    return doubts


def with_covariates(responses: Matrix, design: Design, covariates: Rows) -> Matrix:
    """The responses, carrying their covariates and the coding of the levels among them."""
    descriptions = dict(responses.descriptions)
    if design.experts.size:
        descriptions[RegressedLocation.name] = _level_coding(design.experts)
    auxiliary = {**covariates.auxiliary, **responses.auxiliary}
    return attrs.evolve(responses, auxiliary=auxiliary, descriptions=descriptions)


def _level_coding(terms: Terms) -> LevelCoding:
    """The levels of each categorical covariate, but for those that have no coefficient."""
    codings, sources = [LevelCoding.none(terms.size)], np.array(terms.sources)
    for j, levels in zip(terms.columns, terms.levels, strict=True):
        own = (sources == j) & terms.whitener.any(axis=1)
        if levels and own.any():
            # The first level has no indicator, and shares its coefficient of 0 with the redundant.
            shares = np.r_[1 - terms.centre[own].sum(), terms.centre[own]]
            coefficients = np.r_[np.zeros((1, terms.size)), terms.whitener[own]]
            contrasts = coefficients - shares @ coefficients
            codings.append(LevelCoding(contrasts, np.full(shares.size, j), shares))
    return LevelCoding(*map(np.concatenate, zip(*codings, strict=True)))


def covariate_rows(design: Design, table: Table | DaskTable, weights: Array | None = None) -> Rows:
    """Rows with no response, whose auxiliary columns are the covariates as the parts take them.

    Only a row that has weight must have known levels.
    """
    weights = np.broadcast_to(1.0, table.n_rows) if weights is None else weights
    auxiliary = {}
    if design.experts.size:
        auxiliary[RegressedLocation.name] = design.experts.whitened(table, weights)
    if design.gating.size:
        auxiliary[GatedWeights.name] = design.gating.whitened(table, weights, with_one=True)
    return Rows(np.empty((table.n_rows, 0)), auxiliary=auxiliary)


def to_responses(
    y: Any,
    table: Table | DaskTable,
    column_types: Any = None,
    sample_weight: Any = None,
    limits: Any = None,
    censored: Any = None,
) -> tuple[Matrix, bool]:
    """y as a matrix, which is in Dask if X or y is, and whether it had one axis.

    `column_types` is that argument, or the `Schema` of a fitted model, which has its own limits.
    """
    if y is None:
        raise ValueError("GHRegressor requires y to be passed, but the target y is None")
    if isinstance(column_types, Schema):
        is_typed = not column_types.is_plain
    else:
        is_typed = may_have_other_types(y, column_types)
    if is_typed:
        responses, is_flat = _typed_responses(y, table.n_rows, column_types, sample_weight, limits)
    else:
        responses, is_flat = _numeric_responses(y, table.n_rows)
        if isinstance(column_types, Schema):
            check_responses(column_types, responses.columns, responses.shape[1])
            schema = attrs.evolve(column_types, names=responses.columns or column_types.names)
        else:
            check_positions(limits, unwrap(y, "y").labels if not is_flat else None, "limits", "y")
            schema = with_limits(Schema.of(responses), limits)
        responses = attrs.evolve(responses, schema=attrs.evolve(schema, table="y"))
    responses = censored_matrix(responses, Schema.of(responses), censored, y)
    if isinstance(table, DaskTable) and not is_dask(responses.values):
        chunks = tuple(table.lengths), responses.shape[1:]
        lazy = import_extra("dask.array", "dask").from_array(responses.values, chunks)
        responses = attrs.evolve(responses, values=lazy)
    return responses, is_flat


def _typed_responses(
    y: Any, n_rows: int, column_types: Any, sample_weight: Any, limits: Any
) -> tuple[Matrix, bool]:
    values = unwrap(y, "y").values
    if is_flat := len(values.shape) == 1:
        is_named = isinstance(getattr(y, "name", None), str) and hasattr(y, "to_frame")
        y = y.to_frame() if is_named else values[:, None]
    cells = to_cells(y)
    if cells.n_rows != n_rows:
        raise ValueError(f"y must have {n_rows} rows, as X has, got {cells.n_rows}")
    if not isinstance(column_types, Schema):
        return attrs.evolve(
            to_typed_matrix(y, column_types, sample_weight, "y", limits), name="y"
        ), is_flat
    check_responses(column_types, cells.names, cells.n_columns)
    return coded(column_types, cells), is_flat


def check_responses(known: Schema, names: Names, q: int) -> None:
    """Refuse columns of y that are not those of the fit."""
    if names and known.names and names != known.names:
        raise ValueError(f"y: {describe_mismatch(names, known.names)}")
    if q != known.n_columns:
        raise ValueError(f"y has {q} columns, and the model {known.n_columns}")


def _numeric_responses(y: Any, n_rows: int) -> tuple[Matrix, bool]:
    given = unwrap(y, "y")
    values = to_dask_array(given.values) if is_dask(given.values) else real_array(given, "y")
    if values.ndim not in (1, 2) or len(values) != n_rows or not values.size:
        raise ValueError(f"y must have shape ({n_rows},) or ({n_rows}, q), got {values.shape}")
    is_flat, labels = values.ndim == 1, given.labels
    if is_flat:
        is_dask_array = hasattr(y, "numblocks")  # whose name is that of a task, not of a column
        labels, values = (
            [None if is_dask_array else getattr(y, "name", None) or None],
            values[:, None],
        )
    if is_dask(values):
        values = to_matrix(values).values
    elif (is_infinite := np.isinf(values).any(axis=1)).any():
        row = RowNumbers([int(is_infinite.argmax())])
        raise ValueError(Message(["y has an infinite value (inf) in row ", row]))
    return Matrix(values, to_names(labels, "y"), name="y"), is_flat


def _counted(responses: Matrix, weights: Any) -> Array:
    """How much each row says about the coefficients, shape (n,), in memory."""
    weights = np.ones(responses.shape[0]) if weights is None else np.asarray(weights)
    if (is_invalid := ~((weights >= 0) & (weights < np.inf))).any():
        raise invalid_weight(int(is_invalid.argmax()))
    counted = weights * np.asarray(
        ~np.isnan(responses.values).all(axis=1) | has_other_cell(responses.auxiliary)
    )
    if not counted.any():
        raise ValueError("no row can be used: in every one, y is NaN or the sample_weight is zero")
    return counted
