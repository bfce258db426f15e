"""Pilots: short fits of a t mixture, all in one stack, which sift partitions before the family."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.density.rowwise import memberships
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.em.stack import StackedProblem
from ghfamily.em.starts import start_from
from ghfamily.exceptions import FitError
from ghfamily.search import settings
from ghfamily.search.sample import SearchSample


class Pilot(NamedTuple):
    """One mixture of a stack. `votes` counts the partitions that have led to its clusters."""

    stack: Parameters
    place: int
    labels: Array
    is_sound: bool
    log_likelihood: float  # less a sample's optimism
    votes: int

    @property
    def parameters(self) -> Parameters:
        return self.stack.mixture(self.place)


def best_pilots(
    sample: SearchSample,
    problem: Problem,
    partitions: Sequence[Array],
    stages: Sequence[settings.Stage],
    known: Sequence[Array] = (),
) -> list[Pilot]:
    """The best pilots that differ from each other and from the `known` partitions, best first."""
    G, pilots = problem.n_components, list[Pilot]()
    partitions = [labels for labels in partitions if np.bincount(labels + 1, None, G + 1)[1:].all()]
    for k, stage in enumerate(stages):
        stacked = StackedProblem.of(
            problem, settings.PILOT_LAW, settings.PILOT_TOL, stage.shrinkage
        )
        earlier, pilots = pilots, []
        for part in _parts(sample, G, len(earlier if k else partitions)):
            try:
                if k:
                    start = Parameters.stacked([pilot.parameters for pilot in earlier[part]])
                    votes = [pilot.votes for pilot in earlier[part]]
                else:
                    shares = np.array(partitions[part]).T[:, :, None] == np.arange(G)
                    start = start_from(stacked, shares.reshape(len(shares), -1), sample.data)
                    votes = [1] * start.n_mixtures
                run = Run(stacked, stacked.begin(start)).advance(stage.iterations)
                pilots += _pilots_of(sample, run, votes)
            except FitError as error:
                sample.failures[str(error)] += 1
        pilots = _survivors(pilots, stage, known, sample.partitioner.weights, problem)
    return pilots


def _parts(sample: SearchSample, G: int, count: int) -> list[slice]:
    """Stacks that keep to the cache. Large mixtures have no overhead worth sharing."""
    n, p = sample.rows.values.shape
    size = max(settings.STACK_CELLS // (G * p * max(min(n, sample.data.blocking.size), p)), 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def _pilots_of(sample: SearchSample, run: Run, votes: list[int]) -> Iterator[Pilot]:
    problem, stack, sums = run.problem, run.state.parameters, run.state.statistics
    function = partial(_likeliest, problem.evaluator(stack, None), problem.allowed)
    data = sample.data.with_blocking(prepare=None)
    labels = data.map_rows(function, np.empty((0, len(votes)), np.intp)).T
    rows = problem.rows_for(sums.count).reshape(len(votes), -1).min(axis=1)
    scores = sums.log_likelihoods - [sample.optimism(problem, own) for own in labels]
    found = zip(labels, (rows >= problem.fewest_rows).tolist(), scores.tolist(), votes, strict=True)
    return (Pilot(stack, place, *fields) for place, fields in enumerate(found))


def _likeliest(evaluator: Evaluator, allowed: Array | None, block: Block) -> Array:
    shares = memberships(evaluator, block, allowed)[1]
    return shares.reshape(evaluator.parameters.n_mixtures, -1, block.index.size).argmax(axis=1).T


def _survivors(
    pilots: Iterable[Pilot],
    stage: settings.Stage,
    known: Sequence[Array],
    weights: Array,
    problem: Problem,
) -> list[Pilot]:
    ranked = sorted(pilots, key=lambda pilot: (pilot.is_sound, pilot.log_likelihood), reverse=True)
    cells = weights.sum() * max(problem.summary.centre.size, settings.GAP_COLUMNS)
    kept: list[Pilot] = []
    for pilot in ranked:
        if ranked[0].log_likelihood - pilot.log_likelihood > stage.largest_gap * cells:
            continue
        others = [*(other.labels for other in kept), *known]
        alike = likeness(pilot.labels, others, weights, problem.n_components)
        if not (alike > settings.SAME_CLUSTERS).any():
            kept += [pilot] * (len(kept) < stage.survivors)
        elif (k := int(alike.argmax())) < len(kept):
            kept[k] = kept[k]._replace(votes=kept[k].votes + pilot.votes)
    return kept


def likeness(labels: Array, others: Sequence[Array], weights: Array, G: int) -> Array:
    """For each other partition, the cosine between the cluster that matches worst and its match."""
    if not others:
        return np.empty(0)
    cells = (np.arange(len(others))[:, None] * G + np.array(others)) * G + labels
    sums = np.bincount(cells.ravel(), np.tile(weights, len(others)), len(others) * G * G)
    shared = sums.reshape(-1, G, G) + 1e-100  # so that two empty clusters match
    cosines = shared / np.sqrt(shared.sum(axis=1)[:, None] * shared.sum(axis=2)[:, :, None])
    return np.minimum(cosines.max(axis=1), cosines.max(axis=2)).min(axis=1)
