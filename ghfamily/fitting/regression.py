"""A fitted mixture of regressions: its coefficients, and what it says of y at given covariates."""

from typing import Any

import attrs
import numpy as np
from scipy.special import logsumexp

from ghfamily.common import Array
from ghfamily.data.design import Design
from ghfamily.data.screening import Screen
from ghfamily.density import rowwise
from ghfamily.density.effects import Effects
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import tails
from ghfamily.distributions.moments import component_means
from ghfamily.em.result import FitResult


@attrs.frozen(eq=False)
class Conditional:
    """The components at the mean covariates, and their effects, for every column of y."""

    model: Parameters
    effects: Effects

    @classmethod
    def of(cls, result: FitResult) -> "Conditional":
        """A noise component is left out."""
        return cls.with_all_columns(result.all_parameters, result.effects, result.screen)

    @classmethod
    def with_all_columns(
        cls, model: Parameters, effects: Effects | None, screen: Screen
    ) -> "Conditional":
        """From the effects on the columns that the screen keeps."""
        G, p = model.locations.shape
        if effects is None:
            return cls(model, Effects(np.empty((G, p, 0)), np.empty((G, 0))))
        if screen.kept is not None:
            slopes = np.array([screen.spread_out(own.T).T for own in effects.slopes])
            effects = attrs.evolve(effects, slopes=slopes)
        return cls(model, effects)

    def coefficients(self, design: Design) -> dict[str, Array]:
        """In the units of X. The first component is the reference of the gates."""
        intercept, coef = design.experts.in_given_units(self.model.locations, self.effects.slopes)
        gates = self.effects.gates
        if not self.effects.is_gated:
            no_slopes = np.zeros((len(gates), design.gating.whitener.shape[1]))
            gates = np.c_[np.log(self.model.weights), no_slopes]
        gates = gates - gates[0]
        odds, gating = design.gating.in_given_units(gates[:, 0], gates[:, 1:])
        return {
            "intercept": intercept,
            "coef": coef,
            "gating_intercept": odds,
            "gating_coef": gating,
        }

    def log_weights(self, covariates: Array) -> Array:
        """Shape (G, n)."""
        if self.effects.is_gated:
            return self.effects.log_weights(covariates)
        return np.log(self.model.weights)[:, None].repeat(len(covariates), axis=1)

    def component_means(self, covariates: Array) -> Array:
        """Shape (G, q, n)."""
        return component_means(self.model)[:, :, None] + self.effects.shifts(covariates)

    def means(self, covariates: Array) -> Array:
        """Shape (n, q)."""
        weights = np.exp(self.log_weights(covariates)).clip(1e-300)  # inf stays inf
        with np.errstate(invalid="ignore"):
            return np.einsum("gn,gqn->nq", weights, self.component_means(covariates))

    def at(self, covariates: Array) -> Parameters:
        """The mixture at one row (1, ·)."""
        weights = np.exp(self.log_weights(covariates))[:, 0].clip(1e-300)
        locations = self.model.locations + self.effects.shifts(covariates)[:, :, 0]
        return attrs.evolve(self.model, weights=weights, locations=locations)

    def draw(self, covariates: Array, rng: np.random.Generator) -> Array:
        """A response for each row, shape (n, q)."""
        n = len(covariates)
        labels = (self.log_weights(covariates) + rng.gumbel(size=(len(self.model.laws), n))).argmax(
            0
        )
        found = self.effects.shifts(covariates)[labels, :, np.arange(n)]
        for g in np.unique(labels):
            own = labels == g
            found[own] += rowwise.draw(self.model.only(np.array([g])), int(own.sum()), rng)[0]
        return found

    def quantiles(self, covariates: Array, levels: Array) -> Array:
        """Of each column alone, shape (levels, n, q)."""
        rows, inverse = np.unique(covariates, axis=0, return_inverse=True)
        found = [self._quantiles(rows, levels, j) for j in range(self.model.locations.shape[1])]
        return np.stack(found, axis=2)[:, inverse.ravel()]

    def _quantiles(self, covariates: Array, levels: Array, j: int) -> Array:
        model, n = self.model.marginal(np.array([j])), len(covariates)
        parts = [model.only(np.array([g])) for g in range(len(model.laws))]
        shifts, log_weights = self.effects.shifts(covariates)[:, j], self.log_weights(covariates)

        def log_tail(x: Array, problems: Array, side: int) -> Any:
            rows = problems % n
            each = [
                tails.log_tail(p, x - s[rows], side) for p, s in zip(parts, shifts, strict=True)
            ]
            return logsumexp(log_weights[:, rows] + each, axis=0)

        centres = (np.exp(log_weights) * (model.locations + shifts)).sum(axis=0)
        spread = np.full(levels.size * n, np.sqrt(model.scales.diagonals.min()))
        found = tails.invert(log_tail, np.tile(centres, levels.size), spread, levels.repeat(n), 1)
        return found.reshape(levels.size, n)
