"""Variational Bayes as one more objective for the same E-step, statistics and driver.

Averaged over the posterior, the log density of a row and its Y is that at the posterior's centres,
with pV₁₁ added to δ, pV₂₂ added to ρ, and a constant. So the joint factor for a row's component and
its Y is an ordinary E-step, for any law. The bound is that E-step's log-likelihood less the
posterior's divergence from the prior.
"""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense, outer
from ghfamily.density.evaluate import UNKNOWN_RANGE, DistanceRange, Evaluator
from ghfamily.density.lookup import log_typical
from ghfamily.density.parameters import Parameters
from ghfamily.em.conjugate import ConjugatePrior, Uncertainty
from ghfamily.em.m_step import Regression, regress
from ghfamily.em.priors import Pseudodata
from ghfamily.em.problem import EMState, Problem, Trial
from ghfamily.em.smoothing import Smoothing
from ghfamily.em.statistics import Statistics
from ghfamily.parts.base import UpdateContext
from ghfamily.parts.composition import Parts

# In rows that have a typical Y: the prior on α, and the most that the one on μ may weigh.
_SKEWNESS_ROWS, _MOST_LOCATION_ROWS = 1.0, 1.0
ROWS_FOR_CORRELATIONS = 3  # for each column; with fewer, Ψ₀ is diagonal


@attrs.frozen(eq=False)
class VariationalSmoothing(Smoothing):
    """What an E-step needs beside the centres: the smoothing, and the posterior's width."""

    uncertainty: Uncertainty


def uncertainty_of(state: EMState) -> Uncertainty:
    """The width of the posterior at a state of a `VariationalProblem`."""
    assert isinstance(state.smoothing, VariationalSmoothing)
    return state.smoothing.uncertainty


