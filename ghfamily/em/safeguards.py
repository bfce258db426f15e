"""The terms that make the objective bounded. docs/algorithm.md derives them.

    objective = Σ_i w_i log Σ_g π_g f_g(x_i; δ + blur) - Σ_g (τ ρ_g / 2 + κ KL(Ψ ‖ Σ_g))

with blur = ε + tr(R Σ_g⁻¹), and Ψ the harmonic mean of the Σ_g.
"""

from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block, Rows
from ghfamily.data.survey import Survey
from ghfamily.density.parameters import Parameters
from ghfamily.em.ties import Ties

_FENCE = 1e4  # in units of a column's reach


@attrs.frozen(eq=False)
class Safeguards:
    """The constants of the objective. With the defaults it is the plain log-likelihood."""

    noise: Array  # diag R, (p,)
    ties: Ties
    epsilon: float = 1e-30  # ε; even the plain algorithm must not divide by δ = 0
    skewness_prior: float = 0.0  # τ
    scale_prior: float = 0.0  # κ, but for:
    stiffness: float = 0.0  # what a collapse has added to κ, as a share of the total weight
    widening: Array | float = 0.0  # what a spike has added to each component's ε
    fence: Array | None = None  # (2, p); rows outside this box are set aside

    @classmethod
    def none(cls, p: int) -> Self:
        """Plain maximum likelihood."""
        return cls(np.zeros(p), Ties(np.empty((0, p)), np.empty(0), np.zeros(p)))

    @classmethod
    def automatic(cls, survey: Survey, ties: Ties, far: Rows, redundant: list[int]) -> Self:
        """The defaults, from the data alone."""
        p = survey.centre.size
        floor = np.full(p, 1e-20)
        floor[redundant] = 1e-6
        if len(survey.sample) <= p + 1:
            floor[:] = 0.05  # the data say nothing about most directions
        return cls(
            noise=np.maximum(survey.rounding_variance, floor * survey.reach**2),
            ties=ties,
            skewness_prior=survey.unit,
            scale_prior=(p + 1) * survey.unit,
            fence=_fence(survey) if len(far) else None,
        ).for_weight(survey.total_weight)

    def for_weight(self, total: float) -> Self:
        """With the ε for so many rows: about the squared distance between central neighbours."""
        if not self.are_on:
            return self
        n = total / self.skewness_prior  # τ is the weight of one observation
        return attrs.evolve(self, epsilon=0.1 * n ** (-2 / self.noise.size))

    @property
    def are_on(self) -> bool:
        """Whether the objective is bounded."""
        return self.skewness_prior > 0

    def prepare(self, block: Block) -> Block:
        """Drop the rows that the fit does not use, and blur the ties."""
        keep = np.full(block.index.size, block.dimension > 0)
        if block.weights is not None:
            keep &= block.weights > 0
        if self.fence is not None:
            keep &= ~_outside(block.values.T, self.fence)
        return self.ties.blur_piles(block.keep(keep))

    def blur(self, parameters: Parameters) -> Array:
        """What is added to each component's δ, shape (G,)."""
        rounding = parameters.precisions.diagonal(axis1=1, axis2=2) @ self.noise
        return self.epsilon + self.widening + rounding

    def scale_weight(self, counts: Array) -> float:
        """κ, for components that hold these weights."""
        return self.scale_prior + self.stiffness * float(counts.sum())

    def penalty(self, parameters: Parameters, counts: Array) -> float:
        """What the priors take from the objective."""
        total = self.skewness_prior * parameters.rho.sum() / 2
        if self.scale_prior:
            spread, precision = parameters.mean_precision
            log_target = -np.linalg.slogdet(precision)[1] - 2 * np.log(spread).sum()
            divergence = (parameters.log_determinants - log_target) / 2
            total += self.scale_weight(counts) * divergence.sum()
        return float(total)


def find_far_rows(survey: Survey) -> Rows:
    """Rows absurdly far from the rest, if too few for a cluster. Their labels are row numbers."""
    fence, most = _fence(survey), max(2, survey.centre.size)
    nothing = Rows(np.empty((0, survey.centre.size)))
    if not _outside(survey.extent, fence).any() or len(survey.sample) < 5 * most:
        return nothing

    def look(rows: Rows, start: int) -> Rows:
        index = np.flatnonzero(_outside(rows.values, fence) & (rows.weights_or_ones() > 0))
        return attrs.evolve(rows[index[: most + 1]], labels=index[: most + 1] + start)

    starts = np.cumsum([0] + [scan.n_rows for scan in survey.scans[:-1]]).tolist()
    far = Rows.join(list(survey.data.map_pieces(look, starts)))
    return far if len(far) <= most else nothing


def find_redundant_columns(survey: Survey) -> list[int]:
    """Columns that are constant, or a linear function of those before them."""
    constant = np.ptp(survey.extent, axis=0) == 0
    values = (survey.sample.values - survey.centre) / survey.reach
    values = values[(np.abs(values) < _FENCE).all(axis=1)][:: 1 + len(values) // 4000]
    if len(values) <= constant.size + 1:
        return np.flatnonzero(constant).tolist()
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    centred = values[:, varying] - values[:, varying].mean(axis=0)
    left_over = np.abs(np.linalg.qr(centred).R.diagonal())
    constant[varying] |= left_over < 1e-6 * np.linalg.norm(centred, axis=0)
    return np.flatnonzero(constant).tolist()


def _fence(survey: Survey) -> Array:
    return survey.centre + _FENCE * np.array([-survey.reach, survey.reach])


def _outside(values: Array, box: Array) -> Array:
    return ((values < box[0]) | (values > box[1])).any(axis=1)
