"""Equal values and equal rows, which a density could exploit without limit."""

from functools import cached_property

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.levels import Levels
from ghfamily.data.rows import OTHER_COLUMNS, Auxiliary, Rows, without_other_cells
from ghfamily.data.summary import DataSummary, merge_ties

_HEAVIEST = 64  # so many points are followed one by one


@attrs.frozen(eq=False)
class Ties:
    """The ties of some rows.

    `points` (k, p) are the rows with the most copies, and `shares` (k,) their shares of the weight.
    No other row weighs more than `usual_copies`, and a single one weighs `unit`. `steps` has the
    resolution at each of the `levels`.
    `grid` (p,) is each column's smallest gap if it has ties, and else that of the floats.
    """

    points: Array
    shares: Array
    usual_copies: float
    unit: float
    levels: Levels
    steps: Array
    grid: Array
    auxiliary: Auxiliary  # of the points

    @classmethod
    def of(cls, summary: DataSummary, rows: Rows) -> "Ties":
        """Find the ties among distinct `rows`, which are all of the summary's data or a sample."""
        rows = rows.exact()
        if OTHER_COLUMNS in rows.auxiliary:
            rows = merge_ties(_continuous_only(rows))
        weights = np.where(np.isnan(rows.values).any(axis=1), summary.unit, rows.weights_or_ones())
        ranked = np.argsort(-weights, kind="stable")
        usual = float(weights[ranked[min(_HEAVIEST, len(rows) // 2) :]].max())
        heaviest = ranked[weights[ranked] > usual]
        levels, grid = summary.levels, 1e-15 * (np.abs(summary.centre) + summary.spread)
        if (coarsest := levels.reduce(np.maximum, summary.steps)).any():
            gaps = np.where(levels.gaps > 10 * grid[levels.columns], levels.gaps, np.inf)
            grid = np.where(coarsest, np.minimum(levels.reduce(np.minimum, gaps), coarsest), grid)
        return cls(
            rows.values[heaviest],
            weights[heaviest] / weights.sum(),
            usual,
            summary.unit,
            levels,
            summary.steps,
            grid,
            rows[heaviest].auxiliary,
        )

    @cached_property
    def coarsest(self) -> Array:
        """Each column's largest step, shape (p,)."""
        return self.levels.reduce(np.maximum, self.steps)

    def resolution(self, locations: Array, wanted: Array) -> Array:
        """The step between the values around each location (G, p), if they are tied.

        Only the columns in which the mask `wanted` has an entry are looked up; the others get 0.
        """
        steps = np.zeros(locations.shape)
        for j in np.flatnonzero(wanted.any(axis=0)).tolist():
            own = self.levels.of_column(j)
            borders = self.levels.values[own] + self.levels.gaps[own] / 2
            steps[:, j] = self.steps[own][borders.searchsorted(locations[:, j])]
        return steps


def _continuous_only(rows: Rows) -> Rows:
    """A density can peak on rows that are equal in the continuous columns, whatever the others."""
    if not rows.values.shape[1]:  # then there is no density, and no need to merge
        return rows
    return attrs.evolve(rows, auxiliary=without_other_cells(rows.auxiliary))


def _is_on_grid(levels: Levels) -> bool:
    gaps = (own[:-1] for own in np.split(levels.gaps, levels.starts[1:-1]) if own.size > 1)
    return all(np.median(gap) < 1.5 * gap.min() for gap in gaps)


def describe_ties(summary: DataSummary) -> str | None:
    """A warning, if there are enough equal rows to raise the likelihood of a peaked family."""
    if not summary.centre.size:
        return None
    drawn, given = _continuous_only(summary.drawn.exact()), summary.drawn.weights_or_ones()
    are_counts = (given % 1 == 0).all()  # other weights, such as a survey's, are no copies
    merged = merge_ties(attrs.evolve(drawn, weights=given if are_counts else None, labels=None))
    rows = merged[~np.isnan(merged.values).any(axis=1)]
    weights = rows.weights_or_ones()
    if 0 < 2 * len(rows) < weights.sum() and _is_on_grid(summary.levels):
        return "most rows are tied, because the values are coarsely rounded"
    for i in np.argsort(-weights, kind="stable")[: 10 * (len(rows) > 10)]:
        if weights[i] < max(5, 1e-3 * weights.sum()):
            break
        distance = (((rows.values - rows.values[i]) / summary.spread) ** 2).sum(axis=1)
        if weights[i] >= 5 * weights[np.argpartition(distance, range(5))[1:5]].max():
            point = ", ".join(f"{value:g}" for value in rows.values[i])
            return (
                f"{weights[i] / merged.weights_or_ones().sum():.1%} of the rows are tied at "
                f"({point}); if that is a code for no data, such as a day without trading, remove "
                "them"
            )
    return None
