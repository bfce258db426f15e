"""The noise component: uniform on a box, with thin heavy tails so that no row is impossible."""

import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales
from ghfamily.data.rows import Block, CensoredCells, Rows
from ghfamily.data.summary import DataSummary
from ghfamily.parts.base import Entry, Part, Sums, UpdateContext
from ghfamily.parts.fixed import Fixed
from ghfamily.parts.occam import proportions_cost, unit_information

NOISE = -1  # the label of a row of the noise component
# Beyond the box a column's density falls as (1 + distance / (_TAIL × width))⁻², so each tail holds
# _TAIL of what the box does: about what the range of some hundreds of rows leaves out.
_TAIL = 0.002
_MOST_CENSORED = 0.4  # of the box that lies beyond each end of the data
_FIRST_WEIGHT = 0.1  # EM lowers the weight much faster than it raises it
_LEAST_WEIGHT = 1e-12  # on data without noise, EM takes the weight towards 0


class NoNoise:
    """The components have all the rows. The methods are those of `NoiseComponent`."""

    n_groups = 0  # beside the G components
    weight = 0.0

    def with_weight(self, weight: float, least: float = 0.0) -> Self:
        """The noise with another share of the rows, kept at least `least` from 0."""
        return self

    def log_joint(self, block: Block, extent: Array | None) -> Array:
        """log weight + log density of each row's observed cells, shape (`n_groups`, B).

        `extent` (2, p) has the corners of a box around the rows, if one is known. It saves time.
        """
        return np.empty((0, block.index.size))

    def means(self, block: Block) -> Array:
        """The means of the cells that a block lacks, shape (`n_groups`, p, B or 1)."""
        return np.empty((0, len(block.values), 1))


