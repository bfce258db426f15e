"""The location of a component: the same for every row, or linear in covariates u.

The slopes are estimated together with μ and α, by one weighted regression. So the E-step of the
continuous columns takes their sums, and its M-step asks the location to partial the covariates out.
docs/algorithm.md has the formulas.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales
from ghfamily.data.rows import Auxiliary, Block, Rows
from ghfamily.data.screening import Screen
from ghfamily.data.summary import DataSummary
from ghfamily.parts.base import ComponentPart, Sums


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
    uu_over_y: Array  # Σ uu' E[1/Y], (G, d, d)
    uz_over_y: Array  # Σ u E[Z/Y]', (G, d, p)


class ConstantLocation:
    """Every row has the location μ. The methods are those of `RegressedLocation`."""

    n_slopes = 0
    least_variance = 0.0

    def shifts(self, auxiliary: Auxiliary) -> Array:
        """What the rows' covariates add to μ, in a shape that broadcasts to (G, p, B)."""
        return np.zeros((1, 1, 1))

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

    These are d centred and whitened covariates, so μ is the location at their mean.
    """

    name = "slopes"
    title = "covariates"
    least_variance = 1e-14  # of a column's squared spread, which covariates may explain exactly

    @property
    def n_slopes(self) -> int:
        """The number of covariates, d."""
        return self.coefficients.shape[2]

    @classmethod
    def initial(cls, summary: DataSummary, least_variances: Array) -> Self:
        """The slopes of one regression through all rows."""
        rows, slopes = summary.sample, []
        root_weights = np.sqrt(rows.weights_or_ones())
        design = cls._with_intercept(rows) * root_weights[:, None]
        for column in rows.values.T * root_weights:
            is_observed = ~np.isnan(column)
            slopes.append(np.linalg.lstsq(design[is_observed], column[is_observed], 1e-6)[0][:-1])
        return cls(np.array([slopes]))

    def shifts(self, auxiliary: Auxiliary) -> Array:
        return self.coefficients @ auxiliary[self.name].T

    def covariate_sums(
        self, block: Block, weight: Array, over_y: Array, z_over_y: Callable[[], Array]
    ) -> Sums:
        u = block.auxiliary[self.name]
        squares = (over_y[:, None] * u.T) @ u
        return CovariateSums(weight @ u, over_y @ u, squares, (z_over_y() @ u).mT)

    def partial_out(
        self, equations: NormalEquations, sums: Sums, scales: Scales, damping: float, is_held: Array
    ) -> tuple[NormalEquations, Callable[[Array, Array], Any]]:
        u, u_over_y, uu_over_y, uz_over_y = CovariateSums(*sums)
        ridge = (damping * equations.inverse_y / equations.n)[:, :, None] * np.eye(u.shape[1])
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
        u, u_over_y, uu_over_y, uz_over_y = CovariateSums(*sums)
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

    @classmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        part = super().decode(entry, n_components, p)
        if part.coefficients.shape[:-1] != (n_components, p):
            raise ValueError("its slopes and its columns do not match")
        return part

    @classmethod
    def _with_intercept(cls, rows: Rows) -> Array:
        return np.c_[rows.auxiliary[cls.name], np.ones(len(rows))]
