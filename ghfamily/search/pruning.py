"""From too many components to as many as the evidence bound wants, by removing them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import attrs
import numpy as np

from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Observer, Run
from ghfamily.em.evidence import aliasing
from ghfamily.em.problem import Problem
from ghfamily.em.variational import VariationalProblem, uncertainty_of
from ghfamily.exceptions import FitError
from ghfamily.search import settings
from ghfamily.search.moves import Moves
from ghfamily.search.partitions import partitions
from ghfamily.search.racing import objective, overtakes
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
    ascent = _Ascent(sample, problem.n_components, max_iter, observe)
    (labels,) = partitions(sample.partitioner, problem.n_components, method, 1, rng)
    labels = np.unique(labels, return_inverse=True)[1]  # of few rows, a cluster can come out empty
    starts = sample.starts(local.resized(labels.max() + 1), [labels])
    runs = [run for start in starts for run in ascent.runs(local, start)]
    if not runs:
        raise sample.error()
    best, searched = ascent.climb(runs[0]), {1}

    # In many dimensions rows hold on to their components, so that removals miss the best partition.
    while sizes := sorted(set(ascent.sizes_around(best)) - searched):
        searched.add(sizes[0])
        plain = sample.localize(problem).resized(sizes[0])
        with suppress(FitError):
            rival = Search(plain, *search).best(plain, min(max_iter, settings.SHORT_RUN))
            if (better := ascent.first_better(best, [rival.state.parameters])) is not None:
                best = ascent.climb(better, best.history)

    if sample.is_sample:
        if not (runs := ascent.runs(bayesian, best.state.parameters, best)):
            raise sample.error()
        best = ascent.climb(runs[0])
    return best


def _merit(run: Run) -> float:
    """Return the bound, less what components gain only by peaking or sitting on tied values.

    As in the criteria of an ordinary fit, a tied row counts at its smoothed density.
    """
    state = run.state
    peaks = state.statistics.inverse_y @ state.smoothing.peak / 2 if state.smoothing else 0.0
    return objective(run) - peaks - aliasing(run.problem, state)


@attrs.frozen
class _Ascent:
    """An ascent raises a run's bound by removing components, ranked on the rows of `sample`."""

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

    def climb(self, start: Run, earlier: Sequence[float] = ()) -> Run:
        """Remove components while that raises the bound, and converge. The history covers all."""
        history = list(earlier)
        while True:
            run = Run(start.problem, start.state, [objective(start)])
            self._advance(run, settings.STEPS_BETWEEN_MOVES)
            smaller = self.first_better(run, self._smaller(run))
            if smaller is None and self._advance(run, self.max_iter).failure:
                smaller = self.first_better(run, self._smaller(run))
            history += run.history
            if smaller is None:
                run.history = history
                return run
            start = smaller

    def _advance(self, run: Run, iterations: int) -> Run:
        return run.advance(min(iterations, self.max_iter), self.observe)

    def first_better(self, run: Run, starts: Iterable[Parameters]) -> Run | None:
        """The first run from these starts to pass the bound of `run`."""
        for start in starts:
            for rival in self.runs(run.problem, start, run):
                # After a failure a component has emptied, so the run cannot stay as it is.
                if run.failure or overtakes(rival, run, self.max_iter, _merit):
                    return rival
        return None

    def _smaller(self, run: Run) -> Iterator[Parameters]:
        """Yield the run's mixture without each component in turn, the least needed first."""
        G = run.problem.n_components
        if G > 1:
            for removed in Moves(self.sample, run).removals():
                yield run.state.parameters.only(np.delete(np.arange(G), removed))
