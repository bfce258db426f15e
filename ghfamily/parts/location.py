"""The location of a component: the same for every row, or linear in covariates u.

The slopes are estimated together with μ and α, by one weighted regression. So the E-step of the
continuous columns takes their sums, and its M-step asks the location to partial the covariates out.
docs/algorithm.md has the formulas.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales
from ghfamily.data.covariates import Covariates
from ghfamily.data.rows import Auxiliary, Block, Rows
from ghfamily.data.screening import Screen
from ghfamily.data.summary import DataSummary
from ghfamily.parts.base import ComponentPart, Sums
from ghfamily.parts.fixed import NOTHING_FIXED, Fixed
from ghfamily.parts.level_shifts import (
    LearntPrior,
    LevelCoding,
    ShiftPrior,
    common_shifts,
    learnt_prior,
)
from ghfamily.parts.occam import unit_information

# A covariate may not vary within a component. Its slope then stays, as if so many rows held it.
DAMPING = 1e-3
_TYING = 30.0  # times its own information, with which a start ties a shift to the common one


class NormalEquations(NamedTuple):
    """The sums from which μ, α and Σ follow. The first three have shape (G, 1).

    Z is a row's residual, in the coordinates in which the scale matrices take their sums.
    """

    n: Array  # Σ 1
    y: Array  # Σ E[Y], with the precision of the prior on α
    inverse_y: Array  # Σ E[1/Y]
    z: Array  # Σ E[Z], (G, p)
    z_over_y: Array  # Σ E[Z/Y], (G, p)
    scatter: Array  # Σ E[ZZ'/Y], (G, p, ·)


class CovariateSums(NamedTuple):
    """The same sums with the d covariates."""

    u: Array  # Σ u, (G, d)
    u_over_y: Array  # Σ u E[1/Y], (G, d)
    uu_over_y: Any  # Σ uu' E[1/Y], (G, d, d), or `Squares` that stand for it
    uz_over_y: Array  # Σ u E[Z/Y]', (G, d, p)

    @classmethod
    def of(cls, sums: Sums) -> "CovariateSums":
        """The total over all blocks, as arrays."""
        return cls(*map(np.asarray, sums))


class Component(Protocol):
    """What a location needs to know of the other parameters."""

    @property
    def scales(self) -> Scales: ...

    @property
    def skewness(self) -> Array: ...


class ConstantLocation:
    """Every row has the location μ. The methods are those of `RegressedLocation`."""

    n_slopes = 0
    least_variance = 0.0

    def shifts(self, auxiliary: Auxiliary) -> Array:
        """What the rows' covariates add to μ, in a shape that broadcasts to (G, p, B)."""
        return np.zeros((1, 1, 1))

    def views(self) -> "list[ConstantLocation]":
        """The locations around which the rows are partitioned for the starts."""
        return [self]

    def learnt_prior(
        self, equations: NormalEquations, sums: Sums, model: "Component", unit: float, share: Array
    ) -> LearntPrior | None:
        """The prior on any shifts between levels, from the sums of an E-step under `model`.

        `unit` is the weight of one row, and `share` (G,) that of the strength which is applied.
        """
        return None

    def tying_prior(
        self, equations: NormalEquations, sums: Sums, model: "Component", n_mixtures: int
    ) -> ShiftPrior | None:
        """A prior that gives the components of each mixture of a stack nearly the same shifts."""
        return None

    def prior_scatter(self, scales: Scales, prior: ShiftPrior | None) -> Array | float:
        """What the prior, as imaginary rows, adds to the scatter of the equations."""
        return 0.0

    def with_prior(self, sums: Sums, scales: Scales, prior: ShiftPrior | None) -> Sums:
        """The sums, with those rows."""
        return sums

    def shift_penalty(self, scales: Scales, prior: LearntPrior | None) -> float:
        """Minus the log density of that prior."""
        return 0.0

    def covariate_sums(
        self, block: Block, weight: Array, over_y: Array, z_over_y: Callable[[], Array]
    ) -> Sums:
        """The sums over a block that the slopes need.

        The arguments are the rows' memberships (G, B), those times E[1/Y], and a function that
        gives those times E[Z/Y].
        """
        return ()

    def partial_out(
        self, equations: NormalEquations, sums: Sums, scales: Scales, damping: float, is_held: Array
    ) -> "tuple[NormalEquations, Callable[[Array, Array], Any]]":
        """The equations that are left for μ and α, and a function that then gives the new part.

        It takes α and the change in μ. `damping` is the number of rows that hold each slope in
        place, and the slopes of the components in the mask `is_held` do not move at all.
        """
        return equations, lambda skewness, shift: self

    def recentred(
        self,
        equations: NormalEquations,
        sums: Sums,
        new: Any,
        scales: tuple[Scales, Scales],
        shift: Array,
    ) -> tuple[NormalEquations, Sums]:
        """The equations and the sums for the slopes of `new`.

        The equations have already gone from the coordinates of the first `scales` to those of the
        second, and have had `shift` added to Z.
        """
        return equations, sums


