"""The priors on Σ and α. docs/algorithm.md derives them."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.covariance.scales import Scales
from ghfamily.data.summary import DataSummary
from ghfamily.density.parameters import Parameters
from ghfamily.em.shrinkage import Shrinkage, shrink
from ghfamily.em.smoothing import rows_spent
from ghfamily.em.statistics import Statistics
from ghfamily.em.tempering import Tempering
from ghfamily.parts.fixed import Fixed
from ghfamily.parts.level_shifts import LearntPrior

FIRST_ROWS = 3.0  # the shrinkage of a start's matrices, for each row that a matrix needs
VOLUME_ROWS = 2.0  # more than one, so that no component can shrink onto a single row
# That prior bears on the scale of Y, of which a row says no more in 1,000 columns than in these.
# Only full matrices need it to grow beyond them.
VOLUME_COLUMNS = 10
# The prior on α has heavy tails beyond this ρY. Its force falls from 1 + 4p to 1 as a component
# outgrows 12p rows: Σ collapses along α only in small ones, and large ones need honest intervals.
SKEWNESS_SCALE, SKEWNESS_FORCE, SKEWNESS_ROWS = 4.0, 4.0, 12.0
# One matrix needs shrinkage only where rows are few. Its share is at most ½ at so many rows for
# each column, and falls as the fourth power, to under a millionth.
ONE_MATRIX_ROWS, _NEGLIGIBLE_FROM = 3.0, 100.0
_LIGHT_SHIFTS = 0.01  # of the strength on the shifts between levels, which only keeps them defined


class PriorReference(NamedTuple):
    """What the priors take from an E-step, and hold during the step that follows."""

    weight: Array
    log_y: Array  # the law's E[log Y]
    log_size: Array  # the rows' mean E[log Y | x], plus the log of the volume |Σ|^(1/p)
    centre: float  # the components' mean of the law's E[log Y] plus that log
    spent: Array  # the rows of each component that its slopes use up
    shifts: LearntPrior | None


def _log_volumes(parameters: Parameters) -> Array:
    return parameters.scales.log_determinants / parameters.locations.shape[1]


class Pseudodata(NamedTuple):
    """The priors at one point, as the observations that have the same slope there."""

    penalty: float = 0.0
    rows: Array | float = 0.0  # of each component
    volume_rows: float = 0.0  # those of them that bear on its volume
    scatter: Array | float = 0.0  # (G, p, ·)
    skewness: Array | float = 0.0  # τ, (G, 1)
    reference: PriorReference | None = None

    @property
    def shifts(self) -> LearntPrior | None:
        """The prior on the shifts between levels, if there is one."""
        return self.reference and self.reference.shifts


@attrs.frozen
class Priors:
    """The priors of one model. `unit` is the weight of one row."""

    unit: float
    free: float | None  # the share of the shapes' parameters that may differ; None if none shrinks
    credited: float  # the share of the rows that count in estimating the shrinkage
    volume_rows: float
    # In many columns the rows fix YΣ far more tightly than the law fixes Y, so a prior on α with
    # the law's typical Y would move Y in place of α. An anchored one takes the rows' own.
    is_anchored: bool
    first_rows: float  # the shrinkage of a start's matrices
    log_variance: float  # the mean over the columns of the log of their squared spread
    is_one_shape: bool = False  # whether all components have the same shape and orientation
    observed_pairs: float = 1.0  # as in `DataSummary`
    tempering: Tempering | None = None
    is_light: bool = False  # whether Σ and α are only kept regular, as intervals need

    @classmethod
    def of(cls, structure: Structure, G: int, p: int, summary: DataSummary) -> "Priors":
        """Each prior acts on what the structure leaves free."""
        n, unit, is_dense = len(summary.sample), summary.unit, structure.is_dense
        if not p:
            return PriorsOfParts(unit, None, 1.0, 0.0, False, 0.0, 0.0)
        # Copies count as rows, but not while the distinct ones can hardly span the matrices.
        credited = min(n * max(n / (G * p), 1) ** 4 * unit / summary.total_weight, 1)
        log_variance = 2 * float(np.log(summary.spread).mean())
        tempering = Tempering.of(summary)
        on_volumes = G > 1 and structure.has_free_volumes
        volume_rows = VOLUME_ROWS * on_volumes * (1 if is_dense else min(VOLUME_COLUMNS / p, 1))
        if structure.n_factors:  # they share by constraints, and need few rows
            return cls(
                unit, None, credited, volume_rows, True, 1.0, log_variance, tempering=tempering
            )
        free = structure.n_parameters(G, p) - structure.n_parameters(1, p) - (G - 1) * on_volumes
        share = free and free / (G - 1) / ((p * (p + 1) / 2 if is_dense else p) - 1)
        first_rows = FIRST_ROWS * (p if is_dense else min(p, 2))
        # With many rows, one matrix's shrinkage is bounded so tightly that it can be skipped.
        complete_rows = credited * summary.observed_pairs * summary.total_weight / unit
        is_bounded_away = complete_rows > _NEGLIGIBLE_FROM * p
        is_shrunk = free or (is_dense and p > 1 and not is_bounded_away)
        return cls(
            unit=unit,
            free=share if is_shrunk else None,
            credited=credited,
            volume_rows=volume_rows,
            is_anchored=not is_dense,
            first_rows=first_rows,
            log_variance=log_variance,
            is_one_shape=not free,
            observed_pairs=summary.observed_pairs,
            tempering=tempering,
        )

    def reference(self, parameters: Parameters, sums: Statistics, fixed: Fixed) -> PriorReference:
        """What the priors take from the E-step at these parameters."""
        log_y, volumes = parameters.log_typical_y, _log_volumes(parameters)
        centre = float((log_y + volumes).sum()) / len(volumes)
        share = (_LIGHT_SHIFTS if self.is_light else 1.0) * ~fixed.mask("locations")
        shifts = parameters.parts.location.learnt_prior(
            sums.normal_equations(), sums.location, parameters, self.unit, share
        )
        spent = rows_spent(parameters, sums.count / self.unit, fixed)
        sizes = sums.log_y / sums.count + volumes
        return PriorReference(sums.count, log_y, sizes, centre, spent, shifts)

    def informative_rows(self, held: PriorReference) -> Array:
        """The rows (G,) that each scatter is worth."""
        return (held.weight / self.unit - held.spent) * self.credited

    def shrinkage(self, scatter: Array, held: PriorReference) -> Shrinkage:
        """The shrinkage of the components' scatters."""
        rows, p = self.informative_rows(held), scatter.shape[1]
        bound = 1 / (1 + (rows / p) ** 2 * self.is_light)
        complete_rows = self.observed_pairs * rows.sum()
        need = 1 / (1 + (complete_rows / (ONE_MATRIX_ROWS * p)) ** 4 * self.is_one_shape)
        shrinkage = shrink(scatter, rows, self.free or 0.0, np.minimum(bound, need))
        if self.tempering is not None:
            shrinkage = self.tempering.shrinkage(shrinkage, scatter, held.weight, self.unit)
        # The penalty fades with the shrinkage, so that with many rows the objective has neither.
        return shrinkage._replace(penalty=self.unit * need * shrinkage.penalty)

    def first_scatter(self, frame: Scales, scatter: Array, counts: Array, spread: Array) -> Array:
        """A partition's scatter under `frame`, made regular before there is a Σ to shrink.

        `counts` has a row for each mixture of a stack.
        """
        (M, G), p, count = counts.shape, spread.size, counts.ravel()
        rows, total = count[:, None, None] / self.unit, counts.sum(axis=1)[:, None, None]
        pooled = frame.as_variance(scatter.reshape(M, G, p, -1).sum(axis=1)) / total
        pooled += frame.on_axes(1e-20 * spread[None] ** 2)
        variances, odds = frame.scatter_diagonals(pooled), (p * self.unit / total) ** 2
        pooled = (pooled + odds * frame.on_axes(variances)) / (1 + odds)
        # The median, or one column that is rarely used would widen a cluster in all the others.
        ratios = np.sort(frame.scatter_diagonals(scatter) / variances.repeat(G, axis=0))
        sizes = (ratios[:, p // 2] + ratios[:, (p - 1) // 2]) / (2 * count)
        sizes = np.where(rows.ravel() > VOLUME_ROWS, sizes, 1.0)[:, None, None]
        target, shrinkage = sizes * frame.as_scatter(pooled.repeat(G, axis=0)), self.first_rows
        return (scatter + shrinkage * self.unit * target) * (rows / (rows + shrinkage))

    def at(self, parameters: Parameters, held: PriorReference) -> Pseudodata:
        """The priors at these parameters."""
        penalty, skewness, ratios = self.terms(parameters, held)
        scatter = self.volume_rows * ratios[:, None, None] * parameters.scales.own_scatter
        rows: Any = self.volume_rows
        if self.is_anchored:  # the slope of the prior on α in the volume
            rows = rows - skewness * parameters.rho / parameters.locations.shape[1]
        return Pseudodata(
            penalty=penalty,
            rows=self.unit * rows,
            volume_rows=self.unit * self.volume_rows,
            scatter=self.unit * scatter,
            skewness=self.unit * np.array(skewness)[:, None],
            reference=held,
        )

    def terms(
        self, parameters: Parameters, held: PriorReference
    ) -> tuple[float, list[float], Array]:
        """The penalty, each τ, and each volume's target over itself."""
        p, rows = parameters.locations.shape[1], (held.weight / self.unit).tolist()
        penalty, skewness, extra = 0.0, [], SKEWNESS_FORCE * p * (not self.is_light)
        # A Student prior on α, in units in which a typical Y is 1.
        log_y = held.log_size - _log_volumes(parameters) if self.is_anchored else held.log_y
        for n, rho, typical in zip(rows, parameters.rho.tolist(), log_y.tolist(), strict=True):
            scale = SKEWNESS_SCALE * math.exp(-typical)
            force = 1 + extra / (1 + (n / (SKEWNESS_ROWS * p)) ** 2)
            penalty += force * math.log1p(rho / scale) / 2
            skewness.append(force / (scale + rho))
        # The divergence from the typical volume, continued linearly so that its slope is bounded.
        # Only small volumes are penalized, as a large one could give way by a ridge along α.
        below = (held.centre - _log_volumes(parameters) - held.log_y).clip(0)
        ratios = np.exp(np.minimum(below, math.log(2)))
        divergence = (ratios - 1) * (below + 1) - ratios * np.log(ratios)
        penalty += self.volume_rows * p / 2 * float(divergence.sum())
        # Occam's factor for slopes whose prior is as wide as the data. It only ranks the runs.
        narrowness = np.logaddexp(0, self.log_variance - held.log_size)
        penalty += p / 2 * float(held.spent @ narrowness) + parameters.parts.penalty()
        on_shifts = parameters.parts.location.shift_penalty(parameters.scales, held.shifts)
        return self.unit * penalty + on_shifts, skewness, ratios


class PriorsOfParts(Priors):
    """The priors of a latent class model, which has no continuous column, and so no Σ or α."""

    def reference(self, parameters: Parameters, sums: Statistics, fixed: Fixed) -> PriorReference:
        zeros = np.zeros_like(sums.count)
        return PriorReference(sums.count, zeros, zeros, 0.0, zeros, None)

    def first_scatter(self, frame: Scales, scatter: Array, counts: Array, spread: Array) -> Array:
        return scatter

    def terms(
        self, parameters: Parameters, held: PriorReference
    ) -> tuple[float, list[float], Array]:
        zeros = np.zeros_like(held.weight)
        return self.unit * parameters.parts.penalty(), zeros.tolist(), zeros
