"""Recognizing fits whose likelihood comes from a singularity rather than from the data."""

from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.density.parameters import Parameters
from ghfamily.em.problem import Point, Problem
from ghfamily.mixing import MixingDistribution


class Collapse(NamedTuple):
    """A component that has shrunk onto tied values, and the column where it is thinnest."""

    component: int
    column: int


def has_pole(law: MixingDistribution, p: int) -> bool:
    """Whether the density is infinite at the location."""
    return law.moment(-p / 2) == np.inf


def find_singularity(problem: Problem, point: Point) -> str | None:
    """Why the plain algorithm must stop here, if it must. The safeguards leave no such points."""
    if problem.safeguards.are_on:
        return None
    parameters = point.parameters
    for g in np.flatnonzero(point.statistics.nearest < 1e-13):
        if has_pole(parameters.laws[g], parameters.locations.shape[1]):
            return (
                f"the location of component {g} fell onto a row, where the density is infinite "
                "(a spike)"
            )
    # Each column's variance given the others, against its own variance and the data's.
    precision = parameters.precisions.diagonal(axis1=1, axis2=2)
    own = parameters.scales.diagonal(axis1=1, axis2=2) + parameters.skewness**2
    thin = (precision * np.maximum(own, 1e-10 * problem.survey.reach**2) > 1e11).any(axis=1)
    if thin.any():
        return f"the scale matrix of component {thin.argmax()} became singular (a ridge)"
    return None


def find_empty(problem: Problem, point: Point) -> int | None:
    """A component with too few rows to have a shape, unless it is some class's only one."""
    rows = point.statistics.count / problem.survey.unit
    empty = rows < (2.5 if rows.mean() > 10 else 0.1)
    if problem.allowed is not None:
        empty &= ~problem.allowed[problem.allowed.sum(axis=1) == 1].any(axis=0)
    return int(empty.argmax()) if empty.any() else None


def find_spike(problem: Problem, point: Point) -> int | None:
    """A component whose location one row has captured in spite of the blur.

    That row then outweighs all others in the update of μ, and its density is far above the one
    that the objective gave it.
    """
    parameters, sums, guards = point.parameters, point.statistics, problem.safeguards
    blur, p = guards.blur(parameters), parameters.locations.shape[1]
    # E[1/Y | x] is below (p + 1)/δ near any pole, which rules most components out cheaply.
    heavy = 0.4 * sums.inverse_y / problem.survey.unit
    for g in np.flatnonzero(((p + 1) / (sums.nearest + blur) > heavy) & (blur < 1) & guards.are_on):
        delta = max(sums.nearest[g], 1e-30) + np.array([0, blur[g]])
        post = parameters.laws[g].posterior(delta, parameters.rho[g], p)
        if post.inverse_mean[1] > heavy[g] and post.log_evidence[0] - post.log_evidence[1] > 2:
            return int(g)
    return None


def find_collapse(problem: Problem, point: Point) -> Collapse | None:
    """A component that only the noise floor holds up, in a direction where others are wide."""
    parameters, sums, guards = point.parameters, point.statistics, problem.safeguards
    floor = (sums.inverse_y / (sums.count + guards.scale_weight(sums.count)))[
        :, None
    ] * guards.noise
    half = parameters.whiteners * np.sqrt(floor)[:, None, :]
    for g in np.flatnonzero((half**2).sum(axis=(1, 2)) > 0.3):
        shares, directions = np.linalg.eigh(half[g] @ half[g].T)
        for direction in directions.T[shares > 0.3] @ parameters.whiteners[g]:  # unit variance in g
            scores = np.nan_to_num(problem.survey.standardize(problem.survey.sample.values))
            widest = (scores @ (direction * problem.survey.reach)).var()
            if problem.n_components > 1:
                widest = min(widest, (direction @ parameters.scales @ direction).max())
            if widest > 100:
                return Collapse(int(g), int(np.abs(direction * problem.survey.reach).argmax()))
    return None


def step_off_poles(problem: Problem, point: Point) -> Parameters:
    """Move a location that lies on a row, as symmetry can make it, by much less than its error.

    The blurred objective does not notice such a row, but the model's own likelihood would.
    """
    parameters, guards = point.parameters, problem.safeguards
    clearance = 0.01 * min(guards.epsilon, problem.survey.unit / problem.total_weight)
    locations = parameters.locations.copy()
    for g in np.flatnonzero(point.statistics.nearest < clearance):
        if guards.are_on and has_pole(parameters.laws[g], locations.shape[1]):
            locations[g] += 2 * np.sqrt(clearance) * parameters.factors[g, :, 0]
    return attrs.evolve(parameters, locations=locations)
