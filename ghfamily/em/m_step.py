"""The M-step: new parameters from summed statistics."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.cholesky import singular
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.scales import Scales
from ghfamily.density.parameters import Parameters
from ghfamily.em.statistics import Statistics
from ghfamily.exceptions import FitError
from ghfamily.mixing import MixingDistribution, MixingStatistics
from ghfamily.mixing.coordinates import climb

# A covariate may not vary within a component. Its slope then stays, as if so many rows held it.
DAMPING = 1e-3


class Regression(NamedTuple):
    """New μ and α, each (G, p), the weighted scatter around them, and any slopes (G, p, d)."""

    locations: Array
    skewness: Array
    scatter: Array
    slopes: Array | None = None


def regress(
    old: Parameters,
    sums: Statistics,
    ridge: Array | float,
    symmetric: bool,
    fixed: Collection[str] = (),
    damping: float = DAMPING,
) -> Regression:
    """Maximize over μ, α and any slopes, with the penalty ridge × ρ/2, unless they are `fixed`.

    The sums are in `old`'s coordinates.
    """
    count, scales = sums.count, old.scales
    if not (count > 1e-10 * count.sum()).all():
        raise FitError(f"component {count.argmin()} was left with no rows")
    n, a, b = count[:, None], sums.y[:, None] + ridge, sums.inverse_y[:, None]
    z, z_over_y, scatter = sums.z, sums.z_over_y, sums.zz_over_y
    if more := sums.covariates:  # regress everything on the covariates, and go on with the rest
        held = (damping * b / n)[:, :, None] * np.eye(more.u.shape[1])
        right = np.concatenate(
            [more.u[..., None], more.u_over_y[..., None], more.uz_over_y], axis=2
        )
        solved = np.linalg.solve(more.uu_over_y + held, right)
        taken = right.mT @ solved
        n, a, b = n - taken[:, 0, 1:2], a - taken[:, 0, :1], b - taken[:, 1, 1:2]
        z, z_over_y = z - taken[:, 0, 2:], z_over_y - taken[:, 1, 2:]
        scatter = scatter - taken[:, 2:, 2:]

    if symmetric or "skewness" in fixed:
        skewness = np.zeros_like(z) if symmetric else scales.whitened(old.skewness)
    elif "locations" in fixed:
        skewness = z / a
    else:  # the paper's update, with the sign of α corrected
        skewness = (b * z - n * z_over_y) / np.maximum(a * b - n * n, 1e-14 * n * n)
    shift = np.zeros_like(z) if "locations" in fixed else (z_over_y - n * skewness) / b
    scatter = scatter - scales.outer(shift, z_over_y) - scales.outer(skewness, z)
    if fixed:  # at the maximum over μ and α, these two terms are 0
        scatter -= scales.outer(z_over_y - b * shift - n * skewness, shift)
        scatter -= scales.outer(z - n * shift - a * skewness, skewness)
    slopes = None
    if more and old.effects:
        assert isinstance(scales, Dense)
        change = solved[..., 2:] - solved[..., :2] @ np.stack([skewness, shift], axis=1)
        slopes = old.effects.slopes + scales.roots @ change.mT
    return Regression(
        old.locations + scales.unwhitened(shift),
        scales.unwhitened(skewness),
        scales.unwhitened_scatter(scatter),
        slopes,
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


def update_pinned_laws(
    laws: Sequence[MixingDistribution], sums: Statistics
) -> list[tuple[MixingDistribution, float]]:
    """New laws for α and Σ that are held in standard form, and the factor that each gives them."""

    def factors(g: int, candidates: Sequence[MixingDistribution]) -> Array:
        return laws[g].standard_form()[1] / np.array([c.standard_form()[1] for c in candidates])

    def log_likelihood(g: int, candidates: Sequence[MixingDistribution]) -> Array:
        own = np.full(len(candidates), g)
        return sums.profile.evaluate(candidates, own, factors(g, candidates))[0] / sums.count[g]

    new = [climb(law, partial(log_likelihood, g), steps=1) for g, law in enumerate(laws)]
    return [(law, float(factors(g, [law])[0])) for g, law in enumerate(new)]
