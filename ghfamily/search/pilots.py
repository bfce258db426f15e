"""Pilots: short fits of a t mixture, all in one stack, which sift partitions before the family."""

from collections.abc import Iterator, Sequence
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
    """One mixture of a stack, with the clusters into which it puts the sample's rows."""

    stack: Parameters
    place: int
    labels: Array
    is_sound: bool
    log_likelihood: float

    @property
    def parameters(self) -> Parameters:
        return self.stack.mixture(self.place)


def run_pilots(sample: SearchSample, problem: Problem, partitions: Sequence[Array]) -> list[Pilot]:
    """A pilot from each partition that has rows in every cluster, best first."""
    G, pilots = problem.n_components, list[Pilot]()
    partitions = [labels for labels in partitions if np.bincount(labels + 1, None, G + 1)[1:].all()]
    stacked = StackedProblem.of(
        problem, settings.PILOT_LAW, settings.PILOT_TOL, settings.PILOT_SHRINKAGE
    )
    for part in _parts(sample, problem, len(partitions)):
        shares = np.array(partitions[part]).T[:, :, None] == np.arange(G)
        try:
            start = start_from(stacked, shares.reshape(len(shares), -1), sample.data)
            run = Run(stacked, stacked.begin(start)).advance(settings.PILOT_ITERATIONS)
            pilots += _pilots_of(sample, run)
        except FitError as error:
            sample.failures[str(error)] += 1
    return sorted(pilots, key=lambda pilot: (pilot.is_sound, pilot.log_likelihood), reverse=True)


def _parts(sample: SearchSample, problem: Problem, count: int) -> list[slice]:
    """Divide the pilots into stacks that fit the cache. Large ones have no overhead to share."""
    (n, p), d = sample.rows.values.shape, problem.parts.location.n_slopes
    cells = max(max(p, 1) * max(min(n, sample.data.blocking.size), p), d * d)
    size = max(settings.STACK_CELLS // (problem.n_components * cells), 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def _pilots_of(sample: SearchSample, run: Run) -> Iterator[Pilot]:
    """Yield each mixture of a run's stack, with its clusters and its score."""
    problem, stack, sums = run.problem, run.state.parameters, run.state.statistics
    function = partial(_likeliest, problem.evaluator(stack, None), problem.allowed)
    data = sample.data.with_blocking(prepare=None)
    partitions = data.map_rows(function, np.empty((0, stack.n_mixtures), np.intp)).T
    fewest_rows = problem.rows_for(sums.members).reshape(stack.n_mixtures, -1).min(axis=1)
    for place, labels in enumerate(partitions):
        is_sound = bool(fewest_rows[place] >= problem.fewest_rows)
        yield Pilot(stack, place, labels, is_sound, float(sums.log_likelihoods[place]))


def _likeliest(evaluator: Evaluator, allowed: Array | None, block: Block) -> Array:
    shares = memberships(evaluator, block, allowed)[1]
    return shares.reshape(evaluator.parameters.n_mixtures, -1, block.index.size).argmax(axis=1).T


def promising(
    sample: SearchSample, pilots: Sequence[Pilot], G: int, count: int, tried: Sequence[Array] = ()
) -> list[Pilot]:
    """At most so many of the ranked pilots, which lie near the best and have new clusters.

    Clusters are new if they are unlike those of a better pilot, and unlike those `tried` before.
    """
    weights, summary = sample.partitioner.weights, sample.partitioner.summary
    p = sample.rows.values.shape[1] + summary.n_other_columns
    largest_gap = settings.LARGEST_GAP * weights.sum() * max(p, settings.GAP_COLUMNS)
    kept: list[Pilot] = []
    for pilot in pilots:
        if len(kept) == count or pilots[0].log_likelihood - pilot.log_likelihood > largest_gap:
            break
        others = [*tried, *(other.labels for other in kept)]
        if not (likeness(pilot.labels, others, weights, G) > settings.SAME_CLUSTERS).any():
            kept.append(pilot)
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
