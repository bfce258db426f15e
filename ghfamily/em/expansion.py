"""Parameter expansion, with a Newton step for the laws.

EM is slowest in two coupled directions: a law's shape, of which the data tell far less than the
unseen Y would, and the scale of Y, which it can only trade against Σ bit by bit. So the scale of Y
is set free, shape and scale take one Newton step on the observed likelihood, and the scale is
folded into α and Σ. The step is only a proposal: the driver keeps it if the objective rises.
"""

import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.em.problem import EMState, Problem
from ghfamily.mixing.coordinates import at_coordinates, coordinate_limits, coordinates
from ghfamily.special import newton


def expanded_step(
    problem: Problem, state: EMState, stepped: Parameters, radius: float
) -> Parameters:
    """Add new laws and scales to `stepped`, the M-step of `state`."""
    old, sums = state.parameters, state.statistics
    (G, p), d = old.locations.shape, problem.law.n_parameters
    scale_is_free = problem.structure.has_free_volumes or G == 1

    # For each component: the stencil of laws, then its own law at a larger scale.
    here = np.array([coordinates(law) for law in old.laws]).reshape(G, d)
    trials = (here[:, None] + newton.stencil(d)[1:]).tolist()
    laws = [
        candidate
        for law, points in zip(old.laws, trials, strict=True)
        for candidate in (law, *(at_coordinates(law, point) for point in points), law)
    ]
    k = len(laws) // G
    scale = np.ones(G * k)
    scale[k - 1 :: k] = np.exp(newton.STEP)
    evaluated = sums.profile.evaluate(laws, np.arange(G).repeat(k), scale)
    value, scale_slope = (term.reshape(G, k) for term in evaluated)

    rise, stiffness = _along_the_scale(state)
    slope, curvature = np.empty((G, d + 1)), np.empty((G, d + 1, d + 1))
    slope[:, :d] = newton.gradient(value, d)
    slope[:, d] = rise
    curvature[:, :d, :d] = newton.hessian(value, d)
    curvature[:, d, :d] = curvature[:, :d, d] = newton.gradient(scale_slope, d)
    curvature[:, d, d] = (
        scale_slope[:, -1] - scale_slope[:, 0]
    ) / newton.STEP - state.prior.volume_rows * p / 2
    if not np.isfinite(slope.sum() + curvature.sum()):
        return stepped

    room = np.full((2, G, d + 1), 0.0)
    room[:, :, :d] = coordinate_limits(problem.law)[:, None] - here
    room[:, ~problem.has_shape(sums), :d] = 0
    room[:, :, d] = np.array([[-np.inf], [np.inf]]) if scale_is_free else 0
    count = sums.count[:, None]
    move = newton.uphill_move(slope / count, curvature / count[:, None], room[0], room[1], radius)
    # The M-step has already gone a part of the way.
    log_factors = move[:, d] - np.log1p(rise / stiffness)
    if not scale_is_free:  # then all components take one step
        common = np.clip(rise.sum() / (np.abs(curvature[:, d, d].sum()) + 1e-300), -radius, radius)
        log_factors[:] = common - np.log1p(rise.sum() / stiffness.sum())
    laws = [
        at_coordinates(law, to)
        for law, to in zip(old.laws, (here + move[:, :d]).tolist(), strict=True)
    ]
    return stepped.rescaled(list(zip(laws, np.exp(log_factors), strict=True)))


def _along_the_scale(state: EMState) -> tuple[Array, Array]:
    """The slope of EM's lower bound in log c, for α and Σ times c, and minus its curvature."""
    old, sums, prior = state.parameters, state.statistics, state.prior
    of_shifts = old.parts.location.prior_scatter(old.scales, prior.shifts)
    spread = old.scales.summed_distances(sums.zz_over_y + of_shifts)
    if np.ndim(prior.scatter):
        spread = spread + old.scales.scatter_distances(np.asarray(prior.scatter))
    if state.smoothing is not None:
        spread += sums.inverse_y * state.smoothing.distances(old)
    drift = old.rho * (sums.y + np.ravel(prior.skewness))
    size = (sums.count + prior.rows) * old.locations.shape[1]
    return (spread - drift - size) / 2, size / 2 + drift
