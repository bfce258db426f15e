"""From too many components to as many as the evidence bound wants: remove, merge and split."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import UNLABELLED
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Observer, Run
from ghfamily.em.evidence import aliasing
from ghfamily.em.problem import Problem
from ghfamily.em.variational import VariationalProblem, uncertainty_of
from ghfamily.exceptions import FitError
from ghfamily.search import settings
from ghfamily.search.partitions import partitions
from ghfamily.search.racing import objective
from ghfamily.search.sample import SearchSample
from ghfamily.search.search import Search


def prune(
    problem: Problem,
    concentration: float,
    most: int,
    search: tuple[str, int, np.random.Generator],
    max_iter: int,
    observe: Observer | None = None,
) -> Run:
    """The best variational run from the problem's components, of which there may be `most`.

    `search` has the arguments of `Search`.
    """
    (method, _, rng), bayesian = search, VariationalProblem.of(problem, most, concentration)
    sample = SearchSample(problem, rng)
    local = sample.localize(bayesian)
    moves = _Moves(sample, problem.n_components, max_iter, observe)
    (labels,) = partitions(sample.partitioner, problem.n_components, method, 1, rng)
    labels = np.unique(labels, return_inverse=True)[1]  # of few rows, a cluster can come out empty
    starts = sample.starts(local.resized(labels.max() + 1), [labels])
    runs = [run for start in starts for run in moves.runs(local, start)]
    if not runs:
        raise sample.error()
    best, searched = moves.climb(runs[0]), {1}

    # In many dimensions rows hold on to their components, so that moves miss the best partition.
    while sizes := sorted(set(moves.sizes_around(best)) - searched):
        searched.add(sizes[0])
        plain = sample.localize(problem).resized(sizes[0])
        with suppress(FitError):
            rival = Search(plain, *search).best(plain, min(max_iter, settings.SHORT_RUN))
            if (better := moves.first_better(best, [rival.state.parameters])) is not None:
                best = moves.climb(better, best.history)

    if sample.is_sample:  # more rows may be evidence for more components
        if not (runs := moves.runs(bayesian, best.state.parameters, best)):
            raise sample.error()
        best = moves.climb(runs[0])
    return best


def _merit(run: Run) -> float:
    """The bound, less what components gain only by peaking or sitting on tied values.

    As in the criteria of an ordinary fit, a tied row counts at its smoothed density.
    """
    state = run.state
    peaks = state.statistics.inverse_y @ state.smoothing.peak / 2 if state.smoothing else 0.0
    return objective(run) - peaks - aliasing(run.problem, state)


@attrs.frozen
class _Moves:
    """Neighbours of a run, made on the rows of `sample` and judged on the run's own."""

    sample: SearchSample
    most: int
    max_iter: int
    observe: Observer | None

    def runs(self, problem: Problem, start: Parameters, after: Run | None = None) -> list[Run]:
        """A run from a start of any size, if it can begin, with the prior that `after` learnt."""
        if after is not None:
            problem = problem.replace(prior=uncertainty_of(after.state).prior)
        # A component of very few rows can lose them all in the first E-step.
        while not (runs := self.sample.runs(problem.resized(len(start.laws)), [start])):
            if len(start.laws) == 1:
                break
            start = start.only(np.delete(np.arange(len(start.laws)), start.weights.argmin()))
        return runs

    def sizes_around(self, run: Run) -> range:
        """Its number of components, one fewer and one more."""
        G = run.problem.n_components
        return range(max(G - 1, 1), min(G + 1, self.most) + 1)

    def climb(self, better: Run, earlier: Sequence[float] = ()) -> Run:
        """Take each move that raises the bound, until none does. The history covers them all."""
        history = list(earlier)
        for moves_left in reversed(range(settings.MOVES_PER_COMPONENT * self.most)):
            run = Run(better.problem, better.state, [objective(better)])
            self._advance(run, settings.STEPS_BETWEEN_MOVES)
            found = self.first_better(run, self._smaller(run)) if moves_left else None
            if found is None:
                self._advance(run, self.max_iter)
                if moves_left and run.problem.n_components < self.most:
                    found = self.first_better(run, self._larger(run))
            history += run.history
            if found is None:
                break
            better = found
        run.history = history
        return run

    def _advance(self, run: Run, iterations: int) -> Run:
        return run.advance(min(iterations, self.max_iter), self.observe)

    def first_better(self, run: Run, starts: Iterable[Parameters]) -> Run | None:
        """The first run from these starts to pass the bound of `run`."""
        goal = _merit(run) + settings.LEAST_GAIN * run.problem.summary.unit
        if run.failure:  # a component has emptied, so it cannot stay as it is
            goal = -np.inf
        for start in starts:
            for rival in self.runs(run.problem, start, run):
                if self._reaches(rival, goal):
                    return rival
        return None

    def _reaches(self, rival: Run, goal: float) -> bool:
        """Advance while the latest pace, kept up for a while, would be enough."""
        steps, before = settings.STEPS_OF_A_TRIAL, -np.inf
        while (merit := _merit(rival)) <= goal and len(rival.history) < self.max_iter:
            gain, before = merit - before, merit
            if before + settings.PATIENCE * gain <= goal:
                return False
            rival.advance(min(len(rival.history) + steps, self.max_iter))
        return merit > goal

    def _smaller(self, run: Run) -> Iterator[Parameters]:
        """Removals from the smallest component up, in turns with merges from the most overlap."""
        old, G = run.state.parameters, run.problem.n_components
        if G == 1:
            return
        shares = self.sample.shares(run) * np.sqrt(self.sample.partitioner.weights)
        shares /= np.linalg.norm(shares, axis=1, keepdims=True) + 1e-300
        overlap = shares @ shares.T - 2 * np.eye(G)
        nearest = ((g, int(overlap[g].argmax())) for g in np.argsort(-overlap.max(axis=1)).tolist())
        pairs = list(dict.fromkeys(tuple(sorted(pair)) for pair in nearest))
        for removed, pair in zip_longest(np.argsort(old.weights), pairs):
            yield old.only(np.delete(np.arange(G), removed))
            if pair is not None:
                is_member = np.isin(self.sample.partition(run), pair)
                yield from self._replaced(run, np.array(pair), np.where(is_member, 0, UNLABELLED))

    def _larger(self, run: Run) -> Iterator[Parameters]:
        """Each component's best split, the most promising first."""
        make, labels = self.sample.partitioner, self.sample.partition(run)
        for cut in make.cuts(labels)[: run.problem.n_components]:
            halves = make.split(labels, cut, len(labels))
            own = np.where(labels == cut.cluster, halves != labels, UNLABELLED)
            yield from self._replaced(run, np.array([cut.cluster]), own)

    def _replaced(self, run: Run, places: Array, labels: Array) -> Iterator[Parameters]:
        """The run's mixture, with new components for these clusters in the place of some."""
        for new in self.sample.starts(run.problem.resized(max(labels.max() + 1, 1)), [labels]):
            yield run.state.parameters.with_components(places, new)
