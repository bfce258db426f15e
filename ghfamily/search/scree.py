"""How many groups, from the evidence for each number of components.

Where the family is right, the evidence rises steeply up to the true number and then falls. On real
data it goes on rising, since more components refine the groups' shapes, but more slowly. Both show
as a drop in the slope, which is measured as in the convex hull method of Ceulemans and Kiers.
"""

import math
from functools import cached_property

import attrs
import numpy as np

from ghfamily.common import Array

LEAST_GAIN = 1.25  # times the root of the penalty, a component must gain to pay; chance gives less
MOST_LOSS = 0.6  # of the penalty: even a useless component earns the rest
SHARP_DROP = 2.75  # among components that only refine shapes, chance seldom gives so much
LOOK_AHEAD = 2  # components that are needed beyond a number to measure its drop


@attrs.frozen(eq=False, slots=False)
class Scree:
    """The log evidence for 1, 2, ... components, which is NaN where there is no sound fit.

    `penalty` is about what a component costs in it, so that one earns its gain plus the penalty.
    """

    evidence: Array
    penalty: float

    @classmethod
    def of(cls, evidence: list[float], n_rows: float, p: int, unit: float) -> "Scree":
        """The scree whose penalty is BIC's for a weight, a location and a volume."""
        return cls(np.array(evidence) / unit, (p + 2) * math.log(max(n_rows, 2)) / 2)

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """For each number: the least mean gain from a smaller one, and the most to a larger."""
        steps = np.arange(self.evidence.size) - np.arange(self.evidence.size)[:, None]
        slopes = (self.evidence - self.evidence[:, None]) / np.where(steps, steps, 1)
        is_later = (steps > 0) & np.isfinite(slopes)
        before = np.where(is_later, slopes, np.inf).min(axis=0)
        after = np.where(is_later, slopes, -np.inf).max(axis=1)
        return np.where(np.isfinite(before), before, np.nan), after

    @cached_property
    def drops(self) -> Array:
        """What the last component earns over what the next ones do; NaN if it does not pay."""
        before, after = self._slopes
        drops = (self.penalty + before) / (
            self.penalty + np.maximum(after, -MOST_LOSS * self.penalty)
        )
        return np.where(before > self._margin, drops, np.nan)

    @property
    def _margin(self) -> float:
        return LEAST_GAIN * math.sqrt(self.penalty)

    @property
    def has_ended(self) -> bool:
        """Whether the last components have not raised it. One group is given one more chance."""
        peak = int(np.nan_to_num(self.evidence, nan=-np.inf).argmax())
        return self.evidence.size > max(peak, 1) + LOOK_AHEAD

    def ranking(self, most: int | None = None) -> list[int]:
        """The numbers of components up to `most`, the choice first.

        First come the sharp drops, from the last. Then come the drops among the components that
        gain at least the mean, then the other drops, and then the rest by their evidence.
        """
        before, pays = self._slopes[0], np.isfinite(self.drops)
        mean = before[pays].mean() if pays.any() else 0.0

        def standing(k: int) -> tuple[int, float]:
            if not pays[k]:  # with the margin, so that one group wins if no other number pays
                evidence = self.evidence[k] - self._margin * k
                return 0, float(np.nan_to_num(evidence, nan=-np.inf))
            if self.drops[k] >= SHARP_DROP:
                return 3, k
            return 1 + int(before[k] >= mean), self.drops[k]

        return [k + 1 for k in sorted(range(self.evidence.size)[:most], key=standing, reverse=True)]
