"""Shrinking the components' scatters towards a common shape, and that towards a diagonal matrix.

Cross-validation sets each strength, and a direction that differs by more than sampling could
explain is spared. docs/algorithm.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from ghfamily import kernel
from ghfamily.common import Array
from ghfamily.covariance.dense import outer
from ghfamily.covariance.scales import Scales

_GRID = np.sin(np.linspace(0, 1.48, 9))[:, None, None] ** 2  # the shares tried, finest at the ends
_LEAST_ROWS = 0.5  # of shrinkage, for each row that a matrix needs
_OUTLYING = 4.0  # times beyond the range of sampling, a direction has no more say in the share


class Shrinkage(NamedTuple):
    """What to add to the scatters, its cost in the objective, and each target's share, (·, 1)."""

    change: Array
    penalty: float
    shares: dict[str, Array]

    def cost(self, scales: Scales) -> float:
        """The penalty at scales near the shrunken ones, with the slope that makes those best."""
        return self.penalty + scales.scatter_distances(self.change).sum() / 2


def shrink_eigenvalues(
    s: Array, rows: Array, order: int, own: Array | float, free: float, bound: Array
) -> tuple[Array, Array, float]:
    """Shrink the eigenvalues `s` (G, p) of scatters of `rows` (G, 1), relative to a target.

    Each direction has `order`/2 parameters, of which the structure leaves the share `free`. The
    scatter is itself the share `own` of the target. Returns the new eigenvalues, the target's
    share (G, 1), which is at most `bound`, and the penalty.
    """
    if kernel.routines:
        return kernel.routines.shrink_eigenvalues(
            s, rows, order, own, free, bound, _GRID, _LEAST_ROWS, _OUTLYING
        )
    p, noise = s.shape[1], order / np.maximum(rows - 1, 1e-3)
    lower, upper = np.maximum(1 - noise**0.5, 1e-50) ** 2, (1 + noise**0.5) ** 2  # Marchenko-Pastur
    s = np.maximum(s, 1e-30)
    room = np.maximum(p - np.arange(p - 1, -1, -1) * upper, 1e-100)
    size = (np.sort(s).cumsum(axis=1) / room).min(axis=1, keepdims=True)  # mean(min(s, upper size))
    s = s / size

    shares = 1 - (1 - _GRID) / (1 + _LEAST_ROWS * order / rows)
    inner = np.minimum(np.maximum(s, lower / _OUTLYING), upper * _OUTLYING)
    inner *= p / inner.sum(axis=1, keepdims=True)
    tried = inner + shares * (1 - inner)
    fit = (inner / tried).sum(axis=2, keepdims=True) / p
    leverage = fit * noise * (1 - shares * (1 - own))
    left_out = np.maximum(leverage, 1) / np.maximum(1 - leverage, 1e-3)
    loss = np.log(tried * fit).sum(axis=2, keepdims=True) + p * left_out
    odds, prior = np.exp((loss.min(axis=0) - loss) * rows / 2), 1.0
    for _ in range(4 if len(s) > 1 else 1):  # each matrix takes the others' posteriors as its prior
        posterior = odds * prior
        posterior /= posterior.sum(axis=0)
        prior = posterior.sum(axis=1, keepdims=True) - posterior + 1 / len(_GRID)
    share = (posterior * shares).sum(axis=0)
    share = np.minimum(share * free / (1 - share + share * free), bound)

    # Beyond the range, what is left of a move in the logarithm falls as it grows (a garrote).
    move, edge = np.log1p(share * (1 / s - 1)), np.log(np.where(s < 1, lower, upper)) ** 2
    move *= np.minimum(edge / (move**2 + 1e-300), 1)
    values = s * np.exp(move)
    each = np.minimum((np.abs(values - s) + 1e-12) / (np.abs(1 - s) + 1e-12), share)
    divergence = rows * each / (1 - each) * (1 / values + np.log(values) - 1)
    penalty = (divergence - free * (1 - own) * order / 2 * np.log(each)) / 2  # Occam's factor
    size = size * np.exp(-move).sum(axis=1, keepdims=True) / p  # so that no volume changes
    return values * size, share, penalty.sum()


def _residual_variances(matrix: Array, ridge: Array) -> Array:
    """Each column's variance (1, p) given the others, after a `ridge` on the correlations.

    They make a better diagonal target than the whole variances, which hold any common factor. A
    mixture could lower those, and so raise its evidence, by cutting one group along that factor.
    """
    variances = matrix.diagonal(0, 1, 2)
    correlations = matrix / outer(np.sqrt(variances), np.sqrt(variances))
    regular = correlations + ridge * np.eye(variances.size)
    return variances / np.linalg.inv(regular).diagonal(0, 1, 2)


def shrink(scatter: Array, rows: Array, free: float, bound: Array) -> Shrinkage:
    """Shrink the scatters (G, p, p), or (G, p, 1) if diagonal, of so many `rows` (G,)."""
    (p, width), rows, bound = scatter.shape[1:], rows[:, None], bound[:, None]
    shares = rows / rows.sum()
    variances = np.maximum(scatter.diagonal(0, 1, 2) if width > 1 else scatter[:, :, 0], 1e-150)
    # The median, or one column that is rarely used would widen a component in all the others.
    ratios = np.sort(np.log(variances) - shares.T @ np.log(variances))
    sizes = np.exp((ratios[:, p // 2, None] + ratios[:, (p - 1) // 2, None]) / 2)
    units = sizes * (shares.T @ (variances / sizes))
    if width == 1:
        values, share, penalty = shrink_eigenvalues(variances / units, rows, 2, shares, free, bound)
        return Shrinkage((values * units)[:, :, None] - scatter, penalty, {"shapes": share})

    spread, total = np.sqrt(units), rows.sum(keepdims=True)
    standard = scatter / outer(spread, spread)
    common = (shares[:, None] * standard).sum(axis=0, keepdims=True)
    if free:  # the harmonic mean, in which directions that are tight in all stay so
        regular = common + (p / total) ** 2 * np.eye(p)
        pilots = standard + (_LEAST_ROWS * p / rows)[:, :, None] * regular
        weights = shares * (1 + _LEAST_ROWS * p / rows)
        common = np.linalg.inv((weights[:, None] * np.linalg.inv(pilots)).sum(axis=0))[None]
    sd = np.sqrt(_residual_variances(common, p / total))
    s, axes = np.linalg.eigh(common / outer(sd, sd))
    values, share, penalty = shrink_eigenvalues(s, total, p + 1, 0.0, 1.0, bound.min())
    back, of_targets = axes * sd[:, :, None], {"correlations": share}
    if free:
        whitener = axes / (sd[:, :, None] * np.sqrt(values))
        s, turn = np.linalg.eigh(whitener.mT @ standard @ whitener)
        back = back * np.sqrt(values) @ turn
        values, of_targets["shapes"], more = shrink_eigenvalues(
            s, rows, p + 1, shares * (1 - share), free, bound
        )
        penalty += more
    back = back * spread[:, :, None]
    return Shrinkage((back * (values - s)[:, None]) @ back.mT, penalty, of_targets)
