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
from ghfamily.data.summary import merge_ties
from ghfamily.data.ties import Ties
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.em.starts import start_from, with_own_law
from ghfamily.exceptions import FitError
from ghfamily.search import settings
from ghfamily.search.partitions import Partitioner, distinct, subsample

P = TypeVar("P", bound=Problem)


def on_sample(problem: P, rows: Rows) -> P:
    """The same problem on other rows."""
    data, total = ArrayData(rows, blocking=problem.data.blocking), rows.weights_or_ones().sum()
    ties = Ties.of(problem.summary, merge_ties(rows))
    return problem.replace(data=data, total_weight=float(total), ties=ties)


def sample_size(problem: Problem) -> int:
    """About how many rows a search needs."""
    dimensions = problem.summary.centre.size if problem.structure.is_dense else 0
    each = max(settings.ROWS_PER_COMPONENT, settings.ROWS_PER_DIMENSION * dimensions)
    return max(settings.SAMPLE_ROWS, problem.n_components * each)


class SearchSample:
    """The rows that a search works on, its random numbers, and a record of what has failed."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        summary, size = problem.summary, sample_size(problem)
        too_many = len(summary.sample) > 1.5 * size
        self.rng, self.failures = rng, Counter[str]()
        self.rows = subsample(summary, size, rng) if too_many else summary.sample
        if self.rows.labels is not None and (too_many or not summary.is_exhaustive):
            self.rows = Rows.join([self.rows, summary.examples(settings.LABELLED_ROWS)])
        self.data = ArrayData(self.rows, blocking=problem.data.blocking)
        self.is_sample = not (
            isinstance(problem.data, ArrayData) and problem.data.rows is self.rows
        )
        most_columns = np.inf if problem.structure.is_dense else settings.PRINCIPAL_COMPONENTS
        self.partitioner = Partitioner(self.rows, summary, most_columns, problem.parts)
        self.is_labelled = self.rows.labels is not None and bool((self.rows.labels >= 0).all())

    def localize(self, problem: P) -> P:
        """The same problem on these rows."""
        if not self.is_sample:
            return problem
        return on_sample(problem, self.rows).replace(tol=max(problem.tol, settings.SAMPLE_TOL))

    def starts(self, problem: Problem, partitions: Iterable[Array]) -> list[Parameters]:
        """A start from each distinct partition that gives one."""
        starts = []
        for labels in distinct(partitions):
            try:
                starts.append(start_from(problem, labels, self.data))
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
        return self.runs(problem, (with_own_law(problem, start) for start in starts))

    def error(self) -> FitError:
        """One error for all that failed."""
        reasons = "; ".join(f"{reason} ({count} times)" for reason, count in self.failures.items())
        return FitError(f"every start failed: {reasons}")

    def on_rows(self, rows: Rows) -> Self:
        """The same search on other rows."""
        part = copy.copy(self)
        part.rows = rows
        part.data, part.is_sample = attrs.evolve(self.data, rows=part.rows), True
        part.partitioner = attrs.evolve(self.partitioner, rows=part.rows)
        return part

    def log_joint(self, run: Run) -> Array:
        """log π + log density of each row under each component of a run, shape (n, G + 1).

        The last column is the noise's, or -inf.
        """
        evaluator = run.problem.evaluator(run.state.parameters, run.state.smoothing)
        like = np.empty((0, len(evaluator.parameters.laws) + 1))
        return self.data.with_blocking(prepare=None).map_rows(partial(_log_joint, evaluator), like)

    def partition(self, run: Run) -> Array:
        """The clusters of a run."""
        return self.obeying(run.problem, likeliest(self.log_joint(run)))

    def obeying(self, problem: Problem, labels: Array) -> Array:
        """A partition, made to agree with the known classes if there are any."""
        allowed = problem.allowed
        return labels if allowed is None else self.partitioner.reconcile(labels, allowed, self.rng)


def likeliest(log_joint: Array) -> Array:
    """Each row's likeliest component in `SearchSample.log_joint`. Noise is left unlabelled."""
    labels = log_joint.argmax(axis=1)
    return np.where(labels == log_joint.shape[1] - 1, UNLABELLED, labels)


def _log_joint(evaluator: Evaluator, block: Block) -> Array:
    last = evaluator.noise_log_joint(block).max(axis=0, initial=-np.inf)
    log_joint = evaluator(block).log_joint if block.dimension else evaluator.log_joint(block)
    return np.vstack([log_joint, last]).T
