"""Equal values and equal rows, which a density could exploit without limit."""

from functools import cached_property

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Rows
from ghfamily.data.survey import Survey, merge_ties

_HEAVIEST = 64  # so many points are followed one by one


@attrs.frozen(eq=False)
class Ties:
    """The ties of some rows.

    `points` (k, p) are the rows with the most copies, and `shares` (k,) their shares of the weight.
    No other row weighs more than `usual_copies`, and a single one weighs `unit`. For each column,
    `steps` has the resolution at each of its distinct values, and `borders` the midpoints between
    those. `grid` (p,) is each column's smallest gap if it has ties, and else that of the floats.
    """

    points: Array
    shares: Array
    usual_copies: float
    unit: float
    borders: list[Array]
    steps: list[Array]
    grid: Array

    @classmethod
    def of(cls, survey: Survey, rows: Rows) -> "Ties":
        """From the distinct `rows` of the survey's data, or of a sample."""
        weights = np.where(np.isnan(rows.values).any(axis=1), survey.unit, rows.weights_or_ones())
        ranked = np.argsort(-weights, kind="stable")
        usual = float(weights[ranked[min(_HEAVIEST, len(rows) // 2) :]].max())
        heaviest = ranked[weights[ranked] > usual]
        borders = [(levels[1:] + levels[:-1]) / 2 for levels in survey.levels]
        grid = 1e-15 * (np.abs(survey.centre) + survey.spread)
        for j, (levels, steps) in enumerate(zip(survey.levels, survey.steps, strict=True)):
            if steps.any():
                gaps = np.diff(levels)
                grid[j] = gaps[gaps > 10 * grid[j]].min(initial=steps.max())
        return cls(
            rows.values[heaviest],
            weights[heaviest] / weights.sum(),
            usual,
            survey.unit,
            borders,
            survey.steps,
            grid,
        )

    @cached_property
    def coarsest(self) -> Array:
        """Each column's largest step, shape (p,)."""
        return np.array([steps.max() for steps in self.steps])

    def resolution(self, locations: Array) -> Array:
        """The step between the values around each location (G, p), if they are tied."""
        columns = zip(self.borders, self.steps, locations.T, strict=True)
        return np.transpose([steps[borders.searchsorted(x)] for borders, steps, x in columns])


def describe_ties(survey: Survey) -> str | None:
    """A warning, if there are enough equal rows to raise the likelihood of a peaked family."""
    rows = merge_ties(attrs.evolve(survey.sample, labels=None))
    rows = rows[~np.isnan(rows.values).any(axis=1)]
    weights = rows.weights_or_ones()
    gaps = [np.diff(levels) for levels in survey.levels if levels.size > 1]
    on_grid = all(np.median(gap) < 1.5 * gap.min() for gap in gaps)
    if on_grid and 0 < 2 * len(rows) * survey.unit < weights.sum():
        return "most rows are tied, because the values are coarsely rounded"
    for i in np.argsort(-weights, kind="stable")[: 10 * (len(rows) > 10)]:
        if weights[i] < max(5 * survey.unit, 1e-3 * weights.sum()):
            break
        distance = (((rows.values - rows.values[i]) / survey.spread) ** 2).sum(axis=1)
        if weights[i] >= 5 * weights[np.argpartition(distance, range(5))[1:5]].max():
            point = ", ".join(f"{value:g}" for value in rows.values[i])
            return (
                f"{weights[i] / survey.sample.weights_or_ones().sum():.1%} of the rows are tied at "
                f"({point}); if they stand for missing or idle records, remove them"
            )
    return None
