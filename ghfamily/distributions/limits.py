"""What a budget of 1, bounds on each holding and a target return leave of the portfolios."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ghfamily.common import Array

_ROUNDING = 1e-12  # relative
_LAST_DIGITS = 4 * np.finfo(float).eps


@attrs.frozen(eq=False)
class Limits:
    """These are the constraints on a portfolio, whose holdings sum to 1.

    Each holding lies from `low` to `high` (p,), and the mean return is `target`, if any.

    `wording` is what messages call the bounds.
    """

    low: Array
    high: Array
    target: float | None = None
    wording: str = ""

    @property
    def is_free(self) -> Array:
        """Which holdings the bounds do not pin, shape (p,)."""
        return self.low < self.high

    def check(self, names: Sequence[str]) -> None:
        """Refuse bounds that no holdings with the sum 1 can meet."""
        for name, low, high in zip(names, self.low, self.high, strict=True):
            if low == np.inf or high == -np.inf:
                raise ValueError(f"bounds: no holding of {name} lies from {low:g} to {high:g}")
            if low > high:
                raise ValueError(
                    f"bounds: the lower bound of {name}, {low:.13g}, is above its upper bound, "
                    f"{high:.13g}"
                )
        for side, bounds, sign in (("lower", self.low, 1), ("upper", self.high, -1)):
            if sign * _excess(bounds) > 0:
                raise ValueError(
                    f"bounds: the holdings must sum to 1, but their {side} bounds sum to "
                    f"{bounds.sum():.15g}"
                )

    def tightened(self, means: Array) -> "Limits":
        """Return equivalent limits in which each holding that has no choice is fixed.

        The target is dropped if that ensures it.

        An optimizer then has room on every side, and equations that are independent.
        """
        limits = self._within_budget()
        if self.target is None:
            return limits
        slack = _ROUNDING * np.abs(means).max()
        lowest, bottom = limits._best(-means, slack)
        highest, top = limits._best(means, slack)
        lowest = 0.0 - lowest  # a plain minus would show 0 as -0
        if lowest + slack < self.target < highest - slack:
            return limits
        for end, face in ((lowest, bottom), (highest, top)):
            if abs(self.target - end) <= 2 * slack:
                return face._within_budget()
        subject = "the reachable mean returns" if self.wording else "the columns' means"
        raise ValueError(
            f"target_return={self.target:.13g} cannot be reached{self.wording}: "
            f"{subject} run from {lowest:.13g} to {highest:.13g}"
        )

    def equations(self, means: Array) -> tuple[Array, Array]:
        """The budget and any target, as ``rows @ holdings = totals``."""
        if self.target is None:
            return np.ones((1, means.size)), np.ones(1)
        return np.array([np.ones(means.size), means - self.target]), np.array([1.0, 0.0])

    def endless_part(self, change: Array) -> Array | None:
        """Return the part of a change (p,) that no bound ever stops, or None.

        Its purchases sum to 1 and its sales to -1, so that it costs nothing.
        """
        bought = np.where(self.high == np.inf, change.clip(min=0), 0)
        sold = np.where(self.low == -np.inf, change.clip(max=0), 0)
        if not (bought.any() and sold.any()):
            return None
        return bought / bought.sum() - sold / sold.sum()

    def on_budget(self, holdings: Array, order: Array) -> Array:
        """Return the holdings within the bounds and with sum 1, adjusted in the given order."""
        holdings = holdings.clip(self.low, self.high)
        is_inside = (self.low < holdings) & (holdings < self.high)
        for j in order[np.argsort(~is_inside[order], kind="stable")]:
            gap = 1 - math.fsum(holdings)
            if not is_inside[j] and abs(gap) <= _LAST_DIGITS * np.abs(holdings).sum():
                break  # a holding does not leave its bound for the sake of rounding
            holdings[j] = np.clip(holdings[j] + gap, self.low[j], self.high[j])
            if self.low[j] < holdings[j] < self.high[j]:
                break
        return holdings + 0.0  # no -0

    def on_target(self, holdings: Array, means: Array) -> Array:
        """Return the holdings after the smallest allowed trades that reach the target return."""
        if self.target is None:
            return holdings
        holdings, excess = holdings.copy(), means - self.target
        for _ in range(2 * means.size):  # each trade but the last takes a holding to a bound
            gap = -excess @ holdings
            if abs(gap) <= _ROUNDING * (np.abs(means) @ np.abs(holdings)):
                break
            gains = np.where(holdings < self.high, np.sign(gap) * means, -np.inf)
            losses = np.where(holdings > self.low, np.sign(gap) * means, np.inf)
            bought, sold = gains.argmax(), losses.argmin()
            if gains[bought] <= losses[sold]:
                break
            room = min((self.high - holdings)[bought], (holdings - self.low)[sold])
            amount = min(abs(gap) / (gains[bought] - losses[sold]), room)
            holdings[[bought, sold]] += amount, -amount
        return holdings.clip(self.low, self.high)

    def _within_budget(self) -> "Limits":
        for bounds in (self.low, self.high):
            if _excess(bounds) == 0:
                return attrs.evolve(self, low=bounds, high=bounds)
        return self

    def _best(self, means: Array, slack: float) -> tuple[float, "Limits"]:
        """The highest mean return, and the limits of the portfolios that have it.

        They hold the most of every column above some marginal mean, and the least below it.
        """
        for margin in np.unique(means):
            is_above, is_below = means > margin + slack, means < margin - slack
            low = np.where(is_above, self.high, self.low)
            high = np.where(is_below, self.low, self.high)
            pinned = np.where(is_above | is_below, low, 0)
            if np.isfinite(pinned).all() and _excess(low) <= 0 <= _excess(high):
                return margin + (means - margin) @ pinned, Limits(low, high)
        return np.inf, self


def _excess(bounds: Array) -> float:
    """Return by how much the bounds' sum exceeds 1, or 0 if only by rounding, as ten of 0.1 do."""
    if not np.isfinite(bounds).all():
        return float(bounds.sum())
    excess = math.fsum(bounds) - 1
    return excess if abs(excess) > _LAST_DIGITS * np.abs(bounds).sum() else 0.0
