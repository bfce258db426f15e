"""The M-step: new parameters from summed statistics."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.cholesky import singular
from ghfamily.covariance.scales import Scales
from ghfamily.density.parameters import Parameters
from ghfamily.em.statistics import Statistics
from ghfamily.exceptions import FitError
from ghfamily.mixing import MixingDistribution, MixingStatistics


class Regression(NamedTuple):
    """New μ and α, each (G, p), and the weighted scatter around them."""

    locations: Array
    skewness: Array
    scatter: Array


def regress(old: Parameters, sums: Statistics, ridge: Array | float, symmetric: bool) -> Regression:
    """Maximize over μ and α, with the penalty ridge × ρ/2. The sums are in `old`'s coordinates."""
    count = sums.count
    if not (count > 1e-10 * count.sum()).all():
        raise FitError(f"component {count.argmin()} was left with no rows")
    n, a, b = count[:, None], sums.y[:, None] + ridge, sums.inverse_y[:, None]
    # The paper's updates, with the sign of α corrected.
    skewness = np.zeros_like(sums.z)
    if not symmetric:
        skewness = (b * sums.z - n * sums.z_over_y) / np.maximum(a * b - n * n, 1e-14 * n * n)
    shift = (sums.z_over_y - n * skewness) / b
    scales = old.scales
    scatter = sums.zz_over_y - scales.outer(shift, sums.z_over_y) - scales.outer(skewness, sums.z)
    return Regression(
        old.locations + scales.unwhitened(shift),
        scales.unwhitened(skewness),
        scales.unwhitened_scatter(scatter),
    )


def update_scales(
    solve: Callable[[Array, Array, Scales], Scales], scatter: Array, count: Array, old: Scales
) -> Scales:
    """Maximize over Σ by a structure's method. The sums include the prior's."""
    try:
        return solve(scatter, count, old)
    except np.linalg.LinAlgError:
        raise singular() from None


def update_laws(
    laws: Sequence[MixingDistribution], sums: Statistics
) -> tuple[MixingDistribution, ...]:
    """Let each law that has a free parameter update itself."""

    def log_likelihood(g: int, candidates: Sequence[MixingDistribution]) -> Array:
        k = len(candidates)
        return sums.profile.evaluate(candidates, np.full(k, g), np.ones(k))[0] / sums.count[g]

    means = (np.array([sums.y, sums.inverse_y, sums.log_y]) / sums.count).T.tolist()
    return tuple(
        law.update(MixingStatistics(a, b, c, partial(log_likelihood, g)))
        if law.n_parameters
        else law
        for g, (law, (a, b, c)) in enumerate(zip(laws, means, strict=True))
    )
