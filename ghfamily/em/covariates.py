"""What covariates add to the E-step and to the M-step. docs/algorithm.md has the formulas."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Rows
from ghfamily.density.effects import Effects
from ghfamily.density.fused import COVARIATE_UNIT
from ghfamily.density.residuals import Moments

# The gates have a Student prior of this scale, in log odds for a standard deviation of a covariate.
_GATE_SCALE = 10.0


class Regressors(NamedTuple):
    """What a problem knows of its covariates, as `Effects` lays them out.

    `pooled` (p, d) has the slopes of one regression through all rows. `reach` is the length of the
    longest row of the gates' covariates, of which there are `n_gating`.
    """

    pooled: Array
    n_gating: int
    reach: float

    @classmethod
    def of(cls, sample: Rows, covariates: Array, n_slopes: int) -> "Regressors":
        """From a sample of the rows, and the covariates of all."""
        assert sample.covariates is not None
        roots, slopes = np.sqrt(sample.weights_or_ones()), []
        design = np.c_[sample.covariates[:, :n_slopes], np.ones(len(sample))] * roots[:, None]
        for column in sample.values.T * roots:
            seen = ~np.isnan(column)
            slopes.append(np.linalg.lstsq(design[seen], column[seen], 1e-6)[0][:-1])
        gating = covariates[:, n_slopes:]
        reach = math.sqrt(np.vecdot(gating, gating).max())
        return cls(np.array(slopes), gating.shape[1] - 1, reach)

    def first(self, n_components: int) -> Effects:
        """The pooled slopes for each component, and no gates."""
        return Effects(np.tile(self.pooled, (n_components, 1, 1)), np.empty((n_components, 0)))

    def for_start(self, effects: Effects | None, weights: Array) -> Effects:
        """With what a start lacks: slopes, or gates that begin at its weights."""
        effects = effects or self.first(weights.size)
        if effects.is_gated or not self.n_gating or weights.size == 1:
            return effects
        gates = np.c_[np.log(weights), np.zeros((weights.size, self.n_gating))]
        return attrs.evolve(effects, gates=gates - gates.mean(axis=0))


@attrs.frozen(eq=False)
class CovariateSums:
    """Sums as in `Statistics`, with the covariates u that move the locations."""

    u: Array  # Σ u, (G, d)
    u_over_y: Array  # Σ u E[1/Y]
    uu_over_y: Array  # Σ uu' E[1/Y], (G, d, d)
    uz_over_y: Array  # Σ u E[Z/Y]', (G, d, p)
    score: Array  # the gradient of the log weights in the gates, (G, 1 + e)
    information: Array  # minus their Hessian, for the flattened gates

    @classmethod
    def of(
        cls, effects: Effects, covariates: Array, weight: Array, over_y: Array, z_over_y: Array
    ) -> "CovariateSums":
        """For rows with these weights (G, B), weights times E[1/Y], and weights times E[Z/Y]."""
        u, gating = np.hsplit(covariates, [effects.n_slopes])
        score, information = effects.gates, np.zeros((0, 0))
        if effects.is_gated:
            shares = np.exp(effects.log_weights(covariates))
            expected = shares * weight.sum(axis=0)
            score, (G, k) = (weight - expected) @ gating, effects.gates.shape
            left, right = (a[:, None] * gating.T for a in (expected, shares))
            information = -left.reshape(G * k, -1) @ right.reshape(G * k, -1).T
            information.reshape(G, k, G, k)[np.arange(G), :, np.arange(G)] += left @ gating
        squares = (over_y[:, None] * u.T) @ u
        return cls(weight @ u, over_y @ u, squares, (z_over_y @ u).mT, score, information)

    @classmethod
    def split(cls, effects: Effects, joint: Moments) -> tuple[Moments, "CovariateSums"]:
        """The kernel's sums, in which the covariates are the first columns, as their two parts."""
        d, unit = effects.n_slopes, COVARIATE_UNIT
        z, over_y, scatter = joint
        ours = (z[:, :d], over_y[:, :d], scatter[:, :d, :d] / unit, scatter[:, :d, d:])
        u, u_over_y, uu_over_y, uz_over_y = (a / unit for a in ours)
        sums = cls(u, u_over_y, uu_over_y, uz_over_y, effects.gates, np.zeros((0, 0)))
        return Moments(z[:, d:], over_y[:, d:], scatter[:, d:, d:]), sums

    def __add__(self, other: "CovariateSums") -> "CovariateSums":
        pairs = zip(*(attrs.astuple(sums, recurse=False) for sums in (self, other)), strict=True)
        return CovariateSums(*(ours + theirs for ours, theirs in pairs))


def gate_prior(effects: Effects | None) -> tuple[float, float]:
    """The penalty on the gates, and the precision of the normal prior that has its slope there."""
    if effects is None or not effects.is_gated:
        return 0.0, 0.0
    slopes = effects.gates[:, 1:] - effects.gates[:, 1:].mean(axis=0)
    force, size = 1 + slopes[1:].size, float((slopes**2).sum())
    return force * math.log1p(size / _GATE_SCALE**2) / 2, force / (_GATE_SCALE**2 + size)


def update_gates(gates: Array, sums: CovariateSums, precision: float, reach: float) -> Array:
    """A Newton step, so shortened that it cannot lose.

    Along a step that changes no row's log odds by more than R, the curvature grows by at most a
    factor of exp(R), and the share log(1 + R)/R of the step is then the best that is certain.
    """
    if not gates.size:
        return gates
    precisions = np.broadcast_to(precision * (np.arange(gates.shape[1]) > 0), gates.shape)
    curvature = sums.information + np.diag(
        precisions.ravel() + 1e-9 * (1 + sums.information.trace())
    )
    step = np.linalg.solve(curvature, (sums.score - precisions * gates).ravel()).reshape(
        gates.shape
    )
    most = reach * np.linalg.norm(step[:, None] - step, axis=2).max() + 1e-300
    moved = gates + step * (math.log1p(most) / most)
    return moved - moved.mean(axis=0)  # only the differences matter
