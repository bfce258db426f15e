"""Recognizing fits whose likelihood comes from a singularity rather than from the data."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.screening import THINNEST
from ghfamily.density.lookup import posteriors
from ghfamily.density.parameters import Parameters
from ghfamily.em.m_step import regress
from ghfamily.em.problem import EMState, Problem
from ghfamily.mixing.base import has_pole


def find_singularity(problem: Problem, state: EMState) -> str | None:
    """Why the plain algorithm must stop here, if it must. The safeguards leave no such points."""
    if problem.priors is not None:
        return None
    parameters = state.parameters
    for g in np.flatnonzero((state.statistics.nearest < 1e-13) & ~problem.is_rigid):
        if has_pole(parameters.laws[g], parameters.locations.shape[1]):
            return (
                f"the location of component {g} fell onto a row, where the density is infinite "
                "(a spike)"
            )
    # Each column's variance given the others, against its own variance and the data's.
    precision = parameters.scales.precision_diagonals
    own = parameters.scales.diagonals + parameters.skewness**2
    thin = (precision * own.clip(1e-10 * problem.summary.spread**2) > 1 / THINNEST).any(axis=1)
    thin &= ~problem.is_rigid
    if thin.any():
        return f"the scale matrix of component {thin.argmax()} became singular (a ridge)"
    return None


def find_empty(problem: Problem, state: EMState) -> int | None:
    """A component with too few rows to have a shape, unless it is some class's only one."""
    rows = problem.rows_for(state.statistics.members)
    empty = rows < (problem.fewest_rows if rows.mean() > 10 else min(problem.fewest_rows, 0.1))
    empty &= ~problem.is_rigid
    if problem.allowed is not None:
        empty &= ~problem.allowed[problem.allowed.sum(axis=1) == 1].any(axis=0)
    return int(empty.argmax()) if empty.any() else None


def count_shapeless(problem: Problem, state: EMState) -> int:
    """How many clusters have too few rows for a shape. On few rows, such a fit is still sound."""
    if problem.n_components == 1 or problem.allowed is not None:
        return 0
    is_small = problem.rows_for(state.statistics.members) < problem.fewest_rows
    return int((is_small & ~problem.is_rigid).sum())


def find_cusp(problem: Problem, state: EMState) -> int | None:
    """A component of a plain fit whose location one row holds, so that EM cannot move it."""
    if problem.priors is not None:
        return None
    parameters, sums = state.parameters, state.statistics
    delta, p = sums.nearest[:, None] + 1e-30, parameters.locations.shape[1]
    weight = posteriors(parameters.laws, delta, parameters.rho[:, None], p).inverse_mean[:, 0]
    held = (problem.summary.unit * weight > sums.inverse_y / 2) & (sums.nearest < 1e-6)
    held &= ~problem.is_rigid
    return int(held.argmax()) if held.any() else None


def find_tied(problem: Problem, state: EMState) -> Array:
    """Mask (G, p) of the columns in which a component's rows spread over no more than one value."""
    parameters, sums = state.parameters, state.statistics
    variances = parameters.scales.scatter_diagonals(regress(parameters, sums, 0.0, True).scatter)
    variances = variances * (np.exp(sums.log_y / sums.count) / sums.count)[:, None]
    steps = problem.ties.resolution(parameters.locations, variances < problem.ties.coarsest**2 / 10)
    return variances.clip(0) < steps**2 / 10


def step_off_poles(state: EMState, is_held: Array) -> Parameters:
    """Move a location that lies on a row, as symmetry or ties can make it, within its smoothing.

    The smoothed objective does not notice such a row, but the model's own likelihood would.
    """
    parameters, locations = state.parameters, state.parameters.locations.copy()
    if state.smoothing is not None:
        radius = state.smoothing.distances(parameters) / 4
        for g in np.flatnonzero((state.statistics.nearest < radius / 100) & ~is_held).tolist():
            delta = state.statistics.nearest[g] + np.array([1e-300, radius[g]])
            own = parameters.laws[g].posterior(delta, parameters.rho[g], locations.shape[1])
            if own.log_evidence[0] > own.log_evidence[1] + 1:
                step = np.sqrt(radius[g]) * np.eye(1, locations.shape[1])
                locations[g] += parameters.scales.colour(g, step)[0]
    return attrs.evolve(parameters, locations=locations)
