"""Where starts are made and tried: all the rows if they are few, and otherwise a sample."""

import copy
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Self, TypeVar

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData
from ghfamily.data.rows import UNLABELLED, Block, Rows
from ghfamily.data.survey import merge_ties
from ghfamily.data.ties import Ties
from ghfamily.density.evaluate import Evaluator, normalize
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Run
from ghfamily.em.problem import Point, Problem
from ghfamily.exceptions import FitError
from ghfamily.search import settings
from ghfamily.search.partitions import Partitioner, subsample

P = TypeVar("P", bound=Problem)


def on_sample(problem: P, rows: Rows) -> P:
    """The same problem on other rows."""
    data, total = ArrayData(rows, blocking=problem.data.blocking), rows.weights_or_ones().sum()
    ties = Ties.of(problem.survey, merge_ties(rows))
    return problem.replace(data=data, total_weight=float(total), ties=ties)


class SearchSample:
    """The rows that a search works on, its random numbers, and a record of what has failed."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        survey, G = problem.survey, problem.n_components
        dimensions = survey.centre.size if problem.structure.is_dense else 0
        each = max(settings.ROWS_PER_COMPONENT, settings.ROWS_PER_DIMENSION * dimensions)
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
        most_columns = np.inf if problem.structure.is_dense else settings.PRINCIPAL_COMPONENTS
        self.partitioner = Partitioner(self.rows, survey, most_columns)
        self.is_labelled = self.rows.labels is not None and bool((self.rows.labels >= 0).all())

    def localize(self, problem: P) -> P:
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
        return self.on_rows(attrs.evolve(self.rows[mask], weights=weights[mask]))

    def on_rows(self, rows: Rows) -> Self:
        """The same search on other rows."""
        part = copy.copy(self)
        part.rows = rows
        part.data, part.is_sample = attrs.evolve(self.data, rows=part.rows), True
        part.partitioner, part._scored = attrs.evolve(self.partitioner, rows=part.rows), None
        return part

    def log_joint(self, run: Run) -> Array:
        """log π + log density of each row under each component of a run, shape (n, G + 1).

        The last column is the background's, or -inf.
        """
        if self._scored is None or self._scored[0] is not run.point:
            evaluator = run.problem.evaluator(run.point.parameters, run.point.smoothing)
            data = self.data.with_blocking(prepare=None)
            like = np.empty((0, run.problem.n_components + 1))
            self._scored = run.point, data.map_rows(partial(_log_joint, evaluator), like)
        return self._scored[1]

    def shares(self, run: Run) -> Array:
        """The responsibilities of a run's components, shape (G, n)."""
        return normalize(self.log_joint(run).T)[1][:-1]

    def partition(self, run: Run, merged: int | None = None, split: int | None = None) -> Array:
        """The clusters of a run. Component `merged` gives up its rows for half of another's."""
        log_joint, G = self.log_joint(run), run.problem.n_components
        labels = np.where(np.arange(G + 1) == merged, -np.inf, log_joint).argmax(axis=1)
        if merged is not None:
            if split is None:
                sizes = np.bincount(labels, self.partitioner.weights)
                split = int(self.rng.choice(len(sizes), p=sizes / sizes.sum()))
            labels = self.partitioner.split(labels, split, merged, self.rng)
        labels[labels == G] = UNLABELLED
        allowed = run.problem.allowed
        return labels if allowed is None else self.partitioner.reconcile(labels, allowed, self.rng)

    def trimmed(self, run: Run) -> Array:
        """The clusters of a run, with each one's most doubtful rows unlabelled."""
        labels, leads = self.partition(run), np.diff(np.sort(self.log_joint(run))[:, -2:])[:, 0]
        for g in np.unique(labels):
            least = np.quantile(leads[labels == g], settings.TRIMMED_SHARE)
            labels[(labels == g) & (leads < least)] = UNLABELLED
        return labels


def _log_joint(evaluator: Evaluator, block: Block) -> Array:
    background = evaluator.background(block)
    last = np.full(block.index.size, -np.inf) if background is None else background
    return np.vstack([evaluator(block).log_joint, last]).T
