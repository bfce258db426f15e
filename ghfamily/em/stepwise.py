"""Stepwise EM for streams: the same E-step and M-step, on a fading average of the statistics."""

import attrs

from ghfamily.data.dataset import ArrayData
from ghfamily.data.rows import Rows
from ghfamily.density.parameters import Parameters
from ghfamily.em.problem import Problem
from ghfamily.em.smoothing import Smoothing
from ghfamily.em.statistics import Statistics

_ROWS_PER_UPDATE = 4096
_DECAY = 0.65  # the step is (batch weight / all weight)^_DECAY; any power in (½, 1] converges


@attrs.frozen(eq=False)
class Stream:
    """A model that has seen a weight of `seen`, and statistics that are scaled to that weight."""

    problem: Problem
    parameters: Parameters
    smoothing: Smoothing | None
    statistics: Statistics
    seen: float

    @classmethod
    def begin(cls, problem: Problem, parameters: Parameters, seen: float) -> "Stream":
        """Start from a fitted model; the rows of `problem` stand for those it has seen."""
        state = problem.resume(parameters)
        sums = state.statistics * (seen / state.statistics.weight)
        return cls(problem.replace(accelerate=False), state.parameters, state.smoothing, sums, seen)

    def absorb(self, rows: Rows) -> "Stream":
        """Learn from more rows. A large batch makes several updates, each from all over it."""
        stream, count = self, max(len(rows) // _ROWS_PER_UPDATE, 1)
        for first in range(count):
            stream = stream._update(rows[first::count])
        return stream

    def _update(self, rows: Rows) -> "Stream":
        problem, old = self.problem, self.parameters
        blocking = attrs.evolve(problem.data.blocking, maybe_missing=True)
        fresh = ArrayData(rows, blocking=blocking).sum(problem.e_step(old, self.smoothing))
        if fresh is None:
            return self
        weight = fresh.weight
        seen = self.seen + weight
        step = (weight / seen) ** _DECAY
        sums = self.statistics * ((1 - step) * seen / self.seen) + fresh * (step * seen / weight)
        stepped, smoothing = problem.maximize(problem.state(old, sums, self.smoothing))
        new = problem.with_new_laws(stepped, sums)
        return Stream(problem, new, smoothing, sums.moved(old, new), seen)
