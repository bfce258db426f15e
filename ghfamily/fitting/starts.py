"""The ways in which a fit can begin. Each takes a problem to a finished run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.em.starts import adapted
from ghfamily.search.pruning import prune
from ghfamily.search.repair import finish
from ghfamily.search.sample import SearchSample
from ghfamily.search.search import Search


@attrs.frozen(eq=False)
class Start(ABC):
    """Where a fit begins. Its components keep their order, unless it `renumbers` them."""

    renumbers: bool = attrs.field(default=False, kw_only=True)

    @abstractmethod
    def run(self, problem: Problem, max_iter: int, observe: Observer) -> Run:
        """The run at its end."""


@attrs.frozen(eq=False)
class Searched(Start):
    """The best of many starts. The `rivals` compete with the search's own best."""

    search_for: Callable[[Problem], Search]
    rivals: Sequence[Parameters] = ()
    renumbers: bool = attrs.field(default=True, kw_only=True)

    def run(self, problem: Problem, max_iter: int, observe: Observer) -> Run:
        return self.search_for(problem).best(problem, max_iter, self.rivals, observe)


@attrs.frozen(eq=False)
class Pruned(Start):
    """Variational Bayes from too many components. The fields are the arguments of `prune`."""

    concentration: float
    most: int
    search: tuple[str, int, np.random.Generator]

    def run(self, problem: Problem, max_iter: int, observe: Observer) -> Run:
        return prune(problem, self.concentration, self.most, self.search, max_iter, observe)


@attrs.frozen(eq=False)
class SingleStart(Start):
    """One run. If it `repairs`, a component that empties is started again, by draws from `rng`."""

    repairs: bool = attrs.field(default=True, kw_only=True)
    rng: np.random.Generator = attrs.field(kw_only=True, factory=lambda: np.random.default_rng(0))

    @abstractmethod
    def begin(self, problem: Problem) -> Run:
        """The run before its first iteration."""

    def run(self, problem: Problem, max_iter: int, observe: Observer) -> Run:
        return self._finished(self.begin(problem), max_iter, observe)

    def _finished(self, run: Run, max_iter: int, observe: Observer) -> Run:
        if run.advance(max_iter, observe).is_sound or not self.repairs:
            return run
        return finish(SearchSample(run.problem, self.rng), run, max_iter, observe)


@attrs.frozen(eq=False)
class AtParameters(SingleStart):
    """A start at parameters in their fitting form, with their parts exactly as they are."""

    parameters: Parameters

    def begin(self, problem: Problem) -> Run:
        return Run(problem, problem.begin(self.parameters))


@attrs.frozen(eq=False)
class AtEstimate(AtParameters):
    """A start at a fit to other rows. What a part takes from the rows is taken anew."""

    def begin(self, problem: Problem) -> Run:
        return Run(problem, problem.begin(adapted(problem, self.parameters)))


@attrs.frozen(eq=False)
class Continued(SingleStart):
    """A run that was stopped, which goes on to the problem's tolerance."""

    stopped: Run

    def begin(self, problem: Problem) -> Run:
        run = self.stopped
        if run.problem.tol <= problem.tol:
            return run
        return Run(run.problem.replace(tol=problem.tol), run.state, run.history)


@attrs.frozen(eq=False)
class Resumed(SingleStart):
    """A start at the end of an earlier fit, with the smoothing `peak` that it had there."""

    parameters: Parameters
    peak: Array | None

    def begin(self, problem: Problem) -> Run:
        problem = problem.resized(problem.n_components, self.parameters.scales.n_factors)
        return Run(problem, problem.resume(adapted(problem, self.parameters), self.peak))


@attrs.frozen(eq=False)
class Unmoved(Resumed):
    """The end of an earlier fit, which is only evaluated."""

    converged: bool

    def run(self, problem: Problem, max_iter: int, observe: Observer) -> Run:
        run = self.begin(problem)
        return Run(run.problem, run.state, [run.state.objective], self.converged)


@attrs.frozen(eq=False)
class WarmStart(Resumed):
    """A resumed fit, which is returned as it was if it had already converged on these rows."""

    def run(self, problem: Problem, max_iter: int, observe: Observer) -> Run:
        run = self.begin(problem)
        first, negligible = run.state, 10 * problem.tol * problem.total_weight
        run = self._finished(run, max_iter, observe)
        if run.converged and abs(run.state.objective - first.objective) < negligible:
            # The last digits of the priors could only cost likelihood.
            return Run(run.problem, first, [first.objective], converged=True)
        return run
