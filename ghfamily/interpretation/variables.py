"""The columns that a profile describes, as numbers or as levels."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ghfamily.columns.categorical import Categorical
from ghfamily.columns.coding import columns_in_own_units
from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.categories import Level
from ghfamily.data.covariate_table import Table
from ghfamily.data.rows import Rows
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
    for j, (name, cells) in enumerate(zip(names, columns_in_own_units(schema, rows), strict=True)):
        model = schema.models.get(j)
        levels = model.levels if isinstance(model, Categorical) else None
        yield Variable(name, role, cells, levels)


def covariates_of(model: GHRegressor, table: Table) -> Iterator[Variable]:
    """The covariates that a regressor uses."""
    for j, levels in sorted(regression_of(model).design.levels.items()):
        name, values = table.names[j] if table.names else f"x{j}", table.coded(j, levels, True)
        yield Variable(name, COVARIATE, values, None if levels is None else tuple(levels))
