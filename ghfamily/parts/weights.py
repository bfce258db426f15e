"""The mixing proportions: the same for every row, or a multinomial logit of covariates."""

import math
from functools import cache
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from scipy import linalg

from ghfamily.common import Array
from ghfamily.covariance.dense import outer
from ghfamily.data.covariates import Covariates
from ghfamily.data.rows import Auxiliary, Block
from ghfamily.data.summary import DataSummary
from ghfamily.parts.base import ComponentPart, Entry, Sums, UpdateContext
from ghfamily.parts.fixed import Fixed
from ghfamily.parts.occam import unit_information

# The gates have a Student prior of this scale, in log odds for a standard deviation of a covariate.
_PRIOR_SCALE = 10.0


class ConstantWeights:
    """Every row has the mixture's proportions π. The methods are those of `GatedWeights`."""

    def log_weights(self, weights: Array, auxiliary: Auxiliary) -> Array:
        """The log of each row's proportions, shape (G, B), or (G, 1) if all rows share them."""
        return np.log(weights.clip(1e-300))[:, None]

    def log_ratios(self, weights: Array, block: Block) -> list[Array]:
        """The terms (G, B) that turn log π into `log_weights`."""
        return []

    def draw_labels(
        self, weights: Array, size: int, auxiliary: Auxiliary, rng: np.random.Generator
    ) -> Array:
        """A component for each of `size` rows."""
        return rng.choice(weights.size, size, p=weights)


class GateSums(NamedTuple):
    """The gradient (G, 1 + e) of the expected log weights in the gates, and their curvature.

    `of_pairs` has the sum of π_g π_h uu' over the rows, for each two components g < h.
    """

    score: Array
    of_pairs: Any

    @property
    def information(self) -> Array:
        """Minus the Hessian, for the flattened `_contrasts` of the gates."""
        (G, width), of_pairs = self.score.shape, np.asarray(self.of_pairs)
        first, second = _pairs(G)
        differences = (_contrasts(G)[:, first] - _contrasts(G)[:, second]).T
        blocks = np.tensordot(outer(differences, differences), of_pairs, (0, 0))
        return blocks.swapaxes(1, 2).reshape((G - 1) * width, (G - 1) * width)


@cache
def _pairs(G: int) -> tuple[Array, ...]:
    return np.triu_indices(G, 1)


@cache
def _contrasts(G: int) -> Array:
    """Orthonormal contrasts (G - 1, G). What all gates share does not change the proportions."""
    return linalg.helmert(G)


