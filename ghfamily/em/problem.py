"""One optimization problem: data, model and objective. Its steps are pure functions."""

from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.covariance.cholesky import singular_as_fit_error
from ghfamily.data.dataset import ArrayData, Dataset
from ghfamily.data.summary import DataSummary
from ghfamily.data.ties import Ties
from ghfamily.density.censored_integrals import FOR_FITS, Effort
from ghfamily.density.evaluate import TABLE_FROM, UNKNOWN_RANGE, DistanceRange, Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.em.e_step import EStep
from ghfamily.em.m_step import (
    Regression,
    regress,
    update_laws,
    update_scales,
    update_standardized_laws,
)
from ghfamily.em.priors import Priors, Pseudodata
from ghfamily.em.shrinkage import Shrinkage
from ghfamily.em.smoothing import (
    PEAK_ROWS,
    Smoothing,
    against_peaks,
    for_slopes,
    rows_spent,
    shortfall,
)
from ghfamily.em.statistics import Statistics
from ghfamily.exceptions import FitError
from ghfamily.mixing import MixingDistribution
from ghfamily.mixing.base import has_pole
from ghfamily.parts.base import UpdateContext
from ghfamily.parts.composition import NO_PARTS, Parts
from ghfamily.parts.fixed import NOTHING_FIXED, Fixed

# Rows of rare patterns enter a profile one by one; above this, that costs more than it gains.
_MOST_UNBINNED_ROWS = 3000
_MOST_RESUME_PASSES = 10
_ROUGH = 0.05  # in the objective: odds between two models change by 5% at most


def count_parameters(
    structure: Structure,
    law: MixingDistribution,
    symmetric: bool,
    fixed: Fixed,
    G: int,
    p: int,
) -> int:
    """The number of free parameters in the weights and the components, without any part's."""
    n_free = partial(fixed.n_free, n_components=G)
    return (
        max(n_free("weights") - 1, 0)
        + n_free("locations") * p
        + n_free("skewness") * p * (not symmetric)
        + (structure.n_parameters(n_free("scales"), p) if n_free("scales") else 0)
        + n_free("mixing") * law.n_parameters
    )


class PendingStep(NamedTuple):
    """The first half of an M-step, which the objective needs. Its scatter is smoothed."""

    regression: Regression
    smoothing: Smoothing | None
    shrinkage: Shrinkage | None


@attrs.frozen(eq=False)
class Trial:
    """Parameters, with the result of an E-step at them under `smoothing`."""

    parameters: Parameters
    statistics: Statistics
    smoothing: Smoothing | None


