"""The M-step: new parameters from summed statistics."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.cholesky import singular_as_fit_error
from ghfamily.covariance.scales import Scales
from ghfamily.density.parameters import Parameters
from ghfamily.em.statistics import Statistics
from ghfamily.exceptions import FitError
from ghfamily.mixing import MixingDistribution, MixingStatistics
from ghfamily.mixing.coordinates import climb
from ghfamily.parts.fixed import NOTHING_FIXED, Fixed
from ghfamily.parts.level_shifts import ShiftPrior
from ghfamily.parts.location import DAMPING


class Regression(NamedTuple):
    """New μ and α, each (G, p), the weighted scatter around them, and the new location part."""

    locations: Array
    skewness: Array
    scatter: Array
    location: Any


def regress(
    old: Parameters,
    sums: Statistics,
    ridge: Array | float,
    symmetric: bool,
    fixed: Fixed = NOTHING_FIXED,
    damping: float = DAMPING,
    shifts: ShiftPrior | None = None,
) -> Regression:
    """Maximize over μ, α and any slopes, with the penalty ridge × ρ/2, unless they are `fixed`.

    The sums are in `old`'s coordinates. `shifts` is the prior on the shifts between levels.
    """
    count, scales, holds_location = sums.count, old.scales, fixed.mask("locations")
    if not (count > 1e-10 * count.sum()).all():
        raise FitError(f"component {count.argmin()} was left with no rows")
    location, equations = old.parts.location, sums.normal_equations(ridge)
    scatter = equations.scatter + location.prior_scatter(scales, shifts)
    equations, back_substitute = location.partial_out(
        equations._replace(scatter=scatter),
        location.with_prior(sums.location, scales, shifts),
        scales,
        damping,
        holds_location,
    )
    n, a, b, z, z_over_y, scatter = equations

    if symmetric:
        skewness = np.zeros_like(z)
    else:  # the paper's update, with the sign of α corrected
        skewness = (b * z - n * z_over_y) / np.maximum(a * b - n * n, 1e-14 * n * n)
    shift = (z_over_y - n * skewness) / b
    if fixed:
        if not symmetric:
            skewness = np.where(holds_location[:, None], z / a, skewness)
            held = scales.whitened(old.skewness)
            skewness = np.where(fixed.mask("skewness")[:, None], held, skewness)
        shift = np.where(holds_location[:, None], 0, (z_over_y - n * skewness) / b)
        # At the maximum over both μ and α, these two terms are 0.
        scatter = scatter - scales.outer(z_over_y - b * shift - n * skewness, shift)
        scatter -= scales.outer(z - n * shift - a * skewness, skewness)
    scatter = scatter - scales.outer(shift, z_over_y) - scales.outer(skewness, z)
    return Regression(
        old.locations + scales.unwhitened(shift),
        scales.unwhitened(skewness),
        scales.unwhitened_scatter(scatter),
        back_substitute(skewness, shift),
    )


def update_scales(
    solve: Callable[[Array, Array, Scales], Scales], scatter: Array, count: Array, old: Scales
) -> Scales:
    """Maximize over Σ by a structure's method. The sums include the prior's."""
    with singular_as_fit_error():
        return solve(scatter, count, old)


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


def update_standardized_laws(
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
