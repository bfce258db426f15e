"""Where starts are made and tried: all the rows if they are few, and otherwise a sample."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData
from ghfamily.data.rows import UNLABELLED, Block, Rows
from ghfamily.data.survey import merge_ties
from ghfamily.data.ties import Ties
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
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

    def partition(self, run: Run, merged: int | None = None) -> Array:
        """The clusters of a run. Component `merged` gives up its rows for half of another's."""
        problem = run.problem
        evaluator = problem.e_step(run.point.parameters, run.point.smoothing).evaluator

        def likeliest(block: Block) -> Array:
            log_joint = evaluator(block).log_joint
            if merged is not None:
                log_joint[merged] = -np.inf
            return log_joint.argmax(axis=0)

        labels = self.data.with_blocking(prepare=None).map_rows(likeliest, np.empty(0, int))
        if merged is not None:
            sizes = np.bincount(labels, self.partitioner.weights)
            split = int(self.rng.choice(len(sizes), p=sizes / sizes.sum()))
            labels = self.partitioner.split(labels, split, merged, self.rng)
        if problem.allowed is not None:
            labels = self.partitioner.reconcile(labels, problem.allowed, self.rng)
        return labels

    def trimmed(self, run: Run) -> Array:
        """The clusters of a run, with each one's most doubtful rows unlabelled."""
        evaluator = run.problem.e_step(run.point.parameters, run.point.smoothing).evaluator

        def lead(block: Block) -> Array:
            log_joint = np.sort(evaluator(block).log_joint, axis=0)
            return log_joint[-1] - log_joint[-2]

        labels = self.partition(run)
        leads = self.data.with_blocking(prepare=None).map_rows(lead, np.empty(0))
        for g in np.unique(labels):
            labels[
                (labels == g) & (leads < np.quantile(leads[labels == g], settings.TRIMMED_SHARE))
            ] = UNLABELLED
        return labels