@attrs.frozen(eq=False)
class NoiseComponent(Part):
    """One more group, with the share `weight` of the rows. `box` (2, p) has its corners."""

    name = "noise"
    title = "noise"
    entry = Entry.PILOT
    n_groups = 1

    weight: float
    box: Array

    @classmethod
    def initial(cls, summary: DataSummary, least_variances: Array) -> Self:
        """The noise on the range of the rows, and no narrower than any component can be.

        The box goes on beyond a limit, so that the noise is censored about as often as the rows.
        """
        widths = np.ptp(summary.extent, axis=0)
        is_point = (widths == 0) & (least_variances == 0)
        least_widths = np.where(is_point, 1, np.sqrt(12 * least_variances))
        margins = (least_widths - widths).clip(0) / 2
        if summary.n_censored:
            shares = np.minimum(summary.censored_shares, _MOST_CENSORED)
            margins = margins + widths * shares / (1 - shares.sum(axis=0))
        return cls(_FIRST_WEIGHT, summary.extent + np.array([[-1], [1]]) * margins)

    def starting_at(self, estimate: Self) -> Self:
        """The box is that of the rows which are now fitted."""
        return attrs.evolve(self, weight=estimate.weight)

    def with_weight(self, weight: float, least: float = _LEAST_WEIGHT) -> Self:
        return type(self)(min(max(float(weight), least), 1 - _LEAST_WEIGHT), self.box)

    def log_joint(self, block: Block, extent: Array | None) -> Array:
        low, high = self.box[:, :, None]
        log_widths = np.log((1 + 2 * _TAIL) * (high - low))
        log_joint = np.full((1, block.index.size), np.log(self.weight) - log_widths.sum())
        if block.patterns is not None:
            unobserved = log_widths[block.patterns, 0].sum(axis=1)
            log_joint += unobserved if block.pattern is None else unobserved[block.pattern]
        if extent is None or (extent[0] < self.box[0]).any() or (extent[1] > self.box[1]).any():
            beyond = np.fmax(np.fmax(low - block.values, block.values - high), 0)
            log_joint -= 2 * np.log1p(beyond / (_TAIL * (high - low))).sum(axis=0)
        if block.censored is not None:
            room = self._room(block.censored)
            inside = room.clip(0, 1)
            tail = _TAIL * (room - inside) / (_TAIL + np.abs(room - inside))
            masses = np.where(room < 0, _TAIL**2 / (_TAIL + np.abs(room)), _TAIL + inside + tail)
            log_joint += np.log(masses / (1 + 2 * _TAIL)).sum(axis=1)
        return log_joint

    def _room(self, cells: CensoredCells) -> Array:
        """How far the box goes on beyond each limit, in its own widths, shape (B, k)."""
        low, high = self.box[:, cells.columns]
        return np.where(cells.sides < 0, cells.limits - low, high - cells.limits) / (high - low)

    def means(self, block: Block) -> Array:
        """The tails have no mean, so only the box counts."""
        means = self.box.mean(axis=0)[:, None]
        if (cells := block.censored) is not None:
            means, (low, high) = means.repeat(block.index.size, axis=1), self.box[:, cells.columns]
            middles = cells.limits.clip(low, high) + np.where(cells.sides < 0, low, high)
            np.put_along_axis(means, cells.columns.T, middles.T / 2, axis=0)
        return means[None]

    def updated(self, sums: Sums, context: UpdateContext) -> Self:
        return self.with_weight(context.noise_count / (context.noise_count + context.counts.sum()))

    def holding(self, held: Self, fixed: Fixed) -> Self:
        """A weight is a share of all rows, so it can be held only if that of the noise is too."""
        return held if fixed.holds_any("weights") else self

    def to_vectors(self, n_components: int) -> Array:
        return np.full((n_components, 1), math.log(self.weight))

    def from_vectors(self, vectors: Array) -> Self:
        return self.with_weight(math.exp(min(vectors[0, 0], 0)))

    def standardized(self, changes: Array, scales: Scales) -> Array:
        return changes * math.sqrt(self.weight)

    def take(self, components: Array) -> Self:
        return self

    def joined(self, others: Sequence[Self]) -> Self:
        return self

    def marginal(self, kept: Array) -> Self:
        return attrs.evolve(self, box=self.box[:, kept])

    def n_parameters(self, fixed: Fixed) -> int:
        """The weight and the volume of the box count, as they do in mclust."""
        return 2 - fixed.holds_any("weights")

    def evidence_cost(self, rows: Array, noise_rows: float, sums: Sums) -> float:
        counts = np.append(rows, noise_rows)
        weight_cost = proportions_cost(counts) - proportions_cost(rows)
        return weight_cost + float(unit_information(counts.sum()))

    def draw(self, rows: Rows, rng: np.random.Generator) -> Rows:
        assert rows.labels is not None
        is_noise, values = rng.random(len(rows)) < self.weight, rows.values.copy()
        values[is_noise] = self.draw_values(int(is_noise.sum()), rng)
        return attrs.evolve(rows, values=values, labels=np.where(is_noise, NOISE, rows.labels))

    def draw_values(self, size: int, rng: np.random.Generator) -> Array:
        """Rows of noise, shape (size, p), by the inverse of the distribution function."""
        uniform = rng.uniform(-_TAIL, 1 + _TAIL, (size, self.box.shape[1]))
        inside = uniform.clip(0, 1)
        beyond = (uniform - inside) / (1 - np.abs(uniform - inside) / _TAIL).clip(1e-16)
        return self.box[0] + (inside + beyond) * (self.box[1] - self.box[0])

    def estimates(self) -> dict[str, Array]:
        return {"noise_weight": np.array(self.weight)}

    def notes(self, labels: Array) -> list[str]:
        return [f"The noise, labelled {labels.tolist()[-1]!r}, has the weight {self.weight:.4f}."]

    def encode(self) -> dict[str, Any]:
        return {"weight": self.weight, "box": self.box}

    @classmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        weight, box = float(entry["weight"]), np.array(entry["box"], float).reshape(2, p)
        if not (0 < weight < 1 and (box[0] < box[1]).all() and np.isfinite(box).all()):
            raise ValueError("its noise component is not valid")
        return cls(weight, box)
