"""Where starts are made and tried: all the rows if they are few, and otherwise a sample."""

import copy
from collections import Counter
from collections.abc import Iterable
from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData
from ghfamily.data.rows import UNLABELLED, Rows
from ghfamily.data.survey import merge_ties
from ghfamily.data.ties import Ties
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Run
from ghfamily.em.problem import Point, Problem
from ghfamily.exceptions import FitError
from ghfamily.search import settings
from ghfamily.search.partitions import Partitioner, subsample


def on_sample(problem: Problem, rows: Rows) -> Problem:
    """The same problem on other rows."""
    data, total = ArrayData(rows, blocking=problem.data.blocking), rows.weights_or_ones().sum()
    ties = Ties.of(problem.survey, merge_ties(rows))
    return problem.replace(data=data, total_weight=float(total), ties=ties)


class SearchSample:
    """The rows that a search works on, its random numbers, and a record of what has failed."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        survey, G = problem.survey, problem.n_components
        each = max(settings.ROWS_PER_COMPONENT, settings.ROWS_PER_DIMENSION * survey.centre.size)
        size = max(settings.SAMPLE_ROWS, G * each)
        too_many = len(survey.sample) > 1.5 * size
        self.rng, self.failures = rng, Counter[str]()
        self.rows = subsample(survey, size, G, rng) if too_many else survey.sample
        if self.rows.labels is not None and (too_many or not survey.is_exhaustive):
            self.rows = Rows.join([self.rows, survey.examples(settings.LABELLED_ROWS)])
        self.data = ArrayData(self.rows, blocking=problem.data.blocking)
        self.is_sample = not (
            isinstance(problem.data, ArrayData) and problem.data.rows is self.rows
        )
        self._scored: tuple[Point, Array] | None = None
        self.partitioner = Partitioner(self.rows, survey)
        self.is_labelled = self.rows.labels is not None and bool((self.rows.labels >= 0).all())

    def localize(self, problem: Problem) -> Problem:
        """The same problem on these rows."""
        if not self.is_sample:
            return problem
        return on_sample(problem, self.rows).replace(tol=max(problem.tol, settings.SAMPLE_TOL))

    def starts(self, problem: Problem, partitions: Iterable[Array]) -> list[Parameters]:
        """A start from each distinct partition that gives one."""
        distinct = {}
        for labels in partitions:
            _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
            distinct[first[inverse].tobytes()] = labels  # the same under any renaming
        starts = []
        for labels in distinct.values():
            try:
                starts.append(problem.start_from(labels, self.data))
            except FitError as error:
                self.failures[str(error)] += 1
        return starts

    def runs(self, problem: Problem, starts: Iterable[Parameters]) -> list[Run]:
        """A run from each start that can be evaluated."""
        runs = []
        for start in starts:
            try:
                runs.append(Run(problem, problem.begin(start)))
            except FitError as error:
                self.failures[str(error)] += 1
        return runs

    def fresh_runs(self, problem: Problem, starts: Iterable[Parameters]) -> list[Run]:
        """As `runs`, with the problem's starting law in place of the starts' own."""
        return self.runs(problem, map(problem.with_own_law, starts))

    def error(self) -> FitError:
        """One error for all that failed."""
        reasons = "; ".join(f"{reason} ({count} times)" for reason, count in self.failures.items())
        return FitError(f"every start failed: {reasons}")

    def part(self, mask: Array, weights: Array) -> Self:
        """The same search on some of the rows, with other weights."""
        part = copy.copy(self)
        part.rows = attrs.evolve(self.rows[mask], weights=weights[mask])
        part.data, part.is_sample = attrs.evolve(self.data, rows=part.rows), True
        part.partitioner, part._scored = Partitioner(part.rows, self.partitioner.survey), None
        return part

    def log_joint(self, run: Run) -> Array:
        """log π + log density of each row under each component of a run, shape (n, G)."""
        if self._scored is None or self._scored[0] is not run.point:
            evaluator = run.problem.e_step(run.point.parameters, run.point.smoothing).evaluator
            data, like = (
                self.data.with_blocking(prepare=None),
                np.empty((0, run.problem.n_components)),
            )
            self._scored = (
                run.point,
                data.map_rows(lambda block: evaluator(block).log_joint.T, like),
            )
        return self._scored[1]

    def partition(self, run: Run, merged: int | None = None, split: int | None = None) -> Array:
        """The clusters of a run. Component `merged` gives up its rows for half of another's."""
        log_joint, allowed = self.log_joint(run), run.problem.allowed
        if merged is None:
            labels = log_joint.argmax(axis=1)
        else:
            labels = np.where(np.arange(log_joint.shape[1]) == merged, -np.inf, log_joint).argmax(
                axis=1
            )
            if split is None:
                sizes = np.bincount(labels, self.partitioner.weights)
                split = int(self.rng.choice(len(sizes), p=sizes / sizes.sum()))
            labels = self.partitioner.split(labels, split, merged, self.rng)
        return labels if allowed is None else self.partitioner.reconcile(labels, allowed, self.rng)

    def trimmed(self, run: Run) -> Array:
        """The clusters of a run, with each one's most doubtful rows unlabelled."""
        labels, leads = self.partition(run), np.diff(np.sort(self.log_joint(run))[:, -2:])[:, 0]
        for g in np.unique(labels):
            least = np.quantile(leads[labels == g], settings.TRIMMED_SHARE)
            labels[(labels == g) & (leads < least)] = UNLABELLED
        return labels
