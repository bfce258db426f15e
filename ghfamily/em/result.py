"""From a finished run to the model that a user sees, and to what they should be told about it."""

import re
from functools import cached_property

import attrs
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.columns import Names, describe_columns
from ghfamily.data.dataset import Dataset
from ghfamily.data.rows import Rows
from ghfamily.data.screening import THINNEST, Screen
from ghfamily.density import rowwise
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.base import parameters_of
from ghfamily.distributions.mixture import MixtureDistribution, mixture_of
from ghfamily.em.censoring import CensoredCounts
from ghfamily.em.degeneracy import count_shapeless, find_cusp, find_empty, find_tied, step_off_poles
from ghfamily.em.driver import Run
from ghfamily.em.evidence import complexity
from ghfamily.em.problem import Problem
from ghfamily.em.scoring import TieAllowance, Totals, total
from ghfamily.exceptions import DataWarning, DegenerateFitWarning
from ghfamily.messages import Note
from ghfamily.parts.composition import NO_PARTS, Parts
from ghfamily.parts.fixed import Fixed
from ghfamily.parts.noise import NoiseComponent


@attrs.frozen(eq=False)
class FitResult:
    """Everything that a fit leaves behind.

    `all_parameters` has the weights and the components on all columns, in the form that users see.
    The model itself is `parameters`, which has the `parts` too, and only the columns that it reads.
    """

    all_parameters: Parameters
    schema: Schema
    totals: Totals
    history: list[float]
    converged: bool
    degeneracy: str | None
    seen: float  # the weight of all rows that the model has learnt from
    screen: Screen
    allowance: TieAllowance | None
    tied: Array  # (G, p): the columns in which a component sits on one value
    peak: Array | None  # (G,): the smoothing against spikes, from which a later run goes on
    parts: Parts = NO_PARTS
    # Older files lack these.
    screened: Array | None = None  # (k, 2): the row and the column of each cell set aside
    prior_strengths: dict[str, Array] | None = None  # each (G,)
    evidence: float | None = None  # its logarithm
    effective_parameters: float | None = None
    unit: float = 1.0  # the weight of one observation
    censoring: CensoredCounts = attrs.field(factory=CensoredCounts)
    n_shapeless: int = 0  # components with too few rows for a shape; it is not saved

    @classmethod
    def of(
        cls,
        run: Run,
        data: Dataset,
        screen: Screen,
        screened: Array,
        screened_share: float,
        schema: Schema,
        has_ties: bool,
    ) -> "FitResult":
        """Evaluate the model of a run afresh, on all the rows as they were given."""
        problem, state = run.problem, run.state
        parameters = step_off_poles(state, problem.fixed.mask("locations"))
        parameters = standard_form(parameters, problem)
        if not problem.fixed.holds_any("weights"):
            parameters = parameters.with_more_noise(screened_share)
        all_parameters, allowance = with_all_columns(parameters, screen), None
        tied = np.zeros(all_parameters.locations.shape, bool)
        if problem.priors is not None and state.smoothing is not None:
            tied[:, slice(None) if screen.kept is None else screen.kept] = find_tied(problem, state)
            if has_ties:
                allowance = TieAllowance.of(state.smoothing.peak, problem.summary.centre.size)
        totals = total(data, parameters, screen, allowance, problem.allowed)
        occam = complexity(problem, state)
        return cls(
            all_parameters=all_parameters,
            schema=schema,
            totals=totals,
            history=list(run.history),
            converged=run.converged,
            degeneracy=_degeneracy(run),
            seen=problem.total_weight,
            screen=screen,
            allowance=allowance,
            tied=tied,
            peak=None if state.smoothing is None else state.smoothing.peak,
            parts=parameters.parts,
            screened=screened,
            prior_strengths=problem.strengths(state),
            evidence=occam and totals.fair_log_likelihood - occam.cost,
            effective_parameters=occam and occam.effective_parameters,
            unit=problem.summary.unit,
            censoring=CensoredCounts.of(problem, state, screen, len(tied.T)),
            n_shapeless=count_shapeless(problem, state),
        )

    @classmethod
    def given(cls, distribution: MixtureDistribution) -> "FitResult":
        """The result for a model that has seen no rows."""
        model = parameters_of(distribution)
        return cls(
            all_parameters=model,
            schema=Schema(distribution.columns, distribution.dimension),
            totals=Totals(0, 0, 0, 0),
            history=[],
            converged=False,
            degeneracy=None,
            seen=0.0,
            screen=Screen(),
            allowance=None,
            tied=np.zeros(model.locations.shape, bool),
            peak=None,
            screened=np.empty((0, 2), int),
            prior_strengths={},
        )

    @property
    def columns(self) -> Names:
        """The names of the continuous columns."""
        return self.schema.continuous_names

    @property
    def n_columns(self) -> int:
        """p, the number of continuous columns, with the redundant ones."""
        return self.all_parameters.locations.shape[1]

    @cached_property
    def distribution(self) -> MixtureDistribution:
        """The users' view of `all_parameters`. Its risk figures say what they leave out."""
        caveat = "; ".join(self.schema.caveats() + self._screen_caveats())
        return mixture_of(self.all_parameters, self.columns, caveat)

    def _screen_caveats(self) -> list[str]:
        if self.screen.limits is None:
            return []
        (limited,) = np.nonzero(np.isfinite(self.screen.limits).any(axis=0))
        names = describe_columns(self.columns, self.n_columns)
        caveat = (
            f"the fit set aside far values of {', '.join(names[j] for j in limited[:5])}"
            f"{', ...' * (len(limited) > 5)} (see screened_), so this figure leaves them out. If "
            "they are real, fit with screen=False"
        )
        return [caveat]

    @cached_property
    def parameters(self) -> Parameters:
        """The whole model, on the columns that it reads."""
        kept = self.screen.kept
        model = self.all_parameters if kept is None else self.all_parameters.marginal(kept)
        return attrs.evolve(model, parts=self.parts)

    @cached_property
    def on_all_columns(self) -> Parameters:
        """The model with its redundant columns, and without any noise."""
        return attrs.evolve(self.all_parameters, parts=self.parts.extended(self.screen))

    def parts_for_start(self, fixed: Fixed) -> Parts:
        """The parts on all columns, for another fit. Its noise begins afresh unless it is held."""
        parts, noise = self.on_all_columns.parts, self.parts.noise
        if not (isinstance(noise, NoiseComponent) and fixed.holds_any("weights")):
            return parts
        unit_box = np.outer([0, 1], np.ones(self.n_columns))  # the other fit has its own box
        return Parts([*parts, attrs.evolve(noise, box=unit_box)])

    @property
    def of_columns_read(self) -> MixtureDistribution:
        """The distribution without its redundant columns."""
        kept = self.screen.kept
        return self.distribution if kept is None else self.distribution.marginal(kept.tolist())

    @property
    def screen_to_classify(self) -> Screen:
        """The screen for assigning rows.

        An outlying cell does not decide a row's component, but it does make the row noise.
        """
        return attrs.evolve(self.screen, limits=None) if self.parts.noise.n_groups else self.screen

    def draw(self, size: int, rng: np.random.Generator) -> Rows:
        """Rows with all columns, labelled by their components, at stand-ins for any covariates."""
        if not self.parts.members:
            return rowwise.draw_rows(self.all_parameters, size, {}, rng)
        covariates: dict[str, Array] = {}
        for part in self.parts:
            covariates.update(part.draw_covariates(size, rng))
        rows = rowwise.draw_rows(self.parameters, size, covariates, rng)
        return attrs.evolve(rows, values=self.screen.restore(rows.values))

    def draw_as_read(self, size: int, rng: np.random.Generator) -> Rows:
        """As `draw`, with NaN among the continuous values where a cell is an exact zero."""
        rows = self.draw(size, rng)
        is_zero = self.schema.zero_cells(rows.auxiliary, self.columns)
        return attrs.evolve(rows, values=np.where(is_zero, np.nan, rows.values))

    def totals_on(self, data: Dataset) -> Totals:
        """The totals on other rows."""
        return total(data, self.parameters, self.screen, self.allowance)

    def reordered(self, order: Array) -> "FitResult":
        """Component ``order[g]`` becomes component g."""
        allowance, new = self.allowance, np.argsort(order)
        return attrs.evolve(
            self,
            all_parameters=self.all_parameters.reordered(order),
            degeneracy=self.degeneracy
            and re.sub(r"(?<=component )\d+", lambda g: str(new[int(g[0])]), self.degeneracy),
            allowance=allowance and allowance._replace(radii=allowance.radii[order]),
            tied=self.tied[order],
            censoring=self.censoring.take(order),
            parts=self.parts.take(order),
            peak=None if self.peak is None else self.peak[order],
            prior_strengths=self.prior_strengths
            and {name: values[order] for name, values in self.prior_strengths.items()},
        )

    def describe_tied(self) -> list[str]:
        """A line for each component that sits on tied values."""
        names = np.array(describe_columns(self.columns, self.tied.shape[1]))
        return [
            f"component {g} sits on tied values in {', '.join(names[mask][:5])}"
            + ", ..." * int(mask.sum() > 5)
            for g, mask in enumerate(self.tied)
            if mask.any()
        ]

    def describe_unidentified(self) -> list[str]:
        """What censoring has left unknown, if anything."""
        return self.censoring.unidentified(
            [self.schema.describe(j) for j in self.schema.continuous]
        )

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
        if self.n_shapeless and not self.degeneracy:
            message = (
                f"{self.n_shapeless} of the {len(self.tied)} components have too few rows to "
                "estimate a scale matrix from; use fewer components"
            )
            notes.append(Note(DataWarning, message))
        if self.allowance is None and (tied := self.describe_tied()):  # else ties are reported
            message = f"{'; '.join(tied[:3])}. Its variance there is set by the data's rounding"
            notes.append(Note(DataWarning, message))
        return notes + [Note(DataWarning, line) for line in self.describe_unidentified()]


