"""The EM loop."""

from collections.abc import Callable, Iterator, Sequence
from typing import Self, TypeAlias

import attrs

from ghfamily.density.parameters import Parameters
from ghfamily.em.anderson import Anderson
from ghfamily.em.degeneracy import find_collapse, find_empty, find_singularity, find_spike
from ghfamily.em.expansion import expanded_step
from ghfamily.em.m_step import update_laws
from ghfamily.em.problem import Point, Problem
from ghfamily.em.stopping import aitken_converged
from ghfamily.exceptions import FitError
from ghfamily.special.newton import LONGEST_MOVE

Observer: TypeAlias = Callable[["Run"], None]


class Run:
    """One climb from one start, which can be paused and continued.

    An iteration is one E-step, at a proposal that is kept only if the objective rises. Proposals
    go from bold to safe, and the safest is an EM step, so the objective never falls.

    Attributes
    ----------
    point : Point
        The best parameters so far.
    history : list of float
        The objective after each iteration.
    converged : bool
    failure : str or None
        Why the run cannot go on, if it has met a singularity.
    """

    def __init__(
        self,
        problem: Problem,
        start: Parameters,
        history: Sequence[float] = (),
        converged: bool = False,
    ) -> None:
        self.problem = problem
        self.point = problem.evaluate(start)
        self.history, self.converged = list(history), converged
        self.failure: str | None = None
        self._sound: bool | None = None
        self._kept = [self.point.objective]
        self._anderson = Anderson(problem.structure)
        self._radius = LONGEST_MOVE
        self._proposals = self._propose(self.point)

    @classmethod
    def ended_at(cls, problem: Problem, parameters: Parameters, converged: bool) -> Self:
        """A run whose one iteration is the E-step at given parameters."""
        run = cls(problem, parameters, converged=converged)
        run.history.append(run.point.objective)
        return run

    @property
    def is_sound(self) -> bool:
        """Whether no singularity was met, and no component is empty, spiked or collapsed."""
        if self._sound is None:
            finders = (find_empty, find_spike, find_collapse)
            self._sound = all(find(self.problem, self.point) is None for find in finders)
        return self._sound and not self.failure

    def advance(self, until: int, observe: Observer | None = None) -> Self:
        """Iterate until `history` has `until` entries, or the run has ended."""
        while len(self.history) < until and not (self.converged or self.failure):
            try:
                proposal = next(self._proposals, None)
            except FitError as error:
                self.failure = str(error)
                break
            if proposal is None:  # not even EM can gain more than rounding loses
                self.converged = self.problem.tol > 0
                self._proposals = self._propose(self.point, again=True)
                continue
            self._try(*proposal)
            self.history.append(self.point.objective)
            if observe is not None:
                observe(self)
        return self

    def _try(self, parameters: Parameters, judge: Callable[[bool], None] | None) -> None:
        try:
            trial = self.problem.evaluate(parameters)
            trouble = find_singularity(self.problem, trial)
        except FitError as error:
            trial, trouble = self.point, str(error)
        accepted = not trouble and trial.objective > self.point.objective
        if judge is not None:
            judge(accepted)
        else:  # where EM itself leads is where the run is going
            self.failure = trouble
        if accepted:
            self.point, self._proposals, self._sound = trial, self._propose(trial), None
            self._kept.append(trial.objective)
            self.converged = self._has_converged()

    def _propose(
        self, point: Point, again: bool = False
    ) -> Iterator[tuple[Parameters, Callable[[bool], None] | None]]:
        """Parameters to try, each with a function that is told whether they were kept."""
        problem, parameters, statistics = self.problem, point.parameters, point.statistics
        stepped = problem.maximize(parameters, statistics)

        def em_step() -> Parameters:
            return attrs.evolve(stepped, laws=update_laws(parameters.laws, statistics))

        if problem.accelerate and not again:
            expand = problem.searches_shapes
            bold = expanded_step(problem, point, stepped, self._radius) if expand else em_step()
            self._anderson.record(parameters, bold)
            if (extrapolated := self._anderson.propose()) is not None:
                yield extrapolated, self._anderson.judge
            if expand:
                yield bold, self._judge_expansion
        yield em_step(), None
        if problem.law.n_parameters:
            # A law that climbed the likelihood did so with μ, α and Σ held; both moves together
            # can overshoot, but neither can alone.
            yield stepped, None
            yield attrs.evolve(parameters, laws=update_laws(parameters.laws, statistics)), None

    def _judge_expansion(self, accepted: bool) -> None:
        self._radius = min(2 * self._radius, LONGEST_MOVE) if accepted else self._radius / 3

    def _has_converged(self) -> bool:
        kept, tolerance = self._kept, self.problem.tol * self.problem.total_weight
        # Accelerated gains are uneven, so one small one may be luck.
        return aitken_converged(kept, tolerance) and (
            not self.problem.accelerate or kept[-2] - kept[-3] < 10 * tolerance
        )
