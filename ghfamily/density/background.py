"""The noise component: uniform on a box, with thin heavy tails so that no row is impossible."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block

# Beyond the box a column's density falls as (1 + distance / (_TAIL × width))⁻², so each tail holds
# _TAIL of what the box does: about what the range of some hundreds of rows leaves out.
_TAIL = 0.002
LEAST_WEIGHT = 1e-12  # on data without noise, EM takes the weight towards 0


@attrs.frozen(eq=False)
class Background:
    """Its share of the rows, and the corners (2, p) of its box. The columns are independent."""

    weight: float
    box: Array

    def with_weight(self, weight: float) -> "Background":
        """The same box."""
        return Background(min(max(float(weight), LEAST_WEIGHT), 1 - LEAST_WEIGHT), self.box)

    def holds(self, extent: Array | None) -> bool:
        """Whether the box contains the one with these corners."""
        return extent is not None and bool((self.box * [[-1], [1]] >= extent * [[-1], [1]]).all())

    def log_joint(self, block: Block, is_inside: bool = False) -> Array:
        """log weight + log density of each row's observed cells, shape (B,)."""
        low, high = self.box[:, :, None]
        log_widths = np.log((1 + 2 * _TAIL) * (high - low))
        found = np.full(block.index.size, np.log(self.weight) - log_widths.sum())
        if block.patterns is not None:
            unseen = log_widths[block.patterns, 0].sum(axis=1)
            found += unseen if block.pattern is None else unseen[block.pattern]
        if not is_inside:
            beyond = np.fmax(np.fmax(low - block.values, block.values - high), 0)
            found -= 2 * np.log1p(beyond / (_TAIL * (high - low))).sum(axis=0)
        return found

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Rows, shape (size, p), by the inverse of the distribution function."""
        u = rng.uniform(-_TAIL, 1 + _TAIL, (size, self.box.shape[1]))
        inside = u.clip(0, 1)
        places = inside + (u - inside) / (1 - np.abs(u - inside) / _TAIL).clip(1e-16)
        return self.box[0] + places * (self.box[1] - self.box[0])
