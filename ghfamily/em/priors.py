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


class Pseudodata(NamedTuple):
    """The priors at one point, as the observations that have the same slope there."""

    penalty: float = 0.0
    rows: float = 0.0  # of each component
    volume_rows: float = 0.0  # those of them that bear on its volume
    volume_ratios: Array | float = 0.0  # their scatter, as a multiple of Σ, (G,)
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
        variances, odds = pooled.diagonal(), (p / rows.sum()) ** 2
        pooled = (pooled + odds * np.diag(variances)) / (1 + odds)
        sizes = scatter.diagonal(axis1=1, axis2=2) @ (1 / variances) / (p * count)
        sizes = np.where(rows.ravel() > VOLUME_ROWS, sizes, 1.0)[:, None, None]
        pull = 2 * LEAST_SHAPE_ROWS * p
        return (scatter + pull * self.unit * sizes * pooled) * rows / (rows + pull)

    def at(self, parameters: Parameters, count: Array, log_y: Array) -> Pseudodata:
        """For components with these weights and typical log Y, each of shape (G,)."""
        penalty, skewness, kappa, to_diagonal, ratios = self.terms(parameters, count, log_y)
        volume_rows = VOLUME_ROWS * self.on_volumes
        on_volumes = volume_rows * np.array(ratios)
        scatter = on_volumes[:, None, None] * parameters.scales
        if kappa:
            scatter += kappa * parameters.common_shape[1]
        if to_diagonal:
            partial_variances = 1 / parameters.precisions.diagonal(axis1=1, axis2=2)
            np.einsum("gii->gi", scatter)[:] += to_diagonal * partial_variances
        rows = kappa + to_diagonal + volume_rows
        found: Any = (rows, volume_rows, on_volumes, scatter, np.array(skewness)[:, None])
        return Pseudodata(penalty, *(self.unit * term for term in found))

    def terms(
        self, parameters: Parameters, count: Array, log_y: Array
    ) -> tuple[float, list[float], float, float, list[float]]:
        """The penalty, each τ, the two learnt strengths, and each volume's target over itself."""
        (G, p), rows = parameters.locations.shape, (count / self.unit).tolist()
        penalty, skewness, kappa, to_diagonal, ratios = 0.0, [], 0.0, 0.0, [0.0] * G
        # A Student prior on α, in units in which a typical Y is 1.
        for n, rho, typical in zip(rows, parameters.rho.tolist(), log_y.tolist(), strict=True):
            scale = SKEWNESS_SCALE * math.exp(-typical)
            force = 1 + SKEWNESS_FORCE * p / (1 + (n / (SKEWNESS_ROWS * p)) ** 2)
            penalty += force * math.log1p(rho / scale) / 2
            skewness.append(force / (scale + rho))
        if self.shape is not None:
            others = (sum(rows) - max(rows)) / (G - 1)  # the largest only sets the target
            cost, kappa = self.shape.cost(parameters.common_shape[0], max(others, 1e-9))
            penalty += cost
        if self.diagonal is not None:
            cost, to_diagonal = self.diagonal.cost(parameters.diagonal_divergence, sum(rows))
            penalty += cost
        if self.on_volumes:
            # The divergence from a common volume, continued linearly so that its pull is bounded.
            sizes = (parameters.log_determinants / p + log_y).tolist()
            centre = _centre(sizes)
            for g, size in enumerate(sizes):
                log_ratio = min(centre - size, math.log(2))
                ratios[g] = ratio = math.exp(log_ratio)
                divergence = (1 - ratio) * (size - centre - 1) - ratio * log_ratio
                penalty += VOLUME_ROWS * p / 2 * divergence
        return self.unit * penalty, skewness, kappa, to_diagonal / G, ratios


def _centre(sizes: list[float]) -> float:
    """Where the pulls on all log volumes balance: Σ min(exp(centre - size), 2) = G."""
    centre, total, largest = -math.inf, 0.0, max(sizes)
    for free, size in enumerate(sorted(sizes, reverse=True), 1):  # so many are within the bound
        total += math.exp(min(largest - size, 700))
        if 2 * free > len(sizes):
            centre = max(centre, largest + math.log((2 * free - len(sizes)) / total))
    return centre
