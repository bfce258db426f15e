"""The portfolios that meet a budget, a target return and a ban on short sales."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from scipy import linalg, optimize

from ghfamily.common import Array

Objective: TypeAlias = Callable[[Array], tuple[float, Array]]  # a value and its gradient

_ROUNDING = 1e-12  # relative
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
    sizes: Array  # the most that a unit of each column adds to the budget or the spread, (p,)
    long_only: bool

    def minimize(self, objective: Objective) -> Array:
        """The best holdings, for a convex objective of u followed by one free variable."""
        slopes = np.pad(self.basis * self.sizes[:, None], ((0, 0), (0, 1)))
        positive = optimize.LinearConstraint(slopes, -self.centre * self.sizes)
        found = optimize.minimize(
            objective,
            np.zeros(slopes.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=[positive] if self.long_only else [],
            options={"ftol": _TOLERANCE, "maxiter": 500},
        )
        if not (found.success or found.status == _NO_DESCENT):
            raise RuntimeError(f"the search for the portfolio failed: {found.message}")
        holdings = self.centre + self.basis @ found.x[:-1]
        if self.long_only:
            holdings[holdings * self.sizes < 1000 * _TOLERANCE] = 0  # these are at their bound
        return holdings / holdings.sum()


def allowed(means: Array, dispersion: Array, target: float | None, long_only: bool) -> Portfolios:
    """For columns with these means (p,) and this positive definite matrix (p, p)."""
    held, rows, totals = _equations(means, target, long_only)
    try:
        root = linalg.cholesky(dispersion[np.ix_(held, held)])
    except linalg.LinAlgError:
        raise ValueError("the columns are linearly dependent, to rounding error") from None
    axes, triangle = linalg.qr(linalg.solve_triangular(root, rows.T, trans="T"))
    k, directions = len(rows), np.zeros((means.size, held.size))
    directions[held] = linalg.solve_triangular(root, axes)
    centre = directions[:, :k] @ linalg.solve_triangular(triangle[:k], totals, trans="T")
    basis = directions[:, k:]
    if long_only and centre.min() < 0:
        centre[held] = _nearest_long(centre[held], basis[held])
    spread = float(np.linalg.norm(root @ centre[held]))
    sizes = np.maximum(np.sqrt(dispersion.diagonal()) / spread, 1)
    return Portfolios(centre / centre.sum(), spread * basis, spread, sizes, long_only)


def _equations(means: Array, target: float | None, long_only: bool) -> tuple[Array, Array, Array]:
    """The columns that may be held, and independent equations ``rows @ holdings = totals``."""
    held, lowest, highest = np.arange(means.size), means.min(), means.max()
    if target is not None:
        slack = _ROUNDING * np.abs(means).max()
        is_bounded = long_only or highest - lowest <= slack
        if not is_bounded or lowest + slack < target < highest - slack:
            return held, np.array([np.ones(means.size), means - target]), np.array([1.0, 0.0])
        (held,) = np.nonzero(np.abs(means - target) <= slack)  # at an end, only these reach it
        if not held.size:
            raise ValueError(
                f"target_return={target:g} cannot be reached{' without short sales' * long_only}: "
                f"the columns' means run from {lowest:g} to {highest:g}"
            )
    return held, np.ones((1, held.size)), np.ones(1)


def _nearest_long(centre: Array, basis: Array) -> Array:
    """``centre + basis @ u`` for the shortest u that leaves nothing negative.

    The dual of this is a non-negative least squares problem (Lawson and Hanson).
    """
    unit = np.linalg.norm(centre) / np.linalg.norm(basis)
    system = np.vstack([basis.T, -centre / unit])
    system /= np.linalg.norm(system, axis=0)
    goal = np.append(np.zeros(basis.shape[1]), 1)
    multipliers, _ = optimize.nnls(system, goal, maxiter=50 * centre.size)
    at_zero = multipliers > 0
    step = linalg.lstsq(basis[at_zero], -centre[at_zero])[0]
    return np.where(at_zero, 0.0, centre + basis @ step).clip(0)