@attrs.frozen(eq=False)
class RegressedLocation(ComponentPart):
    """A row's location is μ plus `coefficients` (G, p, d) times its auxiliary columns.

    These are d centred and whitened covariates, so μ is the location at their mean. `coding`
    says which combinations of them are the levels of categorical covariates.
    """

    name = "slopes"
    title = "covariates"
    least_variance = 1e-14  # of a column's squared spread, which covariates may explain exactly

    coding: LevelCoding = attrs.field()

    @coding.default
    def _no_levels(self) -> LevelCoding:
        return LevelCoding.none(self.coefficients.shape[-1])

    @property
    def n_slopes(self) -> int:
        """The number of covariates, d."""
        return self.coefficients.shape[2]

    @classmethod
    def covariates(cls, auxiliary: Auxiliary) -> Covariates:
        """Those of some rows."""
        return Covariates.of(auxiliary[cls.name])

    @classmethod
    def initial(cls, summary: DataSummary, least_variances: Array) -> Self:
        """The slopes of one regression through all rows.

        A response may have no observed cell at some level. Its slopes are then the shortest that
        fit, which give that level the mean of the others.
        """
        rows, slopes = summary.sample, []
        u = cls.covariates(rows.auxiliary)
        for column in rows.values.T:
            shares = rows.weights_or_ones() * ~np.isnan(column)
            shares /= shares.sum()
            column, mean = np.nan_to_num(column), u.sums(shares)
            covariance = np.asarray(u.squares(shares[None]))[0] - np.outer(mean, mean)
            variances, axes = np.linalg.eigh(covariance)
            # The covariates have unit variance over all rows.
            axes, variances = axes[:, variances > 1e-12], variances[variances > 1e-12]
            slopes.append(axes @ (u.sums(shares * (column - shares @ column)) @ axes / variances))
        return cls(np.array([slopes]))

    def described(self, description: Any, columns: Any) -> Self:
        return attrs.evolve(self, coding=description)

    def starting_at(self, estimate: Self) -> Self:
        return attrs.evolve(self, coefficients=estimate.coefficients)

    def rows_spent(self, fixed: Fixed) -> Array:
        """One for each numeric covariate. The shifts between levels pay through their own prior."""
        n_numeric = self.n_slopes - self.coding.degrees.sum()
        return max(n_numeric, 0.0) * ~fixed.mask(self.fixed_with)

    def evidence_cost(self, rows: Array, noise_rows: float, sums: Sums) -> float:
        """As in `rows_spent`, the levels are left to their prior."""
        return float((self.rows_spent(NOTHING_FIXED) * unit_information(rows)).sum())

    def views(self) -> "list[RegressedLocation]":
        """This regression, and if it has levels, the same without their shifts.

        Where the levels hold the groups in different shares, one regression takes that for shifts.
        """
        if not (contrasts := self.coding.contrasts).size:
            return [self]
        onto_levels = np.linalg.pinv(contrasts, 1e-9) @ contrasts
        slopes = self.coefficients - self.coefficients @ onto_levels
        return [self, attrs.evolve(self, coefficients=slopes)]

    def learnt_prior(
        self, equations: NormalEquations, sums: Sums, model: Component, unit: float, share: Array
    ) -> LearntPrior | None:
        if not self.coding.contrasts.size:
            return None
        shifts, variances = self._unshrunken_shifts(equations, sums, model)
        prior = learnt_prior(self.coding, self.coefficients, shifts, unit * variances, model.scales)
        return prior.weighted(unit, share)

    def tying_prior(
        self, equations: NormalEquations, sums: Sums, model: Component, n_mixtures: int
    ) -> ShiftPrior | None:
        """Free shifts would let a pilot put different groups of two levels into one component."""
        if not self.coding.contrasts.size:
            return None
        shifts, variances = self._unshrunken_shifts(equations, sums, model)
        targets, precisions = np.empty_like(shifts), np.empty_like(variances)
        for own in np.arange(len(shifts)).reshape(n_mixtures, -1):
            targets[own] = common_shifts(shifts[own], variances[own], model.scales.take(own))[0]
            precisions[own] = _TYING * (1 / variances[own]).sum(axis=0)
        return ShiftPrior(self.coding.contrasts, targets, precisions)

    def _unshrunken_shifts(
        self, equations: NormalEquations, sums: Sums, model: Component
    ) -> tuple[Array, Array]:
        """The least-squares shifts (G, K, p) given α, and their variances (G, K) in units of Σ."""
        u, u_over_y, uu_over_y, uz_over_y = CovariateSums.of(sums)
        skewness, contrasts = model.scales.whitened(model.skewness), self.coding.contrasts
        mean_u = (u_over_y / equations.inverse_y)[:, :, None]
        information = uu_over_y - mean_u * u_over_y[:, None] + self._ridge(equations, DAMPING)
        score = uz_over_y - u[:, :, None] * skewness[:, None]
        score -= mean_u * (equations.z_over_y - equations.n * skewness)[:, None]
        solved = contrasts @ np.linalg.inv(information)
        changes = model.scales.unwhitened_rows(solved @ score)
        return contrasts @ self.coefficients.mT + changes, np.vecdot(solved, contrasts)

    def prior_scatter(self, scales: Scales, prior: ShiftPrior | None) -> Array | float:
        if prior is None:
            return 0.0
        misses = scales.whitened_rows(prior.misses(self.coefficients))
        return scales.summed_outer(prior.precisions[:, :, None] * misses, misses)

    def with_prior(self, sums: Sums, scales: Scales, prior: ShiftPrior | None) -> Sums:
        if prior is None:
            return sums
        u, u_over_y, uu_over_y, uz_over_y = CovariateSums.of(sums)
        misses, roots = scales.whitened_rows(prior.misses(self.coefficients)), prior.precisions**0.5
        rows = roots[:, :, None] * prior.contrasts
        products = rows.mT @ (roots[:, :, None] * misses)
        return CovariateSums(u, u_over_y, uu_over_y + rows.mT @ rows, uz_over_y + products)

    def shift_penalty(self, scales: Scales, prior: LearntPrior | None) -> float:
        return 0.0 if prior is None else prior.penalty(self.coefficients, scales)

    def _ridge(self, equations: NormalEquations, rows: float) -> Array:
        """The information (G, d, d) of so many typical rows."""
        return (rows * equations.inverse_y / equations.n)[:, :, None] * np.eye(self.n_slopes)

    def shifts(self, auxiliary: Auxiliary) -> Array:
        return self.covariates(auxiliary).times(self.coefficients)

    def covariate_sums(
        self, block: Block, weight: Array, over_y: Array, z_over_y: Callable[[], Array]
    ) -> Sums:
        u = self.covariates(block.auxiliary)
        products = u.sums(z_over_y()).mT
        return CovariateSums(u.sums(weight), u.sums(over_y), u.squares(over_y), products)

    def partial_out(
        self, equations: NormalEquations, sums: Sums, scales: Scales, damping: float, is_held: Array
    ) -> tuple[NormalEquations, Callable[[Array, Array], Any]]:
        u, u_over_y, uu_over_y, uz_over_y = CovariateSums.of(sums)
        ridge = self._ridge(equations, damping)
        # The regressions on u of the terms that α, μ and the residual have in a row.
        right = np.concatenate([u[..., None], u_over_y[..., None], uz_over_y], axis=2)
        solved = np.linalg.solve(uu_over_y + ridge, right) * ~is_held[:, None, None]
        explained = right[..., :2].mT @ solved
        remaining = NormalEquations(
            n=equations.n - explained[:, 0, 1:2],
            y=equations.y - explained[:, 0, :1],
            inverse_y=equations.inverse_y - explained[:, 1, 1:2],
            z=equations.z - explained[:, 0, 2:],
            z_over_y=equations.z_over_y - explained[:, 1, 2:],
            scatter=equations.scatter - scales.summed_outer(uz_over_y, solved[..., 2:]),
        )

        def back_substitute(skewness: Array, shift: Array) -> "RegressedLocation":
            change = solved[..., 2:] - solved[..., :2] @ np.stack([skewness, shift], axis=1)
            slopes = self.coefficients + scales.unwhitened_rows(change).mT
            return attrs.evolve(self, coefficients=slopes)

        return remaining, back_substitute

    def recentred(
        self,
        equations: NormalEquations,
        sums: Sums,
        new: Any,
        scales: tuple[Scales, Scales],
        shift: Array,
    ) -> tuple[NormalEquations, Sums]:
        u, u_over_y, uu_over_y, uz_over_y = CovariateSums.of(sums)
        old_scales, new_scales = scales
        before = new_scales.whitened_rows(old_scales.unwhitened_rows(uz_over_y))
        before = before + u_over_y[:, :, None] * shift[:, None]
        change = new_scales.whitened_rows((self.coefficients - new.coefficients).mT)
        after = before + uu_over_y @ change
        added = new_scales.summed_outer(before, change) + new_scales.summed_outer(change, after)
        equations = equations._replace(
            z=equations.z + (u[:, None] @ change)[:, 0],
            z_over_y=equations.z_over_y + (u_over_y[:, None] @ change)[:, 0],
            scatter=equations.scatter + added,
        )
        return equations, CovariateSums(u, u_over_y, uu_over_y, after)

    def standardized(self, changes: Array, scales: Scales) -> Array:
        """The covariates have unit variance, so each one's slopes count as a location does."""
        slopes = changes.reshape(-1, *self.coefficients.shape)
        return np.array([scales.whiten(own.mT).mT for own in slopes]).reshape(changes.shape)

    def marginal(self, kept: Array) -> Self:
        return attrs.evolve(self, coefficients=self.coefficients[:, kept])

    def extended(self, screen: Screen) -> Self:
        if screen.kept is None:
            return self
        slopes = [screen.spread_out(own.T).T for own in self.coefficients]
        return attrs.evolve(self, coefficients=np.array(slopes))

    def draw_covariates(self, size: int, rng: np.random.Generator) -> Auxiliary:
        """Normal ones, which have the mean and the covariance of the whitened covariates."""
        return {self.name: rng.standard_normal((size, self.n_slopes))}

    def draw(self, rows: Rows, rng: np.random.Generator) -> Rows:
        shifts = self.shifts(rows.auxiliary)[rows.labels, :, np.arange(len(rows))]
        return attrs.evolve(rows, values=rows.values + shifts)

    def encode(self) -> dict[str, Any]:
        return super().encode() | {"levels": self.coding._asdict()}

    @classmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        part = super().decode(entry, n_components, p)
        if part.coefficients.shape[:-1] != (n_components, p):
            raise ValueError("its slopes and its columns do not match")
        if "levels" not in entry:  # as in files of format version 4
            return part
        return part.described(LevelCoding.decode(entry["levels"], part.n_slopes), None)
