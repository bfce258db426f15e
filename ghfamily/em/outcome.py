"""From a finished run to the model that a user sees, and to what they should be told about it."""

from typing import NamedTuple

import attrs
from sklearn.exceptions import ConvergenceWarning

from ghfamily.data.columns import Names, describe_columns
from ghfamily.data.dataset import Dataset
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.base import parameters_of
from ghfamily.distributions.mixture import MixtureDistribution, mixture_of
from ghfamily.em.degeneracy import find_collapse, find_empty, step_off_poles
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.em.scoring import Totals, total
from ghfamily.em.ties import Ties
from ghfamily.exceptions import DataWarning, DegenerateFitWarning


class Note(NamedTuple):
    """A warning that has not been raised yet."""

    category: type[Warning]
    message: str


@attrs.frozen(eq=False)
class Outcome:
    """Everything that a fit leaves behind."""

    distribution: MixtureDistribution
    totals: Totals
    history: list[float]
    converged: bool
    degeneracy: str | None
    ties: Ties
    stiffness: float
    seen: float  # the weight of all rows that the model has learnt from

    @classmethod
    def of(cls, run: Run, data: Dataset, columns: Names) -> "Outcome":
        """Evaluate the model of a run afresh, on all the rows."""
        problem, guards = run.problem, run.problem.safeguards
        distribution = to_distribution(step_off_poles(problem, run.point), problem, columns)
        return cls(
            distribution=distribution,
            totals=total(data, parameters_of(distribution), guards.ties, problem.allowed),
            history=list(run.history),
            converged=run.converged,
            degeneracy=_degeneracy(run, columns),
            ties=guards.ties,
            stiffness=guards.stiffness,
            seen=problem.total_weight,
        )

    @property
    def parameters(self) -> Parameters:
        """The distribution's, stacked."""
        return parameters_of(self.distribution)

    def notes(self, tol: float) -> list[Note]:
        """The warnings that this result deserves."""
        notes = []
        if self.degeneracy:
            message = (
                f"the fit is degenerate: {self.degeneracy}. Its likelihood is not to be trusted"
            )
            notes.append(Note(DegenerateFitWarning, message))
        elif not self.converged and tol > 0:
            message = (
                f"EM did not converge in {len(self.history)} iterations; raise max_iter or tol"
            )
            notes.append(Note(ConvergenceWarning, message))
        if self.stiffness:
            message = (
                "a component was collapsing onto tied values (duplicates, or a column clipped at a "
                "limit), so the scale matrices were pulled more strongly towards each other"
            )
            notes.append(Note(DataWarning, message))
        return notes


def to_distribution(
    parameters: Parameters, problem: Problem, columns: Names
) -> MixtureDistribution:
    """Put each law in its standard form, unless that would undo equal volumes."""
    if problem.structure.volume == "V" or problem.n_components == 1:
        parameters = parameters.rescaled([law.standard_form() for law in parameters.laws])
    return mixture_of(parameters, columns)


def _degeneracy(run: Run, columns: Names) -> str | None:
    if run.failure:
        advice = "" if run.problem.safeguards.are_on else "; regularization='auto' prevents this"
        return run.failure + advice
    if collapse := find_collapse(run.problem, run.point):
        column = describe_columns(columns, run.problem.survey.centre.size)[collapse.column]
        return f"component {collapse.component} collapsed onto tied values in {column}"
    if (empty := find_empty(run.problem, run.point)) is not None:
        return f"component {empty} holds next to no rows: outliers, or one component too many"
    return None
