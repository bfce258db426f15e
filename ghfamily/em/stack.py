"""Many simple mixtures as one problem, so that one iteration advances them all.

On a few hundred rows an iteration is mostly the overhead of small array operations, which a stack
pays once.
"""

from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.censored_integrals import FOR_PILOTS
from ghfamily.density.parameters import Parameters
from ghfamily.em.priors import Priors, Pseudodata
from ghfamily.em.problem import EMState, Problem, Trial
from ghfamily.em.smoothing import Smoothing
from ghfamily.em.starts import from_sums
from ghfamily.em.statistics import Statistics
from ghfamily.mixing import MixingDistribution
from ghfamily.parts.base import Entry


@attrs.frozen(eq=False, kw_only=True, slots=False)
class StackedProblem(Problem):
    """Symmetric mixtures with one fixed law, whose matrices have the fixed shrinkage of a start.

    `n_components` is the size of each. A run ends when no mixture's likelihood still moves.
    """

    effort = FOR_PILOTS

    @classmethod
    def of(cls, problem: Problem, law: MixingDistribution, tol: float, shrinkage: float) -> Self:
        """On the problem's data and structure, with this share of a start's shrinkage."""
        summary = problem.summary
        priors = Priors.of(problem.structure, problem.n_components, summary.centre.size, summary)
        priors = attrs.evolve(priors, first_rows=priors.first_rows * shrinkage)
        simple = problem.replace(law=law, symmetric=True, priors=priors, tol=tol, accelerate=False)
        simple = simple.replace(parts=problem.parts.up_to(Entry.PILOT))
        return cls(**attrs.asdict(simple, recurse=False))

    def begin(self, start: Parameters) -> EMState:
        return self.evaluate(start, None)

    def state(
        self,
        parameters: Parameters,
        sums: Statistics,
        smoothing: Smoothing | None,
    ) -> EMState:
        return EMState(parameters, sums.with_trace(), None, Pseudodata(), sums.log_likelihood)

    def gain(self, before: EMState, after: Trial) -> float:
        changes: Array = after.statistics.log_likelihoods - before.statistics.log_likelihoods
        return float(np.abs(changes).max())

    def maximize(self, state: EMState) -> tuple[Parameters, Smoothing | None]:
        return from_sums(self, state.parameters, state.statistics), None
