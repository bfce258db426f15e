"""The parameters that a run starts from: those of a partition, or of another model."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import Dataset
from ghfamily.density.background import Background
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.lookup import log_typical
from ghfamily.density.parameters import Parameters
from ghfamily.em.e_step import EStep
from ghfamily.em.m_step import DAMPING, regress, update_scales
from ghfamily.em.problem import Problem
from ghfamily.em.smoothing import shortfall
from ghfamily.em.statistics import Statistics
from ghfamily.mixing import PointMass

# Missing cells are filled from a start's frame, and its factors are found by the power method.
_FIRST_PASSES = 4
_FIRST_NOISE = 0.1  # EM lowers the background's weight much faster than it raises it


def with_own_law(problem: Problem, start: Parameters) -> Parameters:
    """Give a start the problem's law, at a scale that keeps its spread."""
    factors = np.exp(start.log_typical_y - log_typical([problem.law]))
    if not problem.structure.has_free_volumes:
        factors[:] = np.exp(np.average(np.log(factors), weights=start.weights))
    return start.rescaled([(problem.law, factor) for factor in factors])


def adapted(problem: Problem, start: Parameters) -> Parameters:
    """Give a start the problem's background or none, and its way of storing Σ."""
    weight = start.noise_weight or _FIRST_NOISE
    background = None if problem.box is None else Background(weight, problem.box)
    return attrs.evolve(start, scales=problem.structure.stored(start.scales), background=background)


def start_from(problem: Problem, labels: Array, data: Dataset | None = None) -> Parameters:
    """The means and covariances of a partition of `data`, with no skewness.

    Responsibilities for several times `n_components` give a stack.
    """
    labelled = (problem.data if data is None else data).with_labels(labels)
    G, centre = labels.shape[1] if labels.ndim > 1 else problem.n_components, problem.summary.centre
    frame = Parameters(
        weights=np.full(G, 1 / problem.n_components),
        locations=np.tile(centre, (G, 1)),
        scales=problem.structure.frame(G, problem.summary.spread**2 / 3),
        skewness=np.zeros((G, centre.size)),
        laws=(PointMass(),) * G,
        n_mixtures=G // problem.n_components,
        effects=problem.regressors and problem.regressors.first(G),
    )
    for _ in range(_FIRST_PASSES if problem.summary.n_incomplete or frame.scales.n_factors else 1):
        sums = labelled.sum(EStep(Evaluator(frame, extent=problem.summary.extent), None, True))
        frame = from_sums(problem, frame, sums)
    return adapted(problem, with_own_law(problem, frame))


def from_sums(problem: Problem, frame: Parameters, sums: Statistics) -> Parameters:
    """The M-step of a start, which has no skewness, and a fixed pull on its matrices."""
    damping = problem.summary.unit if problem.priors else DAMPING
    locations, skewness, scatter, slopes = regress(frame, sums, 0.0, True, (), damping)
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
    weights = (counts / counts.sum(axis=1, keepdims=True)).ravel()
    if frame.effects and slopes is not None:
        frame = attrs.evolve(frame, effects=attrs.evolve(frame.effects, slopes=slopes))
    return attrs.evolve(
        frame, weights=weights, locations=locations, scales=scales, skewness=skewness
    )
