"""What a fit pays for its parameters in the log evidence, by Laplace's method, block by block.

A block with the information I and a prior of precision τ costs ½ log(1 + I/τ), which is Occam's
factor, beside its penalty. docs/algorithm.md has the priors and the formulas.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.low_rank import LowRank
from ghfamily.em.problem import EMState, Problem, count_parameters
from ghfamily.parts.occam import proportions_cost, unit_information


class Complexity(NamedTuple):
    """The log-likelihood less the log evidence, and the parameters that the priors leave free."""

    cost: float
    effective_parameters: float


def complexity(problem: Problem, state: EMState) -> Complexity | None:
    """The complexity of a finished fit. Without priors, or with fixed parameters, it is BIC's.

    Variational Bayes has its own bound.
    """
    if state.step is None:
        return None
    parameters, (G, p) = state.parameters, state.parameters.locations.shape
    count = count_parameters(problem.structure, problem.law, problem.symmetric, problem.fixed, G, p)
    count += parameters.parts.n_parameters(problem.fixed)
    if problem.priors is None or problem.fixed:
        return Complexity(count * math.log(problem.summary.total_weight) / 2, count)
    unit, kept = problem.summary.unit, _skewness_kept(problem, state)
    sums = state.statistics * (1 / unit)
    rows = sums.count
    occam = (
        proportions_cost(sums.members)
        - math.lgamma(G + 1)  # each order of the components is a mode
        + _locations(state, unit)
        - p / 2 * np.log1p(-kept).sum()
        + problem.law.n_parameters * unit_information(rows).sum()
        + _matrices(problem, state, rows)
        + parameters.parts.evidence_cost(sums.members, sums.noise, sums.parts)
    )
    cost = _penalty(state) + unit * occam + _unshrunk(problem, state) + aliasing(problem, state)
    tied = _tied_in_matrices(problem, state) + (not problem.symmetric) * p * (1 - kept).sum()
    return Complexity(float(cost), float(count - tied))


def _penalty(state: EMState) -> float:
    """The objective's penalty, which includes Occam's factors for the shrunken matrices."""
    shrinkage = state.step and state.step.shrinkage
    return state.prior.penalty + (shrinkage.cost(state.parameters.scales) if shrinkage else 0.0)


def _learnt_scale(signal: Array, size: Array | float) -> Array:
    """The cost of `size` normal parameters whose squared z-scores sum to `signal`.

    Their prior's variance is the likeliest, and as one more parameter it costs too.
    """
    ratio = np.maximum(signal / size, 1)
    return (size * np.log(ratio) + signal / ratio) / 2 + unit_information(
        size * (1 - 1 / ratio) ** 2
    )


def _locations(state: EMState, unit: float) -> float:
    """The mixture's centre, and the G - 1 contrasts between the components' centres."""
    model, sums = state.parameters, state.statistics
    (G, p), precision = model.locations.shape, sums.inverse_y / unit
    if not p:
        return 0.0
    centres = model.locations + (sums.count / sums.inverse_y)[:, None] * model.skewness
    offsets = model.scales.whiten((centres - centres.mean(axis=0))[:, None])[:, 0]
    signals = precision * np.vecdot(offsets, offsets) * G / max(G - 1, 1)
    contrasts = (G - 1) * _learnt_scale(signals, p).mean()
    return p * unit_information(sums.weight / unit) + contrasts


def _skewness_kept(problem: Problem, state: EMState) -> Array:
    """I/(I + τ) for each α, given μ. The rows know only the share of Y that they reveal."""
    model, sums = state.parameters, state.statistics
    if problem.symmetric:
        return np.zeros_like(sums.count)
    spread = (sums.y * sums.inverse_y / sums.count**2 - 1).clip(0, 1e6)  # about Var[log Y]
    revealed = spread * (model.locations.shape[1] / 2 + 1 + model.rho * sums.count / sums.inverse_y)
    information = spread * sums.count**2 / sums.inverse_y * revealed / (1 + revealed)
    return np.minimum(information / (information + np.ravel(state.prior.skewness)), 1 - 1e-15)


def _matrices(problem: Problem, state: EMState, rows: Array) -> float:
    """The cost of what is not shrunk: the variances, the volumes and any factors."""
    structure, scales, n = problem.structure, state.parameters.scales, rows.sum()
    (G, p), q = state.parameters.locations.shape, scales.n_factors
    first = structure.n_parameters(1, p)
    if not (isinstance(scales, LowRank) and q):
        volumes = (G - 1) * structure.has_free_volumes * unit_information(rows * p / 2).mean()
        return min(first, p) * unit_information(n) + volumes
    n_loadings, are_own = p * q - q * (q - 1) // 2, structure.has_own_loadings
    further = max(structure.n_parameters(2, p) - first - are_own * n_loadings, 0)
    noise = max(first - n_loadings, 0) * unit_information(n)
    noise += (G - 1) * further * unit_information(rows).mean()
    strengths = np.linalg.svd(scales.loadings / scales.spread[:, :, None], compute_uv=False) ** 2
    signals = rows[:, None] * strengths
    signals = signals if are_own else signals.sum(axis=0)
    return noise + _learnt_scale(signals, p - np.arange(q)).sum()


def _unshrunk(problem: Problem, state: EMState) -> float:
    """The cost of correlations that the fit has left nearly free, as it does in one full matrix.

    A flat prior has no evidence, so they get the shrinkage that a mixture would estimate for them,
    in the place of any that they have.
    """
    priors, old, count = problem.priors, state.parameters.scales, state.statistics.count
    assert priors is not None and state.step is not None and state.prior.reference is not None
    if not (priors.is_one_shape and problem.structure.is_dense and old.diagonals.shape[1] > 1):
        return 0.0
    scatter, own = state.step.regression.scatter, state.step.shrinkage
    unbounded = attrs.evolve(priors, free=0.0, is_one_shape=False)
    shrinkage = unbounded.shrinkage(scatter, state.prior.reference)
    free, shrunk = (
        problem.structure.solve(scatter + change, count, old)
        for change in (own.change if own else 0.0, shrinkage.change)
    )
    lost = count * (shrunk.log_determinants - free.log_determinants)
    lost += shrunk.scatter_distances(scatter) - free.scatter_distances(scatter)
    return lost.sum() / 2 + shrinkage.cost(shrunk) - (own.cost(old) if own else 0.0)


def aliasing(problem: Problem, state: EMState) -> float:
    """What narrow components gain because their density, summed over a grid, exceeds 1.

    By Poisson's formula, that sum is at most 1 + 2 exp(-2π²σ²/h²) for a normal and the step h.
    """
    model, sums, ties = state.parameters, state.statistics, problem.ties
    variances = (sums.count / sums.inverse_y)[:, None] / model.scales.precision_diagonals
    steps = ties.resolution(model.locations, variances < ties.coarsest**2)
    excess = 2 * np.exp(-2 * math.pi**2 * variances / (steps**2 + 1e-3 * variances))
    return sums.count @ np.log1p(excess).sum(axis=1)


def _tied_in_matrices(problem: Problem, state: EMState) -> float:
    if not (state.step and state.step.shrinkage):
        return 0.0
    structure, (G, p) = problem.structure, state.parameters.locations.shape
    shapes = structure.n_parameters(G, p) - structure.n_parameters(1, p)
    sizes = {
        "shapes": shapes - (G - 1) * structure.has_free_volumes,
        "correlations": p * (p - 1) / 2,
    }
    return sum(sizes[name] * share.mean() for name, share in state.step.shrinkage.shares.items())
