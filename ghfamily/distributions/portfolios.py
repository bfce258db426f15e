"""The search among the portfolios that meet a budget, a target return and bounds."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from scipy import linalg, optimize

from ghfamily.common import Array
from ghfamily.distributions.limits import Limits

Objective: TypeAlias = Callable[[Array], tuple[float, Array]]  # a value and its gradient

_ROUNDING = 1e-13  # relative
_TOLERANCE = 1e-11  # on an objective and constraints of order 1
_NO_DESCENT = 8  # SLSQP's status when rounding, not the tolerance, ends its progress


@attrs.frozen(eq=False)
class Portfolios:
    """The holdings ``centre + basis @ u``, which sum to 1 and have the target return.

    The centre is the allowed portfolio w with the least w'Dw, for a matrix D of dispersions, and
    `spread` is the root of that. A change has the length spread × |u| under D, so an optimizer
    meets a nearly round objective whatever the units and the correlations.
    """

    centre: Array  # (p,)
    basis: Array  # (p, ·)
    spread: float
    deviations: Array  # the roots of D's diagonal, (p,)
    means: Array  # (p,)
    limits: Limits

    def minimize(self, objective: Objective) -> Array:
        """The best holdings, for a convex objective of u followed by one free variable."""
        # The most that a unit of each column adds to the budget or the spread.
        sizes = np.maximum(self.deviations / self.spread, 1)
        slopes, room, columns = _inequalities(self.centre, self.basis, self.limits)
        slopes = np.pad(slopes * sizes[columns, None], ((0, 0), (0, 1)))
        within = [optimize.LinearConstraint(slopes, -room * sizes[columns])] if room.size else []
        solution = optimize.minimize(
            objective,
            np.zeros(slopes.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=within,
            options={"ftol": _TOLERANCE, "maxiter": 500},
        )
        if not (solution.success or solution.status == _NO_DESCENT):
            raise RuntimeError(f"the search for the portfolio failed: {solution.message}")
        return self.settled(self.centre + self.basis @ solution.x[:-1], 1000 * _TOLERANCE / sizes)

    def settled(self, holdings: Array, tolerance: Array | float) -> Array:
        """Return the holdings moved exactly within the limits.

        Each that is within `tolerance` of a bound is put on it, if the equations allow that.
        """
        low, high = self.limits.low, self.limits.high
        nearest = np.where(holdings - low < high - holdings, low, high)
        snapped = np.where(np.abs(holdings - nearest) < tolerance, nearest, holdings)
        rows, totals = self.limits.equations(self.means)
        result = self._corrected(snapped)
        if (np.abs(rows @ result - totals) > _ROUNDING * (np.abs(rows) @ np.abs(result))).any():
            result = self._corrected(holdings)
        # Least squares can leave a gap if the columns' scales are many powers of ten apart.
        safest = np.argsort(self.deviations)
        result = self.limits.on_target(self.limits.on_budget(result, safest), self.means)
        return self.limits.on_budget(result, safest)

    def _corrected(self, holdings: Array) -> Array:
        """Restore the equations at the least risk, by moving holdings that are not at a bound."""
        low, high = self.limits.low, self.limits.high
        rows, totals = self.limits.equations(self.means)
        holdings = holdings.clip(low, high)
        while (is_inside := (low < holdings) & (holdings < high)).any():
            system = rows[:, is_inside] / self.deviations[is_inside]
            lengths = np.linalg.norm(system, axis=1)
            lengths[lengths == 0] = 1
            gaps = (totals - rows @ holdings) / lengths
            step = linalg.lstsq(system / lengths[:, None], gaps, cond=_TOLERANCE)[0]
            holdings[is_inside] += step / self.deviations[is_inside]
            if ((low <= holdings) & (holdings <= high)).all():
                break
            holdings = holdings.clip(low, high)
        return holdings


def allowed(means: Array, dispersion: Array, limits: Limits) -> Portfolios:
    """Return the portfolios within the limits, for columns with these means (p,).

    `dispersion` (p, p) is a positive definite measure of their risk.
    """
    limits = limits.tightened(means)
    centre, basis = _least_unbounded(means, dispersion, limits)
    if basis.size and ((centre < limits.low) | (centre > limits.high)).any():
        centre = _nearest_within(centre, basis, limits)
    deviations = np.sqrt(dispersion.diagonal())
    centre = Portfolios(centre, basis, 1.0, deviations, means, limits).settled(centre, 0.0)
    (held,) = np.nonzero(centre)
    spread = float(np.linalg.norm(_root(dispersion, held) @ centre[held]))
    return Portfolios(centre, spread * basis, spread, deviations, means, limits)


def _root(dispersion: Array, columns: Array) -> Array:
    try:
        return linalg.cholesky(dispersion[np.ix_(columns, columns)])
    except linalg.LinAlgError:
        raise ValueError("the columns are linearly dependent, to rounding error") from None


def _least_unbounded(means: Array, dispersion: Array, limits: Limits) -> tuple[Array, Array]:
    """Return the holdings of least w'Dw if only the fixed ones keep their bounds.

    The second result is a basis, orthonormal under D, of the changes that keep the equations.
    """
    (free,) = np.nonzero(limits.is_free)
    centre = np.where(limits.is_free, 0.0, limits.low)
    if not free.size:
        return centre, np.empty((means.size, 0))
    rows, totals = limits.equations(means)
    k, root = len(rows), _root(dispersion, free)
    centre[free] = -linalg.cho_solve((root, False), dispersion[free] @ centre)  # hedges the pinned
    axes, triangle = linalg.qr(linalg.solve_triangular(root, rows[:, free].T, trans="T"))
    directions = np.zeros((means.size, free.size))
    directions[free] = linalg.solve_triangular(root, axes)
    lengths = linalg.solve_triangular(triangle[:k], totals - rows @ centre, trans="T")
    return centre + directions[:, :k] @ lengths, directions[:, k:]


def _inequalities(centre: Array, basis: Array, limits: Limits) -> tuple[Array, Array, Array]:
    """The bounds as ``slopes @ u + room >= 0``, and the column that each is on."""
    (floored,) = np.nonzero(limits.is_free & np.isfinite(limits.low))
    (capped,) = np.nonzero(limits.is_free & np.isfinite(limits.high))
    slopes = np.vstack([basis[floored], -basis[capped]])
    room = np.r_[(centre - limits.low)[floored], (limits.high - centre)[capped]]
    return slopes, room, np.r_[floored, capped]


def _nearest_within(centre: Array, basis: Array, limits: Limits) -> Array:
    """Return the holdings ``centre + basis @ u`` for the shortest u that meets the bounds.

    The dual of this is a non-negative least squares problem (Lawson and Hanson).
    """
    slopes, room, columns = _inequalities(centre, basis, limits)
    unit = np.max(-room / np.linalg.norm(slopes, axis=1).clip(1e-300))
    system = np.vstack([slopes.T, -room / unit])
    system /= np.linalg.norm(system, axis=0)
    goal = np.append(np.zeros(basis.shape[1]), 1)
    multipliers, _ = optimize.nnls(system, goal, maxiter=50 * room.size)
    binds = multipliers > 0
    lengths = np.linalg.norm(slopes[binds], axis=1)
    step = linalg.lstsq(slopes[binds] / lengths[:, None], -room[binds] / lengths)[0]
    holdings = centre + basis @ step
    nearest = np.where(holdings - limits.low < limits.high - holdings, limits.low, limits.high)
    holdings[columns[binds]] = nearest[columns[binds]]
    return holdings
