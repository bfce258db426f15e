"""The M-step: new parameters from summed statistics."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.covariance.factors import factorize
from ghfamily.density.parameters import Parameters, apply
from ghfamily.em.priors import Pseudodata
from ghfamily.em.statistics import Statistics, outer
from ghfamily.exceptions import FitError
from ghfamily.mixing import MixingDistribution, MixingStatistics


class Regression(NamedTuple):
    """New μ and α, each (G, p), and the weighted scatter (G, p, p) around them."""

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
    scatter = sums.zz_over_y - outer(shift, sums.z_over_y) - outer(skewness, sums.z)
    return Regression(
        old.locations + apply(old.factors, shift),
        apply(old.factors, skewness),
        old.factors @ scatter @ old.factors.mT,
    )


def update_scales(
    structure: Structure, scatter: Array, count: Array, prior: Pseudodata, old: Array | None
) -> Array:
    """Maximize over Σ. `scatter` includes the prior's."""
    try:
        scales = structure.solve(scatter, count + prior.rows, old)
    except np.linalg.LinAlgError:
        raise FitError("a component's scale matrix became singular") from None
    return (scales + scales.mT) / 2


def resize(scales: Array, scatter: Array, count: Array, prior: Pseudodata, old: Array) -> Array:
    """The best volumes for these shapes. A strong pull on the shapes holds the volumes back."""
    scatter = scatter + np.reshape(prior.volume_ratios, (-1, 1, 1)) * old
    traces = (scatter * factorize(scales).precisions).sum(axis=(1, 2))
    return scales * (traces / (scales.shape[1] * (count + prior.volume_rows)))[:, None, None]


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
