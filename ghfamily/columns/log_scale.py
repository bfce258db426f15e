"""The Jacobian of columns that are fitted on the log scale."""

from typing import Any, Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block, Rows
from ghfamily.data.screening import Screen
from ghfamily.data.summary import DataSummary
from ghfamily.parts.base import ColumnPart, Sums, UpdateContext
from ghfamily.reports import Section


@attrs.frozen(eq=False)
class LogScale(ColumnPart):
    """It turns the density of log x into that of x, in the continuous columns of the mask `is_log`.

    It has no parameters, so its `coefficients` have the shape (G, 0).
    """

    name = "log scale"
    title = "a log scale"
    sums_memberships = False
    reads_columns = False

    is_log: Array

    @classmethod
    def initial(cls, summary: DataSummary, least_variances: Array) -> Self:
        return cls(np.empty((1, 0)), np.zeros(summary.centre.size, bool))

    def described(self, description: Any, columns: Any) -> Self:
        return attrs.evolve(self, is_log=np.isin(columns, description.log_names))

    def starting_at(self, estimate: Self) -> Self:
        return attrs.evolve(self, coefficients=estimate.coefficients)

    def log_density(self, block: Block) -> Array:
        shape = len(self.coefficients), block.index.size
        return np.broadcast_to(self.noise_log_density(block), shape)

    def noise_log_density(self, block: Block) -> Array:
        return -np.nansum(block.values[self.is_log], axis=0, dtype=float)

    def statistics(self, block: Block, memberships: Array) -> Sums:
        return ()

    def updated(self, sums: Sums, context: UpdateContext) -> Self:
        return self

    def marginal(self, kept: Array) -> Self:
        return attrs.evolve(self, is_log=self.is_log[kept])

    def extended(self, screen: Screen) -> Self:
        if screen.kept is None or screen.relation is None:
            return self
        is_log = np.zeros(len(screen.relation), bool)  # a redundant column has no density
        is_log[screen.kept] = self.is_log
        return attrs.evolve(self, is_log=is_log)

    def draw(self, rows: Rows, rng: np.random.Generator) -> Rows:
        return rows

    def estimates(self) -> dict[str, Array]:
        return {}

    def sections(self) -> list[Section]:
        return []

    def encode(self) -> dict[str, Any]:
        return {"columns": np.flatnonzero(self.is_log)}

    @classmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        is_log = np.zeros(p, bool)
        is_log[np.array(entry["columns"], np.intp)] = True
        return cls(np.empty((n_components, 0)), is_log)
