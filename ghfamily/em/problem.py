"""One optimization problem: data, model and objective. Its steps are pure functions."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.data.dataset import ArrayData, Dataset
from ghfamily.data.survey import Survey
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.em.e_step import EStep
from ghfamily.em.m_step import update_normal_part
from ghfamily.em.safeguards import Safeguards
from ghfamily.em.statistics import Statistics
from ghfamily.exceptions import FitError
from ghfamily.mixing import MixingDistribution, PointMass

# Rows of rare patterns enter a profile one by one; above this, that costs more than it gains.
_MOST_LOOSE_ROWS = 3000


@attrs.frozen(eq=False)
class Point:
    """Parameters, with the result of an E-step at them."""

    parameters: Parameters
    statistics: Statistics
    objective: float


@attrs.frozen(eq=False, kw_only=True)
class Problem:
    """What is maximized, and how.

    `data` are the rows to fit, which may be a sample of those that `survey` describes. `law` is
    the starting law, and `allowed` is as in `EStep`.
    """

    data: Dataset
    total_weight: float
    survey: Survey
    n_components: int
    law: MixingDistribution
    symmetric: bool
    structure: Structure
    safeguards: Safeguards
    tol: float
    accelerate: bool
    allowed: Array | None = None

    def replace(self, **changes: Any) -> Self:
        """A copy with other fields."""
        return attrs.evolve(self, **changes)

    def guarded(self, **changes: Any) -> Self:
        """A copy with other constants in its safeguards."""
        return self.replace(safeguards=attrs.evolve(self.safeguards, **changes))

    @cached_property
    def searches_shapes(self) -> bool:
        """Whether acceleration moves the laws by Newton steps on the profile."""
        lower, upper = self.law.support()
        affordable = self.survey.n_incomplete <= _MOST_LOOSE_ROWS or self._needs_profile
        return self.accelerate and lower < upper and affordable

    @cached_property
    def _needs_profile(self) -> bool:
        return self.law.n_parameters > 0 and type(self.law).update is MixingDistribution.update

    def e_step(self, parameters: Parameters) -> EStep:
        """The function that takes a block to its statistics."""
        evaluator = Evaluator(parameters, self.safeguards.blur(parameters), self.survey.extent)
        # A user's own update may want the profile, unless there is too much of it.
        wanted = self.law.n_parameters > 0 and self.survey.n_incomplete <= _MOST_LOOSE_ROWS
        wanted = wanted or self.searches_shapes or self._needs_profile
        return EStep(evaluator, self.allowed, with_profile=wanted)

    def evaluate(self, parameters: Parameters) -> Point:
        """The E-step over all rows."""
        try:
            e_step = self.e_step(parameters)
            if isinstance(self.data, ArrayData) and len(self.data.rows) > self.data.blocking.size:
                e_step.evaluator.table((), parameters.rho[:, None])  # once, not in each thread
            statistics = self.data.sum(e_step)
            penalty = self.safeguards.penalty(parameters, statistics.count)
        except np.linalg.LinAlgError:
            raise FitError("a component's scale matrix became singular") from None
        objective = statistics.log_likelihood - penalty
        if not np.isfinite(objective + statistics.zz_over_y.sum()):
            raise FitError("the likelihood is not finite")
        return Point(parameters, statistics, objective)

    def maximize(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        """The M-step for everything but the laws."""
        return update_normal_part(
            parameters, statistics, self.structure, self.safeguards, self.symmetric
        )

    def start_from(self, labels: Array, data: Dataset | None = None) -> Parameters:
        """The means and covariances of a partition of `data`, with no skewness."""
        labelled = (self.data if data is None else data).with_labels(labels)
        G, centre = self.n_components, self.survey.centre
        frame = Parameters(
            weights=np.full(G, 1 / G),
            locations=np.tile(centre, (G, 1)),
            scales=np.tile(np.diag(self.survey.reach**2 / 3), (G, 1, 1)),
            skewness=np.zeros((G, centre.size)),
            laws=(PointMass(),) * G,
        )
        # Missing cells are filled from the frame, so it takes a few passes to forget it.
        for _ in range(4 if self.survey.n_incomplete else 1):
            sums = labelled.sum(EStep(Evaluator(frame, extent=self.survey.extent), None, True))
            frame = update_normal_part(
                frame, sums, self.structure, self.safeguards, True, from_scratch=True
            )
        return attrs.evolve(frame, laws=(self.law,) * G)