@attrs.frozen(eq=False)
class GatedWeights(ComponentPart):
    """The log odds of a row are `coefficients` (G, 1 + e) times its auxiliary columns.

    These are a 1, and then e centred and whitened covariates. The mixture's π is then only the
    mean of the proportions over the rows.
    """

    name = "gates"
    title = "covariates"
    entry = Entry.RUN
    fixed_with = "weights"
    sums_memberships = True

    @classmethod
    def initial(cls, summary: DataSummary, least_variances: Array) -> Self:
        return cls(np.zeros((1, summary.sample.auxiliary[cls.name].shape[1])))

    def for_components(self, weights: Array) -> Self:
        gates = np.zeros((weights.size, self.coefficients.shape[1]))
        gates[:, 0] = np.log(weights)
        return self._centred(gates)

    def log_weights(self, weights: Array, auxiliary: Auxiliary) -> Array:
        return self._log_weights(auxiliary)

    def log_ratios(self, weights: Array, block: Block) -> list[Array]:
        return [self._log_weights(block.auxiliary) - np.log(weights.clip(1e-300))[:, None]]

    def draw_labels(
        self, weights: Array, size: int, auxiliary: Auxiliary, rng: np.random.Generator
    ) -> Array:
        perturbed = self._log_weights(auxiliary) + rng.gumbel(size=(weights.size, size))
        return perturbed.argmax(axis=0)

    def draw_covariates(self, size: int, rng: np.random.Generator) -> Auxiliary:
        normal = rng.standard_normal((size, self.coefficients.shape[1] - 1))
        return {self.name: np.c_[np.ones(size), normal]}

    def statistics(self, block: Block, memberships: Array) -> Sums:
        covariates = Covariates.of(block.auxiliary[self.name])
        proportions = np.exp(self._log_odds(block.auxiliary))
        proportions /= proportions.sum(axis=0)
        expected = proportions * memberships.sum(axis=0)
        first, second = _pairs(len(expected))
        of_pairs = covariates.squares(expected[first] * proportions[second])
        return GateSums(covariates.sums(memberships - expected), of_pairs)

    def updated(self, sums: Sums, context: UpdateContext) -> Self:
        """A Newton step, so shortened that it cannot lose.

        Along a step that changes no row's log odds by more than R, the curvature grows by at most a
        factor of exp(R), and the share log(1 + R)/R of the step is then the best that is certain.
        """
        own, gates = GateSums(*sums), self.coefficients
        degrees, squares = self._prior_terms()
        precisions = np.zeros(gates.shape[1])  # of the normal prior that has the same gradient here
        precisions[1:] = context.prior_weight * degrees / (_PRIOR_SCALE**2 + squares)
        curvature, contrasts = own.information, _contrasts(len(gates))
        damping = 1e-9 * (1 + curvature.trace())
        curvature[np.diag_indices_from(curvature)] += np.tile(precisions, len(contrasts)) + damping
        gradient = contrasts @ (own.score - precisions * gates)
        step = contrasts.T @ np.linalg.solve(curvature, gradient.ravel()).reshape(gradient.shape)
        widest_contrast = np.linalg.norm(step[:, None] - step, axis=2).max()
        largest_change = context.summary.longest_rows[self.name] * widest_contrast + 1e-300
        return self._centred(gates + step * (math.log1p(largest_change) / largest_change))

    def moved(self, sums: Sums, new: Self) -> Sums:
        """The gradient at the new gates, as far as the Hessian foretells it."""
        own, contrasts = GateSums(*sums), _contrasts(len(self.coefficients))
        step = contrasts @ (new.coefficients - self.coefficients)
        change = contrasts.T @ (own.information @ step.ravel()).reshape(step.shape)
        return own._replace(score=own.score - change)

    def penalty(self) -> float:
        degrees, squares = self._prior_terms()
        return degrees * math.log1p(squares / _PRIOR_SCALE**2) / 2

    def n_parameters(self, fixed: Fixed) -> int:
        """The intercepts take the place of π, which is counted with the components."""
        return 0 if fixed.holds_any(self.fixed_with) else self.coefficients[1:, 1:].size

    def evidence_cost(self, rows: Array, noise_rows: float, sums: Sums) -> float:
        return self.coefficients[1:, 1:].size * float(unit_information(rows.sum()))

    @classmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        part = super().decode(entry, n_components, p)
        if part.coefficients.ndim != 2:
            raise ValueError("its gates are not a matrix")
        return part

    def _log_weights(self, auxiliary: Auxiliary) -> Array:
        log_odds = self._log_odds(auxiliary)
        log_odds -= np.log(np.exp(log_odds).sum(axis=0))
        return log_odds

    def _log_odds(self, auxiliary: Auxiliary) -> Array:
        """Against each row's likeliest component, shape (G, B)."""
        log_odds = Covariates.of(auxiliary[self.name]).times(self.coefficients)
        log_odds -= log_odds.max(axis=0)
        return log_odds

    def _prior_terms(self) -> tuple[int, float]:
        """One more than the number of free slopes, and the sum of the centred slopes' squares."""
        slopes = self.coefficients[:, 1:] - self.coefficients[:, 1:].mean(axis=0)
        return 1 + slopes[1:].size, float((slopes**2).sum())

    def _centred(self, gates: Array) -> Self:
        """The part with these gates less their mean, since only their differences matter."""
        return attrs.evolve(self, coefficients=gates - gates.mean(axis=0))