@attrs.frozen(eq=False, kw_only=True, slots=False)
class VariationalProblem(Problem):
    """The evidence lower bound. Its prior is learnt, beginning at `prior`.

    The inherited `priors` serve only to make starts.
    """

    prior: ConjugatePrior

    @classmethod
    def of(cls, problem: Problem, n_places: int, concentration: float) -> Self:
        """The variational problem with a Dirichlet on `n_places` components, some perhaps empty."""
        summary, typical = problem.summary, float(np.exp(log_typical([problem.law])[0]))
        prior = ConjugatePrior(
            concentration=concentration,
            n_places=n_places + problem.parts.noise.n_groups,
            centre=summary.centre,
            precisions=np.array([_MOST_LOCATION_ROWS / typical, _SKEWNESS_ROWS * typical]),
            degrees=summary.centre.size + 1,
            target=np.diag(summary.spread**2) / typical,
        )
        return cls(**attrs.asdict(problem, recurse=False), prior=prior)

    @cached_property
    def fewest_rows(self) -> float:
        return 0.0  # the bound decides

    @cached_property
    def _may_peak(self) -> bool:
        # The uncertainty of μ keeps it off any one row, but not off many copies of one.
        has_copies = len(self.ties.points) or self.ties.usual_copies > 1.999 * self.ties.unit
        return bool(has_copies) and super()._may_peak

    @cached_property
    def _most_location_precision(self) -> float:
        return _MOST_LOCATION_ROWS / float(np.exp(log_typical([self.law])[0]))

    def evaluator(
        self,
        parameters: Parameters,
        smoothing: Smoothing | None,
        delta_range: DistanceRange = UNKNOWN_RANGE,
    ) -> Evaluator:
        if not isinstance(smoothing, VariationalSmoothing):  # a start has no posterior yet
            return super().evaluator(parameters, smoothing, delta_range)
        q, (G, p) = smoothing.uncertainty, parameters.locations.shape
        V, log_weights = p * q.covariances, q.log_weights(parameters)
        # The bound needs the noise's weight exactly, however small it is.
        noise = parameters.parts.noise.with_weight(np.exp(log_weights[-1]), least=1e-300)
        parameters = attrs.evolve(parameters, parts=parameters.parts.replacing(noise))
        offset = log_weights[:G] - np.log(parameters.shares) + q.log_determinant_gaps / 2
        return Evaluator(
            parameters,
            added=smoothing.distances(parameters) + V[:, 0, 0],
            extent=self.summary.extent,
            offset=smoothing.credit(p) + offset - V[:, 0, 1],
            delta_range=delta_range,
            added_rho=V[:, 1, 1],
            effort=self.effort,
        )

    def pseudodata(
        self, parameters: Parameters, sums: Statistics, smoothing: Smoothing | None
    ) -> Pseudodata:
        if not isinstance(smoothing, VariationalSmoothing):
            return Pseudodata()
        prior, unit = smoothing.uncertainty.prior, self.summary.unit
        divergence = smoothing.uncertainty.divergence(parameters) + parameters.parts.penalty()
        offsets, (kappa, tau) = parameters.locations - prior.centre, unit * prior.precisions
        return Pseudodata(
            penalty=unit * (divergence + self._cost_of_columns(parameters, sums)),
            rows=unit * prior.degrees,
            scatter=unit * prior.degrees * smoothing.uncertainty.targets.matrices
            + kappa * outer(offsets, offsets),
            skewness=tau,
        )

    def _cost_of_columns(self, parameters: Parameters, sums: Statistics) -> float:
        """The parameters of the other columns are integrated out, as in the evidence."""
        if not (columns := parameters.parts.columns):
            return 0.0
        sums = sums * (1 / self.summary.unit)
        return Parts(columns).evidence_cost(sums.members, sums.noise, sums.parts)

    def with_step(self, state: EMState) -> EMState:
        return state  # the posterior needs a regression of its own

    def strengths(self, state: EMState) -> dict[str, Array]:
        prior, ones = uncertainty_of(state).prior, np.ones(self.n_components)
        typical, (kappa, tau) = np.exp(state.parameters.log_typical_y), prior.precisions
        strengths = {"scales": prior.degrees * ones, "locations": kappa * typical}
        return strengths if self.symmetric else strengths | {"skewness": tau / typical}

    def gain(self, before: EMState, after: Trial) -> float:
        """The cost of the other columns is held as it was, since the M-step does not heed it."""
        held, new = (self._cost_of_columns(s.parameters, s.statistics) for s in (before, after))
        prior = self.pseudodata(after.parameters, after.statistics, after.smoothing)
        penalty = prior.penalty + self.summary.unit * (held - new)
        return self.credited_log_likelihood(before, after) - penalty - before.objective

    def begin(self, start: Parameters) -> EMState:
        """An ordinary E-step at the start gives the first posterior."""
        return self.evaluate(*self.maximize(super().begin(start)))

    def maximize(self, state: EMState) -> tuple[Parameters, VariationalSmoothing]:
        """The prior's own parameters, then the posterior that is best under them."""
        old, prior, sums = state.parameters, self.prior, state.statistics * (1 / self.summary.unit)
        if isinstance(state.smoothing, VariationalSmoothing):
            spreads = state.smoothing.uncertainty.location_spreads(old)
            prior = state.smoothing.uncertainty.prior
            prior = prior.for_locations(spreads, self._most_location_precision)
        regression, covariances = self._regress(old, sums, prior)
        smoothing = self.next_smoothing(
            state, regression._replace(scatter=self._own_scatter(state))
        )
        assert smoothing is not None
        scatter = regression.scatter + sums.inverse_y[:, None, None] * smoothing.covariances
        few_rows = len(self.summary.sample) < ROWS_FOR_CORRELATIONS * prior.centre.size
        prior, targets = prior.for_scatter(scatter, sums.count, diagonal=few_rows)
        degrees = (prior.degrees + sums.count)[:, None, None]
        scales = (prior.degrees * targets.matrices + scatter) / degrees

        weights, noise = sums.members + prior.concentration, sums.noise + prior.concentration
        context = UpdateContext(weights, noise, 1.0, self.summary)
        new = Parameters(
            weights / weights.sum(),
            regression.locations,
            Dense((scales + scales.mT) / 2),
            regression.skewness,
            old.laws,
            old.parts.updated(sums.parts, context).replacing(regression.location),
        )
        total = sums.weight + prior.n_places * prior.concentration
        uncertainty = Uncertainty(prior, targets, total, sums.count, covariances)
        return new, VariationalSmoothing(
            smoothing.covariances, smoothing.peak, smoothing.offset, uncertainty
        )

    def _own_scatter(self, state: EMState) -> Array:
        """The rows' scatter without the prior's, which would hide that they are tied."""
        tau = self.summary.unit * self.prior.precisions[1]
        return regress(state.parameters, state.statistics, tau, self.symmetric).scatter

    def _regress(
        self, old: Parameters, sums: Statistics, prior: ConjugatePrior
    ) -> tuple[Regression, Array]:
        """The centres of μ and α, and V. The prior on μ is a row at m₀ with no count."""
        (kappa, tau), z = prior.precisions, old.scales.whitened(prior.centre - old.locations)
        sums = attrs.evolve(
            sums,
            inverse_y=sums.inverse_y + kappa,
            z_over_y=sums.z_over_y + kappa * z,
            zz_over_y=sums.zz_over_y + kappa * outer(z, z),
        )
        n, a, b = sums.count, sums.y + tau, sums.inverse_y
        if self.symmetric:
            covariances = np.array([[1 / b, 0 * b], [0 * b, 0 * b]])
        else:
            covariances = np.array([[a, -n], [-n, b]]) / np.maximum(a * b - n * n, 1e-14 * n * n)
        return regress(old, sums, tau, self.symmetric), covariances.transpose(2, 0, 1)
