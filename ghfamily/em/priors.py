"""The priors on Σ and α, with strengths that the data choose. docs/algorithm.md derives them."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.density.parameters import Parameters

# The limits of the learnt pulls, in rows. Below the first, a component of fewer rows than columns
# could turn singular. The others make the pulls fade as 1/n.
LEAST_SHAPE_ROWS = 1.5  # for each column
MOST_SHAPE_ROWS, MOST_DIAGONAL_ROWS = 10.0, 4.0  # for each parameter pulled on
# How often a correlation counts in the evidence. More than once, since components differ in it.
CORRELATION_COUNT = 2.0
VOLUME_ROWS = 2.0  # more than one, so that no component can shrink onto a single row
# The prior on α has heavy tails beyond this ρY. Its force falls from ½ + 4p to ½ as a component
# outgrows 10p rows: Σ collapses along α only in small ones, and large ones need honest intervals.
SKEWNESS_SCALE, SKEWNESS_FORCE, SKEWNESS_ROWS = 4.0, 4.0, 10.0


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


class Pseudodata(NamedTuple):
    """The priors at one point, as the observations that have the same slope there."""

    penalty: float = 0.0
    rows: float = 0.0  # of each component
    volume_rows: float = 0.0  # those of them that bear on its volume
    scatter: Array | float = 0.0  # (G, p, p)
    skewness: Array | float = 0.0  # τ, (G, 1)


@attrs.frozen
class Priors:
    """The priors of one model. `unit` is the weight of one row."""

    unit: float
    shape: Pull | None
    diagonal: Pull | None
    on_volumes: bool

    @classmethod
    def of(cls, structure: Structure, G: int, p: int, n_distinct: int, unit: float) -> "Priors":
        """Each pull acts on what the structure leaves free."""
        on_volumes = G > 1 and structure.volume == "V"
        free = structure.n_parameters(G, p) - structure.n_parameters(1, p) - (G - 1) * on_volumes
        shape = Pull(free, LEAST_SHAPE_ROWS * p, MOST_SHAPE_ROWS * free / (G - 1)) if free else None
        pairs = 0 if structure.orientation == "I" else p * (p - 1) / 2
        # With fewer rows than columns, only the diagonal pull keeps the matrices regular.
        lacking = max(p + G + 1 - n_distinct, 0) * n_distinct / max(n_distinct - G, 1)
        is_pulled = pairs and (lacking or free)
        diagonal = (
            Pull(CORRELATION_COUNT * pairs, 2 * lacking, MOST_DIAGONAL_ROWS * pairs)
            if is_pulled
            else None
        )
        return cls(unit, shape, diagonal, on_volumes)

    def first_scatter(self, scatter: Array, count: Array, spread: Array) -> Array:
        """A partition's scatter matrices, made regular before there is a Σ to pull from."""
        p, rows = spread.size, count[:, None, None] / self.unit
        pooled = scatter.sum(axis=0) / count.sum() + np.diag(1e-20 * spread**2)
        variances = pooled.diagonal()
        pooled = pooled + np.diag(variances) * (p / rows.sum()) ** 2
        sizes = scatter.diagonal(axis1=1, axis2=2) @ (1 / variances) / (p * count)
        sizes = np.where(rows.ravel() > VOLUME_ROWS, sizes, 1.0)[:, None, None]
        pull = 2 * LEAST_SHAPE_ROWS * p
        return (scatter + pull * self.unit * sizes * pooled) * rows / (rows + pull)

    def at(self, parameters: Parameters, count: Array, log_y: Array) -> Pseudodata:
        """For components with these weights and means of log Y, each of shape (G,)."""
        (G, p), rows = parameters.locations.shape, count / self.unit
        # A Student prior on α, in units in which a typical Y is 1.
        scale = SKEWNESS_SCALE * np.exp(-log_y)
        force = 0.5 + SKEWNESS_FORCE * p / (1 + rows / (SKEWNESS_ROWS * p))
        penalty = force @ np.log1p(parameters.rho / scale) / 2
        skewness = force / (scale + parameters.rho)
        strength, scatter = 0.0, np.zeros_like(parameters.scales)
        if self.shape is not None:
            divergence, targets = parameters.common_shape
            cost, kappa = self.shape.cost(divergence, (rows.sum() - rows.max()) / (G - 1))
            penalty, strength, scatter = penalty + cost, strength + kappa, scatter + kappa * targets
        if self.diagonal is not None:
            precisions = parameters.precisions.diagonal(axis1=1, axis2=2)
            divergence = (np.log(precisions).sum() + parameters.log_determinants.sum()) / (2 * G)
            cost, kappa = self.diagonal.cost(divergence, rows.sum())
            penalty, strength = penalty + cost, strength + kappa / G
            scatter += (kappa / G / precisions)[:, :, None] * np.eye(p)
        volume_rows = VOLUME_ROWS * self.on_volumes
        if volume_rows:
            # The divergence from the mean volume, continued linearly so that its pull is bounded.
            sizes = parameters.log_determinants / p + log_y
            excess = sizes - _centre(sizes)
            ratio = np.exp(-excess.clip(min=-math.log(2)))
            penalty += (
                volume_rows * p / 2 * ((1 - ratio) * (excess - 1) - ratio * np.log(ratio)).sum()
            )
            scatter += (volume_rows * ratio)[:, None, None] * parameters.scales
        found: Any = (penalty, strength + volume_rows, volume_rows, scatter, skewness[:, None])
        return Pseudodata(*(self.unit * term for term in found))


def _centre(sizes: Array) -> float:
    """Where the pulls on all log volumes balance: Σ min(exp(centre - size), 2) = G."""
    ordered = np.sort(sizes)[::-1]
    free = np.arange(1, sizes.size + 1)  # so many of the largest are within the bound
    room = 2 * free - sizes.size
    return float((np.log(room[room > 0]) - np.logaddexp.accumulate(-ordered)[room > 0]).max())
