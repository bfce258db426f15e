"""The EM loop."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self, TypeAlias

from ghfamily.density.evaluate import DistanceRange
from ghfamily.density.parameters import Parameters
from ghfamily.em.anderson import Anderson
from ghfamily.em.degeneracy import find_empty, find_singularity
from ghfamily.em.expansion import expanded_step
from ghfamily.em.problem import EMState, Problem
from ghfamily.em.smoothing import Smoothing
from ghfamily.em.stopping import aitken_converged
from ghfamily.exceptions import FitError
from ghfamily.special.newton import LONGEST_MOVE

Observer: TypeAlias = Callable[["Run"], None]


class Proposal(NamedTuple):
    """Parameters to try. Unless it is a step of EM itself, `judge` is told whether it was kept."""

    parameters: Parameters
    smoothing: Smoothing | None
    judge: Callable[[bool], None] | None = None


class Run:
    """One climb from one start, which can be paused and continued.

    An iteration is one E-step, at a proposal that is kept only if the objective rises with the
    safeguards held as they are. Proposals go from bold to safe, and the safest is an EM step.

    Attributes
    ----------
    state : EMState
        The best parameters so far.
    history : list of float
        The objective after each iteration. It can fall where the safeguards are set anew.
    converged : bool
    failure : str or None
        Why the run cannot go on, if it has met a singularity.
    """

    def __init__(
        self,
        problem: Problem,
        state: EMState,
        history: Sequence[float] = (),
        converged: bool = False,
    ) -> None:
        self.problem, self.state = problem, state
        self.history, self.converged = list(history), converged
        self.failure: str | None = None
        self._climbed = [0.0]  # the total gain after each kept proposal
        self._is_confirming = False
        self._anderson = Anderson(problem.structure)
        self._radius = LONGEST_MOVE
        self._proposals = self._propose(state)

    @property
    def is_sound(self) -> bool:
        """Whether no singularity was met, and no component is empty."""
        return not self.failure and find_empty(self.problem, self.state) is None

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
                self._proposals = self._propose(self.state, plain=True)
                continue
            self._try(proposal)
            self.history.append(self.state.objective)
            if observe is not None:
                observe(self)
        return self

    def _try(self, proposal: Proposal) -> None:
        problem, gain, trouble = self.problem, 0.0, None
        delta_range = DistanceRange(self.state.statistics.nearest, self.state.statistics.farthest)
        try:
            trial = problem.trial(proposal.parameters, proposal.smoothing, delta_range)
            if math.isfinite(trial.statistics.log_likelihood):
                gain = problem.gain(self.state, trial)
            if gain > 0 or proposal.judge is None:  # a rejected proposal needs no priors
                state = problem.adopt(trial)
                trouble = find_singularity(problem, state)
        except FitError as error:
            trouble = str(error)
        accepted = not trouble and gain > 0
        if proposal.judge is not None:
            proposal.judge(accepted)
        else:  # where EM itself leads is where the run is going
            self.failure = trouble
        if accepted:
            self.state = state
            self._climbed.append(self._climbed[-1] + gain)
            self._decide(gain, was_plain=proposal.judge is None)

    def _decide(self, gain: float, was_plain: bool) -> None:
        """Stop, go on, or first see whether a plain EM step agrees that nothing is left."""
        tolerance = self.problem.tol * self.problem.total_weight
        if self._is_confirming and was_plain and gain < tolerance:
            self.converged = True
            return
        settled = aitken_converged(self._climbed, tolerance)
        if not self.problem.accelerate:
            self.converged = settled
        # Accelerated gains are uneven, so one small one may be luck.
        self._is_confirming = settled and self._climbed[-2] - self._climbed[-3] < 2 * tolerance
        self._proposals = self._propose(self.state, plain=self._is_confirming)

    def _propose(self, state: EMState, plain: bool = False) -> Iterator[Proposal]:
        problem, parameters, statistics = self.problem, state.parameters, state.statistics
        stepped, smoothing = problem.maximize(state)

        def em_step() -> Parameters:
            return problem.with_new_laws(stepped, statistics)

        if problem.accelerate and not plain:
            expand = problem.searches_shapes
            bold = expanded_step(problem, state, stepped, self._radius) if expand else em_step()
            self._anderson.record(parameters, bold)
            if (extrapolated := self._anderson.propose()) is not None:
                extrapolated = problem.holding(extrapolated, bold)
                yield Proposal(extrapolated, smoothing, self._anderson.judge)
            if expand:
                yield Proposal(bold, smoothing, self._judge_expansion)
        yield Proposal(em_step(), smoothing)
        if problem.has_free_law:
            # A law that climbed the likelihood did so with μ, α and Σ held; both moves together
            # can overshoot, but neither can alone.
            yield Proposal(stepped, smoothing)
            yield Proposal(problem.with_new_laws(parameters, statistics), smoothing)

    def _judge_expansion(self, accepted: bool) -> None:
        self._radius = min(2 * self._radius, LONGEST_MOVE) if accepted else self._radius / 3
