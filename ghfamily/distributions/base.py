"""The methods of a distribution, written once for one component and for a mixture of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array, Seed, make_generator
from ghfamily.data.arrays import real_array, to_floats, unwrap
from ghfamily.data.columns import Names, align, positions, to_names
from ghfamily.data.rows import Block, Rows, block_rows, make_blocks
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import moments, tails

Indices: TypeAlias = int | str | Sequence[int | str]


class Distribution(ABC):
    """A finite mixture of normal variance-mean distributions, or a single one."""

    __slots__ = ()
    columns: Names

    @property
    @abstractmethod
    def _parameters(self) -> Parameters: ...

    @classmethod
    @abstractmethod
    def _from_parameters(cls, parameters: Parameters, columns: Names = None) -> Self: ...

    @property
    def dimension(self) -> int:
        """The number of coordinates, p."""
        return self._parameters.locations.shape[1]

    def logpdf(self, X: ArrayLike) -> Array:
        """Log density. A NaN cell is missing, and its row gets the marginal density of the rest.

        Parameters
        ----------
        X : array_like of shape (..., p)
            For p = 1 the last axis may be left out. Named columns are matched by name.

        Returns
        -------
        ndarray of shape (...)
        """
        return self._at_points(rowwise.log_density, X)

    def pdf(self, X: ArrayLike) -> Array:
        """Density, with the shapes of `logpdf`."""
        return np.exp(self.logpdf(X))

    def rvs(self, size: int = 1, random_state: Seed = None) -> Array:
        """Draw rows, shape (size, p)."""
        if not isinstance(size, int | np.integer) or size < 0:
            raise ValueError(f"size must be a non-negative integer, got {size!r}")
        return rowwise.draw(self._parameters, size, make_generator(random_state))[0]

    def mean(self) -> Array:
        """The mean, shape (p,). Where it does not exist it is ±inf or NaN."""
        return moments.mean(self._parameters)

    def cov(self) -> Array:
        """The covariance, shape (p, p). Where it does not exist it is ±inf or NaN."""
        return moments.covariance(self._parameters)

    def affine(self, matrix: ArrayLike, shift: ArrayLike = 0.0) -> Self:
        """The distribution of ``matrix @ X + shift``.

        Parameters
        ----------
        matrix : array_like of shape (k, p) or (p,)
            Of rank k. A vector, such as a portfolio's holdings, gives one dimension. A dict, a
            Series or a frame is matched by name, and a column that it leaves out gets 0. A
            frame's index names the result's columns.
        shift : array_like of shape (k,), or a number
        """
        found = unwrap(matrix, "matrix")
        A = np.atleast_2d(_by_name(matrix, self.columns, "matrix", absent=0.0))
        columns = to_names(found.row_labels, "matrix")
        shift, old = _by_name(shift, columns, "shift"), self._parameters
        if A.ndim != 2 or A.shape[1] != self.dimension or not np.isfinite(A).all():
            raise ValueError(f"matrix must be finite with {self.dimension} columns, got {A.shape}")
        if shift.shape not in ((), (len(A),)) or not np.isfinite(shift).all():
            raise ValueError(f"shift must be finite, and a number or of shape ({len(A)},)")
        image = A * np.sqrt(old.scales.diagonals[0])
        if np.linalg.matrix_rank(image / (np.abs(image).max(axis=1)[:, None] + 1e-300)) < len(A):
            raise ValueError("the rows of matrix must be linearly independent")
        locations, skewness = old.locations @ A.T + shift, old.skewness @ A.T
        scales = old.scales.transformed(A)
        new = attrs.evolve(old, locations=locations, scales=scales, skewness=skewness)
        return self._from_parameters(new, columns)

    def marginal(self, indices: Indices) -> Self:
        """The distribution of some coordinates, by position or name, in the order given."""
        kept = self._check_indices(indices)
        return self._from_parameters(self._parameters.marginal(kept), self._names(kept))

    def conditional(self, indices: Indices, values: ArrayLike) -> Self:
        """The distribution of the other coordinates, in their order, given some.

        Parameters
        ----------
        indices : position or name, or a sequence of k
            The coordinates that are known.
        values : array_like of shape (k,)
            A dict or a Series is matched by name.
        """
        known, old = self._check_indices(indices), self._parameters
        x = np.atleast_1d(_by_name(values, self._names(known), "values"))
        rest = np.delete(range(self.dimension), known)
        if x.shape != known.shape or not np.isfinite(x).all():
            raise ValueError(f"values must be {known.size} finite numbers, one for each index")
        if not rest.size:
            raise ValueError("indices must leave at least one coordinate free")
        seen = self.marginal(known.tolist())._parameters
        block = Block(x[:, None], np.zeros(1, int))
        if rowwise.log_density(Evaluator(seen), block)[0] == np.inf:
            raise ValueError("values lie on a pole of the density, where no conditional exists")
        weights = rowwise.probabilities(Evaluator(seen), block)[0]
        offsets = np.stack([x - seen.locations, seen.skewness], axis=1)
        scales, explained = old.scales.conditional(known, rest, offsets)
        rows = zip(old.laws, seen.distances(x[None])[:, 0], seen.rho, strict=True)
        return self._from_parameters(
            Parameters(
                weights=weights,
                locations=old.locations[:, rest] + explained[:, 0],
                scales=scales,
                skewness=old.skewness[:, rest] - explained[:, 1],
                laws=tuple(law.given_row(float(d), float(r), known.size) for law, d, r in rows),
            ),
            self._names(rest),
        )

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x) in one dimension, with the shape of `x`."""
        return self._elementwise("cdf", partial(tails.lower_tail, side=1), x)

    def sf(self, x: ArrayLike) -> Array:
        """P(X > x) in one dimension, accurate where ``1 - cdf(x)`` is not."""
        return self._elementwise("sf", partial(tails.lower_tail, side=-1), x)

    def ppf(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`, with the shape of `q`."""
        return self._elementwise("ppf", partial(tails.quantile, side=1), _probability(q))

    def isf(self, q: ArrayLike) -> Array:
        """The inverse of `sf`, with the shape of `q`."""
        return self._elementwise("isf", partial(tails.quantile, side=-1), _probability(q))

    def skew(self) -> float:
        """The third standardized moment in one dimension (not the parameter α)."""
        return moments.standardized_moment(self._univariate("skew"), 3)

    def kurtosis(self) -> float:
        """The excess kurtosis in one dimension, which is 0 for a Gaussian."""
        return moments.standardized_moment(self._univariate("kurtosis"), 4) - 3

    def value_at_risk(self, level: ArrayLike = 0.99) -> Array:
        """The loss, -X, that is exceeded with probability ``1 - level``, in one dimension."""
        self._univariate("value_at_risk")
        level = to_floats(level, "level")
        if not ((level >= 0.5) & (level < 1)).all():
            raise ValueError(
                f"level must be a confidence level in [0.5, 1), like 0.99; got {level}"
            )
        return -self.ppf(1 - level)

    def expected_shortfall(self, level: ArrayLike = 0.99) -> Array:
        """The mean loss beyond `value_at_risk`; inf if the lower tail has no mean."""
        loss = self.value_at_risk(level)
        deficit = self._elementwise("expected_shortfall", tails.expected_deficit, -loss)
        return loss + deficit / (1 - to_floats(level, "level"))

    def _at_points(
        self, function: Callable[[Evaluator, Block], Array], X: ArrayLike, *each: int
    ) -> Array:
        points, shape = self._check_points(X)
        result, evaluator = np.empty((len(points), *each)), Evaluator(self._parameters)
        for block in make_blocks(Rows(points), block_rows(*self._parameters.locations.shape)):
            result[block.index] = function(evaluator, block)
        return result.reshape((*shape, *each))[()]

    def _check_points(self, X: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        found, p = unwrap(X, "X"), self.dimension
        points = np.asarray(real_array(found, "X"), float)
        if p > 1 or points.ndim > 1 or isinstance(X, Mapping):  # else the labels are of points
            points = align(points, found.labels, self.columns, "X")
        if p == 1 and (points.ndim < 2 or (points.ndim > 2 and points.shape[-1] != 1)):
            points = points[..., None]
        if points.shape[-1:] != (p,):
            raise ValueError(f"X must have {p} columns, got shape {points.shape}")
        flat = points.reshape(-1, p)
        if np.isinf(flat).any():
            row, column = np.argwhere(np.isinf(flat))[0]
            raise ValueError(f"X is infinite in row {row}, column {column}")
        return flat, points.shape[:-1]

    def _names(self, indices: Array) -> Names:
        return self.columns and tuple(self.columns[j] for j in indices)

    def _check_indices(self, indices: Indices) -> Array:
        items: Any = indices if np.iterable(indices) and not isinstance(indices, str) else [indices]
        found = np.array(
            [positions([j], self.columns, "indices")[0] if isinstance(j, str) else j for j in items]
        )
        p = self.dimension
        valid = found.ndim == 1 and found.dtype.kind in "iu" and ((-p <= found) & (found < p)).all()
        if not valid or np.unique(found % p).size < found.size:
            raise ValueError(
                f"indices must be distinct names, or integers below {p}, got {indices!r}"
            )
        return found % p

    def _univariate(self, method: str) -> Parameters:
        if self.dimension != 1:
            raise ValueError(
                f"{method} needs one dimension, and this distribution has {self.dimension}; "
                "take marginal(j) or affine(weights) first"
            )
        return self._parameters

    def _elementwise(
        self, method: str, function: Callable[[Parameters, Array], Array], x: ArrayLike
    ) -> Array:
        x = to_floats(x, f"the argument of {method}")
        if np.isnan(x).any():
            raise ValueError(f"the argument of {method} contains NaN or a missing value")
        return function(self._univariate(method), x.ravel()).reshape(x.shape)[()]


def _probability(q: ArrayLike) -> Array:
    q = to_floats(q, "q")
    if not ((q >= 0) & (q <= 1)).all():
        raise ValueError("q must lie in [0, 1]")
    return q


def _by_name(value: Any, known: Names, name: str, absent: float | None = None) -> Array:
    found = unwrap(value, name)
    if isinstance(value, Mapping):  # unlike a Series, it has no order to fall back on
        positions(list(value), known, name)
    values = np.asarray(real_array(found, name), float)
    return align(values, found.labels, known, name, absent=absent)


def parameters_of(distribution: Distribution) -> Parameters:
    """The stacked parameters."""
    return distribution._parameters
