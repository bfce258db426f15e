"""The priors on Σ and α, with strengths that the data choose. docs/algorithm.md derives them."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.covariance.scales import Scales
from ghfamily.density.parameters import Parameters
from ghfamily.em.statistics import Statistics

# The limits of the learnt pulls, in rows. Below the first, a component of fewer rows than columns
# could turn singular. The others make the pulls fade as 1/n.
LEAST_SHAPE_ROWS = 1.5  # for each row that a matrix needs
MOST_SHAPE_ROWS, MOST_DIAGONAL_ROWS = 10.0, 4.0  # for each parameter pulled on
# How often a correlation counts in the evidence. More than once, since components differ in it.
CORRELATION_COUNT = 2.0
VOLUME_ROWS = 2.0  # more than one, so that no component can shrink onto a single row
# That pull bears on the scale of Y, of which a row says no more in 1,000 columns than in these.
# Only full matrices need it to grow beyond them.
VOLUME_COLUMNS = 10
# The prior on α has heavy tails beyond this ρY. Its force falls from 1 + 4p to 1 as a component
# outgrows 12p rows: Σ collapses along α only in small ones, and large ones need honest intervals.
SKEWNESS_SCALE, SKEWNESS_FORCE, SKEWNESS_ROWS = 4.0, 4.0, 12.0


class Pull(NamedTuple):
    """A pull of each Σ towards a target, of which the data choose the strength."""

    n_parameters: float  # that it acts on
    least: float  # the strength's limits, in rows
    most: float

    def cost(self, divergence: float, rows: float) -> tuple[float, float]:
        """The least of κ divergence + (k/2) log(1 + rows/κ), an Occam factor, and its κ."""
        k = self.n_parameters
        best = (math.sqrt(rows**2 + 2 * k * rows / max(divergence, 1e-300)) - rows) / 2
        strength = max(min(best, self.most), self.least)
        return strength * divergence + k / 2 * math.log1p(rows / strength), strength


class Held(NamedTuple):
    """What the priors take from an E-step, and hold during the step that follows. Each is (G,)."""

    weight: Array
    log_y: Array  # the law's E[log Y]
    log_size: Array  # the rows' mean E[log Y | x], plus the log of the volume |Σ|^(1/p)

    @classmethod
    def of(cls, parameters: Parameters, sums: Statistics) -> "Held":
        """From the E-step at these parameters."""
        log_size = sums.log_y / sums.count + _log_volumes(parameters)
        return cls(sums.count, parameters.log_typical_y, log_size)


def _log_volumes(parameters: Parameters) -> Array:
    return parameters.scales.log_determinants / parameters.locations.shape[1]


class Pseudodata(NamedTuple):
    """The priors at one point, as the observations that have the same slope there."""

    penalty: float = 0.0
    rows: Array | float = 0.0  # of each component
    volume_rows: float = 0.0  # those of them that bear on its volume
    volume_ratios: Array | float = 0.0  # their scatter, as a multiple of Σ, (G,)
    scatter: Array | float = 0.0  # (G, p, ·)
    skewness: Array | float = 0.0  # τ, (G, 1)


@attrs.frozen
class Priors:
    """The priors of one model. `unit` is the weight of one row."""

    unit: float
    shape: Pull | None
    diagonal: Pull | None
    volume_rows: float
    # In many columns the rows fix YΣ far more tightly than the law fixes Y, so a prior on α with
    # the law's typical Y would move Y in place of α. An anchored one takes the rows' own.
    is_anchored: bool
    first_rows: float  # the pull on a start's matrices

    @classmethod
    def of(cls, structure: Structure, G: int, p: int, n_distinct: int, unit: float) -> "Priors":
        """Each pull acts on what the structure leaves free."""
        on_volumes = G > 1 and structure.has_free_volumes
        is_anchored = not structure.is_dense
        volume_rows = VOLUME_ROWS * on_volumes * (min(VOLUME_COLUMNS / p, 1) if is_anchored else 1)
        if structure.n_factors:  # they share by constraints, and need few rows
            return cls(unit, None, None, volume_rows, is_anchored, 1.0)
        free = structure.n_parameters(G, p) - structure.n_parameters(1, p) - (G - 1) * on_volumes
        least = LEAST_SHAPE_ROWS * (p if structure.is_dense else min(p, 2))
        shape = Pull(free, least, MOST_SHAPE_ROWS * free / (G - 1)) if free else None
        pairs = p * (p - 1) / 2 if structure.is_dense else 0
        # With fewer rows than columns, only the diagonal pull keeps the matrices regular.
        lacking = max(p + G + 1 - n_distinct, 0) * n_distinct / max(n_distinct - G, 1)
        is_pulled = pairs and (lacking or free)
        diagonal = (
            Pull(CORRELATION_COUNT * pairs, 2 * lacking, MOST_DIAGONAL_ROWS * pairs)
            if is_pulled
            else None
        )
        return cls(unit, shape, diagonal, volume_rows, is_anchored, 2 * least)

    def first_scatter(self, frame: Scales, scatter: Array, count: Array, spread: Array) -> Array:
        """A partition's scatter under `frame`, made regular before there is a Σ to pull from."""
        p, rows = spread.size, count[:, None, None] / self.unit
        pooled = frame.pooled(scatter) / count.sum() + frame.on_axes(1e-20 * spread[None] ** 2)
        variances, odds = frame.scatter_diagonals(pooled), (p / rows.sum()) ** 2
        pooled = frame.as_scatter((pooled + odds * frame.on_axes(variances)) / (1 + odds))
        # The median, or one column that is rarely used would widen a cluster in all the others.
        sizes = np.median(frame.scatter_diagonals(scatter) / variances, axis=1) / count
        sizes = np.where(rows.ravel() > VOLUME_ROWS, sizes, 1.0)[:, None, None]
        pull = self.first_rows
        return (scatter + pull * self.unit * sizes * pooled) * rows / (rows + pull)

    def at(self, parameters: Parameters, held: Held) -> Pseudodata:
        """The priors at these parameters."""
        penalty, skewness, kappa, to_diagonal, ratios = self.terms(parameters, held)
        volume_rows, scales = self.volume_rows, parameters.scales
        on_volumes = volume_rows * np.array(ratios)
        scatter = on_volumes[:, None, None] * scales.own_scatter
        if kappa:
            scatter += kappa * scales.common_shape[1]
        if to_diagonal:
            scatter += scales.on_axes(to_diagonal / scales.precision_diagonals)
        rows: Any = kappa + to_diagonal + volume_rows
        if self.is_anchored:  # the slope of the prior on α in the volume
            rows = rows - skewness * parameters.rho / parameters.locations.shape[1]
        found: Any = (rows, volume_rows, on_volumes, scatter, np.array(skewness)[:, None])
        return Pseudodata(penalty, *(self.unit * term for term in found))

    def terms(
        self, parameters: Parameters, held: Held
    ) -> tuple[float, list[float], float, float, list[float]]:
        """The penalty, each τ, the two learnt strengths, and each volume's target over itself."""
        (G, p), rows = parameters.locations.shape, (held.weight / self.unit).tolist()
        penalty, skewness, kappa, to_diagonal, ratios = 0.0, [], 0.0, 0.0, [0.0] * G
        # A Student prior on α, in units in which a typical Y is 1.
        log_y = held.log_size - _log_volumes(parameters) if self.is_anchored else held.log_y
        for n, rho, typical in zip(rows, parameters.rho.tolist(), log_y.tolist(), strict=True):
            scale = SKEWNESS_SCALE * math.exp(-typical)
            force = 1 + SKEWNESS_FORCE * p / (1 + (n / (SKEWNESS_ROWS * p)) ** 2)
            penalty += force * math.log1p(rho / scale) / 2
            skewness.append(force / (scale + rho))
        if self.shape is not None:
            others = (sum(rows) - max(rows)) / (G - 1)  # the largest only sets the target
            cost, kappa = self.shape.cost(parameters.scales.common_shape[0], max(others, 1e-9))
            penalty += cost
        if self.diagonal is not None:
            cost, to_diagonal = self.diagonal.cost(parameters.diagonal_divergence, sum(rows))
            penalty += cost
        if self.volume_rows:
            # The divergence from a common volume, continued linearly so that its pull is bounded.
            sizes = (_log_volumes(parameters) + held.log_y).tolist()
            centre = _centre(sizes)
            for g, size in enumerate(sizes):
                log_ratio = min(centre - size, math.log(2))
                ratios[g] = ratio = math.exp(log_ratio)
                divergence = (1 - ratio) * (size - centre - 1) - ratio * log_ratio
                penalty += self.volume_rows * p / 2 * divergence
        return self.unit * penalty, skewness, kappa, to_diagonal / G, ratios


def _centre(sizes: list[float]) -> float:
    """Where the pulls on all log volumes balance: Σ min(exp(centre - size), 2) = G."""
    centre, total, largest = -math.inf, 0.0, max(sizes)
    for free, size in enumerate(sorted(sizes, reverse=True), 1):  # so many are within the bound
        total += math.exp(min(largest - size, 700))
        if 2 * free > len(sizes):
            centre = max(centre, largest + math.log((2 * free - len(sizes)) / total))
    return centre
