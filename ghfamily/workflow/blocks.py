"""The rows of a file as a model takes them, block by block."""

from collections.abc import Iterator
from typing import Any

import attrs

from ghfamily.common import Array
from ghfamily.io.tables.columns import Columns
from ghfamily.workflow.covariates import with_covariates
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.labels import labels_of
from ghfamily.workflow.outside import with_outside
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.preparation import Prepared


@attrs.frozen(eq=False)
class PreparedBlock:
    """This is a block of prepared rows, with their labels and weights if there are any.

    `inputs` has the columns of `prepared.X`, and then any covariates, sides of censored cells and
    outside columns.
    """

    prepared: Prepared
    inputs: Any
    labels: Array | None
    weights: Array | None

    @property
    def row_numbers(self) -> Array:
        """The number of each row as an editor shows it, shape (n,)."""
        return self.prepared.source.table.row_numbers[self.prepared.positions]

    def place(self, i: int) -> str:
        """Describe row i of the inputs as an editor numbers it."""
        return str(self.row_numbers[i])


def prepared_blocks(file: Input, plan: Plan) -> Iterator[PreparedBlock]:
    """Yield the prepared rows of a file, block by block."""
    for source in file.blocks():
        covariates = plan.covariates.read(source, file.name)  # first, so that its guesses are told
        outside = plan.outside.read(source, file.name, may_be_missing=True)
        prepared = plan.preparation.apply(source, plan.names)
        rows = prepared.positions
        labels = labels_of(source, source.find(plan.label))[rows] if plan.label else None
        weights = _weights(source, source.find(plan.weight))[rows] if plan.weight else None
        inputs = with_outside(with_covariates(prepared, covariates), outside, rows)
        yield PreparedBlock(prepared, inputs, labels, weights)


def _weights(source: Columns, name: str) -> Array:
    weights = source.exact_values(name)
    is_valid = weights >= 0
    if not is_valid.all():
        raise ValueError(source.about(name, int(is_valid.argmin()), "is not a valid weight"))
    return weights