@attrs.frozen(eq=False)
class EMState(Trial):
    """A trial with the priors that are learnt from it, and the objective under those."""

    prior: Pseudodata
    objective: float
    step: PendingStep | None = None


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Problem:
    """The objective of one model on one set of rows, with the steps of EM that raise it.

    Attributes
    ----------
    data, total_weight : Dataset, float
        The rows to fit, which may be a sample of those that `summary` describes.
    law : MixingDistribution
        The law that each component starts from.
    priors : Priors or None
        Without them, the objective is the log-likelihood.
    parts : Parts
        The initial value of each part of the model.
    allowed : bool (K, G), optional
        The components that a row of each class may belong to.
    fixed : Fixed
        The parameters that keep the values of the start.
    chooses_factors : bool
        Whether the structure's number of factors is only the first to try.
    restarts : bool
        Whether a component that has emptied is started again.
    """

    effort: ClassVar[Effort] = FOR_FITS

    data: Dataset
    total_weight: float
    summary: DataSummary
    n_components: int
    law: MixingDistribution
    symmetric: bool
    structure: Structure
    priors: Priors | None
    ties: Ties
    reg_covar: Array
    tol: float
    accelerate: bool
    parts: Parts = NO_PARTS
    allowed: Array | None = None
    fixed: Fixed = NOTHING_FIXED
    chooses_factors: bool = False
    restarts: bool = False

    def replace(self, **changes: Any) -> Self:
        """A copy with other fields."""
        return attrs.evolve(self, **changes)

    def roughly(self) -> Self:
        """The same problem, with a tolerance that is enough to rank its fit among others."""
        return self.replace(tol=max(self.tol, _ROUGH * self.summary.unit / self.total_weight))

    def resized(self, n_components: int, n_factors: int | None = None) -> Self:
        """The same model with another number of components, and perhaps of factors."""
        summary, structure = self.summary, self.structure
        structure = structure if n_factors is None else structure.with_factors(n_factors)
        priors = self.priors and Priors.of(structure, n_components, summary.centre.size, summary)
        return self.replace(n_components=n_components, structure=structure, priors=priors)

    @cached_property
    def searches_shapes(self) -> bool:
        """Whether acceleration moves the laws by Newton steps on the profile."""
        lower, upper = self.law.support()
        affordable = self.summary.n_incomplete <= _MOST_UNBINNED_ROWS or self._needs_profile
        is_free = not self.fixed.holds_any("scales", "skewness", "mixing")  # the step moves all
        return self.accelerate and lower < upper and affordable and is_free

    @cached_property
    def _needs_profile(self) -> bool:
        is_numerical = type(self.law).update is MixingDistribution.update
        return self.has_free_law and (is_numerical or self._holds_standard_form)

    @cached_property
    def _holds_standard_form(self) -> bool:
        """Whether α or Σ is held, under a law whose standard form is not the one that is fitted.

        A new law then changes the scale of Y, which the held values must make up for.
        """
        is_standardized = self.structure.has_free_volumes or self.n_components == 1
        is_held = self.fixed.holds_any("scales", "skewness")
        return is_held and is_standardized and self.law.standard_form()[0] != self.law

    @cached_property
    def is_rigid(self) -> Array:
        """Mask of the components that can neither move nor shrink, and so cannot degenerate."""
        return self.fixed.mask("locations") & self.fixed.mask("scales")

    @cached_property
    def has_free_law(self) -> bool:
        """Whether the laws have anything to estimate."""
        return self.law.n_parameters > 0 and not self.fixed.holds_all("mixing")

    @cached_property
    def fewest_rows(self) -> float:
        """The rows that a component needs for a shape. Each slope or own factor takes one more."""
        own_factors = self.structure.is_separate * (self.structure.n_factors or 0)
        return 2.5 + own_factors + self.parts.location.n_slopes

    def rows_for(self, count: Array) -> Array:
        """How many of all the data's rows these weights stand for, if only a sample is fitted."""
        return count * (self.summary.total_weight / self.total_weight / self.summary.unit)

    @cached_property
    def component_size(self) -> int:
        """The parameters that one more component has in its weight, location, matrix and parts."""
        count, p = self.structure.n_parameters, self.summary.centre.size
        return 1 + p + count(2, p) - count(1, p) + self.parts.component_size

    @cached_property
    def _may_peak(self) -> bool:
        return self.law.n_parameters > 0 or has_pole(self.law, self.summary.centre.size + 2)

    def evaluator(
        self,
        parameters: Parameters,
        smoothing: Smoothing | None,
        delta_range: DistanceRange = UNKNOWN_RANGE,
    ) -> Evaluator:
        """The densities that an E-step weighs the rows by. `delta_range` is as in `Evaluator`."""
        # Even the plain algorithm must not divide by δ = 0.
        added, offset = np.full(len(parameters.laws), 1e-30), None
        if smoothing is not None:
            added = added + smoothing.distances(parameters)
            offset = smoothing.credit(parameters.locations.shape[1])
        return Evaluator(
            parameters, added, self.summary.extent, offset, delta_range, effort=self.effort
        )

    def e_step(
        self,
        parameters: Parameters,
        smoothing: Smoothing | None,
        delta_range: DistanceRange = UNKNOWN_RANGE,
    ) -> EStep:
        """The function that takes a block to its statistics."""
        # A user's own update may want the profile, unless there is too much of it.
        wanted = self.has_free_law and self.summary.n_incomplete <= _MOST_UNBINNED_ROWS
        wanted = wanted or self.searches_shapes or self._needs_profile
        evaluator = self.evaluator(parameters, smoothing, delta_range)
        return EStep(evaluator, self.allowed, with_profile=wanted)

    def trial(
        self,
        parameters: Parameters,
        smoothing: Smoothing | None,
        delta_range: DistanceRange = UNKNOWN_RANGE,
    ) -> Trial:
        """The E-step over all rows, which is enough for `gain`. `Evaluator` takes `delta_range`."""
        with singular_as_fit_error():
            e_step = self.e_step(parameters, smoothing, delta_range)
            if (
                isinstance(self.data, ArrayData)
                and len(self.data.rows) > self.data.blocking.size >= TABLE_FROM
            ):
                rho = e_step.evaluator.with_added(parameters.rho[:, None])
                p = parameters.locations.shape[1]
                e_step.evaluator.table(p, rho)  # once, not in each thread
            return Trial(parameters, self.data.sum(e_step), smoothing)

    def adopt(self, trial: Trial) -> EMState:
        """The state from which a run goes on after a trial."""
        with singular_as_fit_error():
            return self.state(trial.parameters, trial.statistics, trial.smoothing)

    def evaluate(self, parameters: Parameters, smoothing: Smoothing | None) -> EMState:
        """The state at some parameters."""
        return self.adopt(self.trial(parameters, smoothing))

    def state(
        self,
        parameters: Parameters,
        sums: Statistics,
        smoothing: Smoothing | None,
    ) -> EMState:
        """The state that an E-step's sums describe.

        Its objective is EM's lower bound on the unsmoothed log-likelihood, less the penalties.
        """
        if self.fixed:  # a held group may be absent from the rows
            sums = sums.with_trace(self.is_rigid)
        if sums.uncounted.any():  # a group's rows may all lack continuous cells
            sums = sums.with_trace()
        if not (sums.count > 1e-10 * sums.count.sum()).all() and np.isfinite(sums.count).all():
            raise FitError(f"component {sums.count.argmin()} was left with no rows")
        bound = sums.log_likelihood
        if smoothing is not None:
            taken = sums.inverse_y * smoothing.distances(parameters) / 2
            credit = smoothing.credit(parameters.locations.shape[1])
            bound += float((taken - sums.count * credit).sum())
        if not np.isfinite(bound + sums.zz_over_y.sum()):
            raise FitError("the likelihood is not finite")
        prior = self.pseudodata(parameters, sums, smoothing)
        return self.with_step(EMState(parameters, sums, smoothing, prior, bound - prior.penalty))

    def with_step(self, state: EMState) -> EMState:
        """Begin the M-step, since the shrinkage of the matrices is estimated from its scatter."""
        old, sums, prior = state.parameters, state.statistics, state.prior
        regression = regress(
            old, sums, prior.skewness, self.symmetric, self.fixed, shifts=prior.shifts
        )
        if (smoothing := self.next_smoothing(state, regression)) is not None:
            added = old.scales.as_scatter(sums.inverse_y[:, None, None] * smoothing.covariances)
            regression = regression._replace(scatter=regression.scatter + added)
        if self.priors is None or self.priors.free is None:
            return attrs.evolve(state, step=PendingStep(regression, smoothing, None))
        assert prior.reference is not None
        shrinkage = self.priors.shrinkage(regression.scatter, prior.reference)
        return attrs.evolve(
            state,
            prior=prior._replace(scatter=prior.scatter + shrinkage.change),
            objective=state.objective - shrinkage.cost(old.scales),
            step=PendingStep(regression, smoothing, shrinkage),
        )

    def pseudodata(
        self, parameters: Parameters, sums: Statistics, smoothing: Smoothing | None
    ) -> Pseudodata:
        """The priors at these parameters."""
        if self.priors is None:
            return Pseudodata()
        return self.priors.at(parameters, self.priors.reference(parameters, sums, self.fixed))

    def strengths(self, state: EMState) -> dict[str, Array]:
        """How many rows each prior that acts at this state is worth, shape (G,)."""
        if self.priors is None or state.prior.reference is None:
            return {}
        strengths, rows = {}, self.priors.informative_rows(state.prior.reference)
        if state.step and state.step.shrinkage:
            shrunk = {"shapes": rows, "correlations": np.full_like(rows, rows.sum())}
            for name, share in state.step.shrinkage.shares.items():
                strengths[name] = shrunk[name] * (share / (1 - share))[:, 0]
        if self.priors.volume_rows:
            strengths["volumes"] = np.full(self.n_components, self.priors.volume_rows)
        if not self.symmetric:  # τ is the precision of so many rows with a typical Y
            ridge = np.ravel(state.prior.skewness) / self.priors.unit
            strengths["skewness"] = ridge / np.exp(state.parameters.log_typical_y)
        if (shifts := state.prior.shifts) is not None:
            typical_y = np.exp(state.parameters.log_typical_y)
            strengths["shifts"] = np.median(shifts.precisions, 1) * typical_y / self.priors.unit
        return strengths

    def credited_log_likelihood(self, before: EMState, after: Trial) -> float:
        """That of `after`, with the whole offset of its smoothing, as EM's guarantee needs it."""
        if (smoothing := after.smoothing) is None:
            return after.statistics.log_likelihood
        withheld = smoothing.offset - smoothing.credit(self.summary.centre.size)
        return after.statistics.log_likelihood + float(before.statistics.count @ withheld)

    def gain(self, before: EMState, after: Trial) -> float:
        """The rise in the objective, with the priors and the smoothing as `before` has set them."""
        # The terms are summed as in the objective, so that a step which stays put gains exactly 0.
        objective = self.credited_log_likelihood(before, after)
        if self.priors is not None and before.prior.reference is not None:
            objective -= self.priors.terms(after.parameters, before.prior.reference)[0]
            if before.step and before.step.shrinkage:
                objective -= before.step.shrinkage.cost(after.parameters.scales)
        return objective - before.objective

    def maximize(self, state: EMState) -> tuple[Parameters, Smoothing | None]:
        """The M-step for everything but the laws, and the smoothing that it assumes."""
        old, sums, prior = state.parameters, state.statistics, state.prior
        assert state.step is not None
        (locations, skewness, scatter, location), smoothing, _ = state.step
        rows, scales = np.maximum(sums.count + prior.rows, sums.count / 2), old.scales
        if not self.fixed.holds_all("scales"):
            scales = update_scales(self.structure.solve, scatter + prior.scatter, rows, scales)
        parts = old.parts.updated(sums.parts, self.update_context(sums)).replacing(location)
        weights = sums.members / sums.members.sum()
        new = Parameters(weights, locations, scales, skewness, old.laws, parts)
        return new.holding(old, self.fixed), smoothing

    def update_context(self, sums: Statistics) -> UpdateContext:
        """What the parts need for their M-steps, beside their own sums."""
        prior_weight = 0.0 if self.priors is None else self.priors.unit
        return UpdateContext(sums.members, sums.noise, prior_weight, self.summary)

    def next_smoothing(self, state: EMState, regression: Regression) -> Smoothing | None:
        """The smoothing for the step from `state` to the result of its regression."""
        old, sums = state.parameters, state.statistics
        smoothing = self._smoothing(old, sums.count, sums.inverse_y, regression.scatter)
        return smoothing and smoothing.balanced(old, sums.inverse_y / sums.count)

    def has_shape(self, sums: Statistics) -> Array:
        """Mask (G,) of the components with enough rows to tell a peak from its own smoothing."""
        return (sums.count > 2 * PEAK_ROWS * self.summary.unit) | (self.priors is None)

    def holding(self, proposal: Parameters, held: Parameters) -> Parameters:
        """A proposal with the fixed parameters exactly as they are `held`."""
        if not self._holds_standard_form:
            return proposal.holding(held, self.fixed)
        # Another law would have another standard form, and so move the held α or Σ.
        masks = {**self.fixed.masks, "mixing": np.ones(len(held.laws), bool)}
        return proposal.holding(held, Fixed(masks))

    def with_new_laws(self, parameters: Parameters, sums: Statistics) -> Parameters:
        """The parameters after the M-step for the laws."""
        if not self.has_free_law:
            return parameters
        laws, is_free = parameters.laws, self.has_shape(sums) & ~self.fixed.mask("mixing")
        if self._holds_standard_form:
            forms = zip(update_standardized_laws(laws, sums), laws, is_free, strict=True)
            return parameters.rescaled([new if free else (old, 1.0) for new, old, free in forms])
        pairs = zip(update_laws(laws, sums), laws, is_free, strict=True)
        return attrs.evolve(
            parameters, laws=tuple(new if free else old for new, old, free in pairs)
        )

    def _smoothing(
        self, old: Parameters, count: Array, inverse_y: Array, scatter: Array
    ) -> Smoothing | None:
        if self.priors is None and not self.reg_covar.any():
            return None
        scales, G = old.scales, len(count)
        covariances = scales.on_axes(self.reg_covar[None].repeat(G, axis=0))
        peak = np.zeros_like(covariances)
        if self.priors is not None:
            slopes = np.zeros_like(covariances)
            if self._may_peak:
                peak = against_peaks(old, count, inverse_y, self.ties)
            if (spent := rows_spent(old, count / self.priors.unit, self.fixed)).any():
                slopes += for_slopes(scales, self.priors.unit * spent, count, inverse_y, peak)
            if self.priors.tempering is not None:
                peak, slopes = map(self.priors.tempering.variances, (peak, slopes))
            covariances += slopes
            spread = scatter * (np.exp(old.log_typical_y) / count)[:, None, None]
            covariances += peak + shortfall(old, spread + scales.as_scatter(covariances), self.ties)
        return Smoothing(covariances, scales.distances(peak), np.zeros(G))

    def begin(self, start: Parameters) -> EMState:
        """The first E-step, smoothed as if every row had a typical Y."""
        start = attrs.evolve(start, parts=start.parts.completed(self.parts, start.weights))
        count = start.shares * self.total_weight
        inverse_y = count / np.exp(start.log_typical_y)
        scatter = start.scales.own_scatter * count[:, None, None]
        smoothing = self._smoothing(start, count, inverse_y, scatter)
        return self.evaluate(start, smoothing and smoothing.balanced(start, inverse_y / count))

    def resume(self, start: Parameters, peak: Array | None = None) -> EMState:
        """The state at the end of an earlier run.

        E-steps repeat until the smoothing is as it was.
        """
        start = attrs.evolve(start, scales=self.structure.stored(start.scales))
        if peak is None or self.priors is None:
            state = self.begin(start)
        else:
            noise = start.scales.noise
            covariances = (peak / start.scales.distances(noise))[:, None, None] * noise
            state = self.evaluate(start, Smoothing(covariances, peak, np.zeros_like(peak)))
        for _ in range(0 if state.smoothing is None else _MOST_RESUME_PASSES):
            before, state = state, self.evaluate(start, self.maximize(state)[1])
            if abs(state.objective - before.objective) < 1e-8 * self.total_weight:
                break
        return state