def standard_form(parameters: Parameters, problem: Problem) -> Parameters:
    """The parameters as users see them, with the laws and Σ in their standard forms."""
    parameters = with_standard_laws(parameters, problem)
    return attrs.evolve(parameters, scales=problem.structure.standard(parameters.scales))


def with_standard_laws(parameters: Parameters, problem: Problem) -> Parameters:
    """Put each law in its standard form, unless that would undo equal volumes."""
    if problem.structure.has_free_volumes or problem.n_components == 1:
        return parameters.rescaled([law.standard_form() for law in parameters.laws])
    return parameters


def with_all_columns(parameters: Parameters, screen: Screen) -> Parameters:
    """The weights and the components, with the redundant columns put back.

    Those get the least variance that keeps Σ regular.
    """
    parameters = attrs.evolve(parameters, parts=NO_PARTS)
    if screen.kept is None or screen.relation is None:
        return parameters
    shift, slopes = screen.relation[:, 0], screen.relation[:, 1:]
    sizes = attrs.evolve(screen, relation=screen.relation**2).spread_out(
        parameters.scales.diagonals
    )
    least = 10 * THINNEST * np.where(sizes > 0, sizes, np.where(shift, shift**2, 1.0))
    least[:, screen.kept] = 0
    return attrs.evolve(
        parameters,
        locations=screen.restore(parameters.locations),
        scales=parameters.scales.extended(screen.kept, slopes, least),
        skewness=screen.spread_out(parameters.skewness),
    )


def _degeneracy(run: Run) -> str | None:
    advice = "; regularization='auto' prevents this" if run.problem.priors is None else ""
    if run.failure:
        return run.failure + advice
    if (held := find_cusp(run.problem, run.state)) is not None:
        return (
            f"the location of component {held} is stuck on a row, at a cusp of the density{advice}"
        )
    if (empty := find_empty(run.problem, run.state)) is not None:
        return f"component {empty} holds next to no rows: outliers, or one component too many"
    return None
