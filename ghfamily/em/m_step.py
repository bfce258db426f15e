"""The M-step: new parameters from summed statistics."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.density.parameters import Parameters, apply
from ghfamily.em.safeguards import Safeguards
from ghfamily.em.statistics import Statistics, outer
from ghfamily.exceptions import FitError
from ghfamily.mixing import MixingDistribution, MixingStatistics


def update_normal_part(
    old: Parameters,
    sums: Statistics,
    structure: Structure,
    safeguards: Safeguards,
    symmetric: bool,
    *,
    from_scratch: bool = False,
) -> Parameters:
    """Maximize over π, μ, α and Σ, and keep the laws.

    With `from_scratch`, `old` only says in which coordinates the sums are.
    """
    count = sums.count
    if not (count > 1e-10 * count.sum()).all():
        raise FitError(f"component {count.argmin()} was left with no rows")
    n, a, b = count[:, None], sums.y[:, None] + safeguards.skewness_prior, sums.inverse_y[:, None]
    # The paper's updates, with the sign of α corrected.
    skewness = np.zeros_like(sums.z)
    if not symmetric:
        skewness = (b * sums.z - n * sums.z_over_y) / np.maximum(a * b - n * n, 1e-14 * n * n)
    shift = (sums.z_over_y - n * skewness) / b
    scatter = sums.zz_over_y - outer(shift, sums.z_over_y) - outer(skewness, sums.z)
    scatter = old.factors @ scatter @ old.factors.mT

    scatter += b[:, :, None] * np.diag(safeguards.noise)
    try:
        if prior := safeguards.scale_weight(count):
            target = scatter.sum(axis=0) / count.sum() if from_scratch else harmonic_mean(old)
            scatter += prior * target
        scales = structure.solve(scatter, count + prior, None if from_scratch else old.scales)
    except np.linalg.LinAlgError:
        raise FitError("a component's scale matrix became singular") from None
    return Parameters(
        weights=count / count.sum(),
        locations=old.locations + apply(old.factors, shift),
        scales=(scales + scales.mT) / 2,
        skewness=apply(old.factors, skewness),
        laws=old.laws,
    )


def harmonic_mean(parameters: Parameters) -> Array:
    """The matrix Ψ that the prior on the scales is centred on."""
    spread, precision = parameters.mean_precision
    return np.linalg.inv(precision) / (spread[:, None] * spread)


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
