"""A fitted mixture of regressions: its coefficients, and what it says of y at given covariates."""

from typing import Any

import attrs
import numpy as np
from scipy.special import logsumexp

from ghfamily.common import Array
from ghfamily.data.covariates import stored
from ghfamily.data.design import Design
from ghfamily.data.rows import Rows
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import tails
from ghfamily.distributions.moments import component_means
from ghfamily.fitting.estimation_error import EstimationError
from ghfamily.parts.composition import NO_PARTS
from ghfamily.parts.location import RegressedLocation
from ghfamily.parts.weights import GatedWeights


@attrs.frozen(eq=False)
class Conditional:
    """The distribution of y given the covariates, from a model as `FitResult.on_all_columns`."""

    model: Parameters

    def coefficients(self, design: Design) -> dict[str, Array]:
        """The coefficients in the units of X. The first component is the reference of the gates."""
        model, location, weights = self.model, self.model.parts.location, self.model.parts.weights
        slopes = np.empty((*model.locations.shape, 0))
        if isinstance(location, RegressedLocation):
            slopes = location.coefficients
        gates = np.log(model.weights)[:, None]
        if isinstance(weights, GatedWeights):
            gates = weights.coefficients
        gates = gates - gates[0]
        # A model with one component may have been saved without its gates, which are 0.
        gate_slopes = np.zeros((len(gates), design.gating.size))
        gate_slopes[:, : gates.shape[1] - 1] = gates[:, 1:]
        intercept, coef = design.experts.in_given_units(model.locations, slopes)
        odds, gating = design.gating.in_given_units(gates[:, 0], gate_slopes)
        return {
            "intercept": intercept,
            "coef": coef,
            "gating_intercept": odds,
            "gating_coef": gating,
        }

    def log_weights(self, covariates: Rows) -> Array:
        """The log of each row's mixing proportions, shape (G, n)."""
        log_weights = self.model.parts.weights.log_weights(self.model.weights, covariates.auxiliary)
        return np.broadcast_to(log_weights, (len(log_weights), len(covariates)))

    def shifts(self, covariates: Rows) -> Array:
        """What the covariates add to the locations, shape (G, q, n)."""
        shifts = self.model.parts.location.shifts(covariates.auxiliary)
        return np.broadcast_to(shifts, (*self.model.locations.shape, len(covariates)))

    def means(self, covariates: Rows) -> Array:
        """The mean of y, shape (n, q)."""
        weights = np.exp(self.log_weights(covariates)).clip(1e-300)  # inf stays inf
        means = component_means(self.model)[:, :, None] + self.shifts(covariates)
        with np.errstate(invalid="ignore"):
            return np.einsum("gn,gqn->nq", weights, means)

    def at(self, covariates: Rows) -> Parameters:
        """The mixture at one row."""
        weights = np.exp(self.log_weights(covariates))[:, 0].clip(1e-300)
        locations = self.model.locations + self.shifts(covariates)[:, :, 0]
        return attrs.evolve(self.model, weights=weights, locations=locations, parts=NO_PARTS)

    def quantiles(
        self, covariates: Rows, levels: Array, error: EstimationError | None = None
    ) -> Array:
        """The quantiles of each column alone, shape (n, levels, q), allowing for any `error`."""
        keys = np.hstack(
            [np.zeros((len(covariates), 1)), *map(stored, covariates.auxiliary.values())]
        )
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        columns = range(self.model.locations.shape[1])
        each = [self._quantiles(covariates[first], levels, j, error) for j in columns]
        return np.stack(each, axis=2).swapaxes(0, 1)[inverse.ravel()]

    def errors(self, g: int, j: int) -> Parameters:
        """Component g in column j, at the mean covariates."""
        return attrs.evolve(self.model, parts=NO_PARTS).only(np.array([g])).marginal(np.array([j]))

    def _quantiles(
        self, covariates: Rows, levels: Array, j: int, error: EstimationError | None
    ) -> Array:
        model, n = self.model.marginal(np.array([j])), len(covariates)
        errors = [self.errors(g, j) for g in range(len(model.laws))]
        shifts, log_weights = self.shifts(covariates)[:, j], self.log_weights(covariates)
        factors = np.ones(shifts.shape) if error is None else error.factors(covariates)
        medians = np.array([tails.quantile(law, np.array([0.5]), 1) for law in errors])

        def log_tail(x: Array, problems: Array, side: int) -> Any:
            rows = problems % n
            residuals = medians + (x - shifts[:, rows] - medians) / factors[:, rows]
            pairs = zip(errors, residuals, strict=True)
            each = np.array([tails.log_tail(law, own, side) for law, own in pairs])
            each = each if error is None else error.heavier(each)
            return logsumexp(log_weights[:, rows] + each, axis=0)

        centres = (np.exp(log_weights) * (model.locations + shifts)).sum(axis=0)
        spread = np.full(levels.size * n, np.sqrt(model.scales.diagonals.min()))
        roots = tails.invert(log_tail, np.tile(centres, levels.size), spread, levels.repeat(n), 1)
        return roots.reshape(levels.size, n)
