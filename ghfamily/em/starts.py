"""The parameters that a run starts from: those of a partition, or of another model."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import Dataset
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.lookup import log_typical
from ghfamily.density.parameters import Parameters
from ghfamily.em.e_step import EStep
from ghfamily.em.m_step import regress, update_scales
from ghfamily.em.problem import Problem
from ghfamily.em.smoothing import shortfall
from ghfamily.em.statistics import Statistics
from ghfamily.mixing import PointMass
from ghfamily.parts.base import Entry
from ghfamily.parts.location import DAMPING

# Missing cells are filled from a start's frame, and its factors are found by the power method.
_FIRST_PASSES = 4
_CENSORED_PASSES = 2  # a limit says more of a cell, and a pass costs more


def with_own_law(problem: Problem, start: Parameters) -> Parameters:
    """Give a start the problem's law, at a scale that keeps its spread."""
    factors = np.exp(start.log_typical_y - log_typical([problem.law]))
    if not problem.structure.has_free_volumes:
        factors[:] = np.exp(np.average(np.log(factors), weights=start.weights))
    return start.rescaled([(problem.law, factor) for factor in factors])


def adapted(problem: Problem, start: Parameters) -> Parameters:
    """Give a start the problem's parts, and its way of storing Σ."""
    parts = problem.parts.starting_at(start.parts).completed(problem.parts, start.weights)
    return attrs.evolve(start, scales=problem.structure.stored(start.scales), parts=parts)


def start_from(problem: Problem, labels: Array, data: Dataset | None = None) -> Parameters:
    """The means and covariances of a partition of `data`, with no skewness.

    Responsibilities for several times `n_components` give a stack.
    """
    labelled = (problem.data if data is None else data).with_labels(labels)
    G, centre = labels.shape[1] if labels.ndim > 1 else problem.n_components, problem.summary.centre
    weights = np.full(G, 1 / problem.n_components)
    frame = Parameters(
        weights=weights,
        locations=np.tile(centre, (G, 1)),
        scales=problem.structure.frame(G, problem.summary.spread**2 / 3),
        skewness=np.zeros((G, centre.size)),
        laws=(PointMass(),) * G,
        n_mixtures=G // problem.n_components,
        parts=problem.parts.up_to(Entry.PARTITION).map(lambda part: part.for_components(weights)),
    )
    summary = problem.summary
    n_passes = _FIRST_PASSES if summary.n_incomplete or frame.scales.n_factors else 1
    for _ in range(max(n_passes, _CENSORED_PASSES if summary.n_censored else 1)):
        evaluator = Evaluator(frame, extent=summary.extent, effort=problem.effort)
        sums = labelled.sum(EStep(evaluator, None, True))
        frame = from_sums(problem, frame, sums.with_trace(sums.uncounted > 0))
    return adapted(problem, with_own_law(problem, frame))


def from_sums(problem: Problem, frame: Parameters, sums: Statistics) -> Parameters:
    """The M-step of a start, which has no skewness, and a fixed shrinkage of its matrices."""
    damping = problem.summary.unit if problem.priors else DAMPING
    equations = sums.normal_equations()
    tied = frame.parts.location.tying_prior(equations, sums.location, frame, frame.n_mixtures)
    locations, skewness, scatter, location = regress(
        frame, sums, 0.0, True, damping=damping, shifts=tied
    )
    count, scales = sums.count[:, None, None], frame.scales
    counts = sums.count.reshape(frame.n_mixtures, -1)
    scatter += count * scales.as_scatter(scales.on_axes(problem.reg_covar[None]))
    if problem.priors is not None:
        scatter = problem.priors.first_scatter(scales, scatter, counts, problem.summary.spread)
        lacking = shortfall(attrs.evolve(frame, locations=locations), scatter / count, problem.ties)
        scatter += count * scales.as_scatter(lacking)
    if problem.structure.is_separate or len(counts) == 1:
        scales = update_scales(problem.structure.first, scatter, sums.count, scales)
    else:
        first, *rest = (
            update_scales(problem.structure.first, scatter[own], sums.count[own], scales.take(own))
            for own in np.arange(counts.size).reshape(counts.shape)
        )
        scales = first.joined(rest)
    members = sums.members.reshape(counts.shape)
    weights = (members / members.sum(axis=1, keepdims=True)).ravel()
    parts = frame.parts.updated(sums.parts, problem.update_context(sums), Entry.PARTITION)
    return Parameters(
        weights,
        locations,
        scales,
        skewness,
        frame.laws,
        parts.replacing(location),
        frame.n_mixtures,
    )
