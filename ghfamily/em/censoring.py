"""How much of each group was censored, and what the rows then cannot tell."""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData, Blocking
from ghfamily.data.screening import Screen
from ghfamily.density import rowwise
from ghfamily.em.problem import EMState, Problem
from ghfamily.reports import Section

# With fewer exact cells, as rows plus a share of its own, a group has only its tail in the data.
_FEWEST_ROWS, _LEAST_SHARE = 3.0, 0.02
_SHOWN = 3


@attrs.frozen(eq=False)
class CensoredCounts:
    """The expected numbers (G, p) of each component's `exact` and `censored` cells in each column.

    They are empty if no cell was censored.
    """

    exact: Array = attrs.field(factory=lambda: np.empty((0, 0)))
    censored: Array = attrs.field(factory=lambda: np.empty((0, 0)))

    @classmethod
    def of(cls, problem: Problem, state: EMState, screen: Screen, p: int) -> Self:
        """From the summary's sample, for all p columns, of which the model reads the screen's."""
        if not problem.summary.n_censored:
            return cls()
        rows, G = problem.summary.sample, problem.n_components
        evaluator = problem.evaluator(state.parameters, state.smoothing)
        data = ArrayData(rows, blocking=Blocking(problem.data.blocking.size))
        shares = data.map_rows(
            lambda block: rowwise.memberships(evaluator, block, problem.allowed)[1].T,
            np.empty((0, G)),
        )
        weights = rows.weights_or_ones()
        members = shares.T * weights * (problem.total_weight / problem.summary.unit / weights.sum())
        counts, is_censored = np.zeros((2, G, p)), rows.sides() != 0
        masks = np.array([~(np.isnan(rows.values) | is_censored), is_censored])
        counts[..., slice(None) if screen.kept is None else screen.kept] = members @ masks
        return cls(*counts)

    def take(self, components: Array) -> Self:
        """The counts of the components with these indices."""
        return type(self)(self.exact[components], self.censored[components]) if self else self

    def __bool__(self) -> bool:
        return bool(self.censored.size)

    def sections(self, columns: Sequence[str]) -> list[Section]:
        """Its rows in a summary: the share that is censored, in each column that has any."""
        if not self:
            return []
        (own,) = np.nonzero(self.censored.any(axis=0))
        shares = self.censored[:, own] / (self.censored + self.exact)[:, own].clip(1e-300)
        return [Section("share censored", [columns[j] for j in own.tolist()], shares.round(6))]

    def unidentified(self, columns: Sequence[str]) -> list[str]:
        """A sentence on the columns that are wholly censored, and one on the groups that are."""
        is_whole = ~self.exact.any(axis=0) & self.censored.any(axis=0)
        fewest = _FEWEST_ROWS + _LEAST_SHARE * (self.exact + self.censored)
        is_hidden = (self.exact < fewest) & (self.censored > 2 * self.exact + 1) & ~is_whole
        whole = [columns[j] for j in np.flatnonzero(is_whole).tolist()]
        hidden = [
            f"component {g} has {self.exact[g, j]:.0f} exact and {self.censored[g, j]:.0f} "
            f"censored cells in {columns[j]}"
            for g, j in np.argwhere(is_hidden).tolist()
        ]
        rest = (
            "The mean, the spread and the correlations there are not identified: the data say "
            "little but on which side of the limit the values lie"
        )
        causes = [f"every cell is censored in {_listed(whole)}"] * bool(whole)
        return [f"{cause}. {rest}" for cause in causes + [_listed(hidden)] * bool(hidden)]

    def encode(self) -> dict[str, Array] | None:
        """Its entry in a saved model, if it needs one."""
        return attrs.asdict(self) if self else None

    @classmethod
    def decode(cls, entry: dict[str, Any] | None, G: int, p: int) -> Self:
        """The inverse of `encode`."""
        if entry is None:
            return cls()
        return cls(*(np.array(entry[key], float).reshape(G, p) for key in ("exact", "censored")))


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_SHOWN] + [f"and {len(items) - _SHOWN} more"] * (len(items) > _SHOWN))
