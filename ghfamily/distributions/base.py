"""The methods of a distribution, written once for one component and for a mixture of them."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ghfamily.common import Array, Seed, make_generator
from ghfamily.data.arrays import to_floats, unwrap
from ghfamily.data.columns import Names, describe_columns, positions, to_names
from ghfamily.data.rows import Block, Rows, block_rows, make_blocks
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import moments, regression, risk, tails
from ghfamily.distributions.arguments import (
    by_name,
    check_size,
    to_levels,
    to_limits,
    to_number,
    to_points,
    to_probabilities,
)
from ghfamily.distributions.contributions import Contributions
from ghfamily.exceptions import DataWarning

Indices: TypeAlias = int | str | Sequence[int | str]
Bound: TypeAlias = ArrayLike | Mapping[str, float | None] | Sequence[float | None] | None
Bounds: TypeAlias = (
    tuple[Bound, Bound] | Sequence[tuple[float | None, float | None]] | optimize.Bounds
)


class Distribution(ABC):
    """A finite mixture of normal variance-mean distributions, or a single one."""

    __slots__ = ()
    columns: Names
    _caveat: str  # what a risk figure must say about the fit behind it

    @property
    @abstractmethod
    def _parameters(self) -> Parameters: ...

    @classmethod
    @abstractmethod
    def _from_parameters(cls, parameters: Parameters, columns: Names, caveat: str) -> Self: ...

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
        check_size(size)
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
        unwrapped = unwrap(matrix, "matrix")
        A = np.atleast_2d(by_name(matrix, self.columns, "matrix", absent=0.0))
        columns = to_names(unwrapped.row_labels, "matrix")
        shift, old = by_name(shift, columns, "shift"), self._parameters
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
        return self._from_parameters(new, columns, self._caveat)

    def marginal(self, indices: Indices) -> Self:
        """The distribution of some coordinates, by position or name, in the order given."""
        kept = self._check_indices(indices)
        return self._from_parameters(
            self._parameters.marginal(kept), self._names(kept), self._caveat
        )

    def conditional(self, indices: Indices, values: ArrayLike) -> Self:
        """The distribution of the other coordinates, in their order, given some.

        Parameters
        ----------
        indices : position or name, or a sequence of k
            The coordinates that are known.
        values : array_like of shape (k,)
            A dict or a Series is matched by name.
        """
        known, rest = self._split(indices)
        x = np.atleast_1d(by_name(values, self._names(known), "values"))
        if x.shape != known.shape or not np.isfinite(x).all():
            raise ValueError(f"values must be {known.size} finite numbers, one for each index")
        given = regression.condition(self._parameters, known, rest, x[None], np.arange(1))
        return self._from_parameters(given.of_row(0), self._names(rest), self._caveat)

    def conditional_mean(self, indices: Indices, values: ArrayLike) -> Array:
        """The mean of the other coordinates given some, for many rows: mixture regression.

        Parameters
        ----------
        indices : position or name, or a sequence of k
            The coordinates that are known.
        values : array_like of shape (..., k)
            For k = 1 the last axis may be left out. A frame or a dict is matched by name, and may
            hold the other coordinates too, which are not read. A NaN cell is missing, and its row
            is conditioned on the rest.

        Returns
        -------
        ndarray of shape (..., p - k)
            The other coordinates, in their order.
        """
        return self._given_rows(regression.Conditionals.means, indices, values)

    def conditional_ppf(self, indices: Indices, values: ArrayLike, q: ArrayLike) -> Array:
        """The quantiles of each of the other coordinates given some, for many rows.

        Parameters
        ----------
        indices, values
            As in `conditional_mean`.
        q : array_like
            Probabilities. Each is applied to every row.

        Returns
        -------
        ndarray of shape (*q.shape, ..., p - k)
        """
        levels = to_probabilities(q)
        quantiles = self._given_rows(
            lambda given: given.quantiles(levels.ravel()), indices, values, levels.size
        )
        return quantiles.reshape(levels.shape + quantiles.shape[1:])

    def conditional_rvs(
        self, indices: Indices, values: ArrayLike, size: int = 1, random_state: Seed = None
    ) -> Array:
        """Draw the other coordinates jointly given some, for many rows.

        Parameters
        ----------
        indices, values
            As in `conditional_mean`.
        size : int
            The number of draws for each row.
        random_state : int or NumPy generator, optional

        Returns
        -------
        ndarray of shape (size, ..., p - k)
        """
        check_size(size)
        rng = make_generator(random_state)
        return self._given_rows(lambda given: given.draws(size, rng), indices, values, size)

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x) in one dimension, with the shape of `x`."""
        return self._elementwise("cdf", partial(tails.lower_tail, side=1), x)

    def sf(self, x: ArrayLike) -> Array:
        """P(X > x) in one dimension, accurate where ``1 - cdf(x)`` is not."""
        return self._elementwise("sf", partial(tails.lower_tail, side=-1), x)

    def ppf(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`, with the shape of `q`."""
        return self._elementwise("ppf", partial(tails.quantile, side=1), to_probabilities(q))

    def isf(self, q: ArrayLike) -> Array:
        """The inverse of `sf`, with the shape of `q`."""
        return self._elementwise("isf", partial(tails.quantile, side=-1), to_probabilities(q))

    def skew(self) -> float:
        """The third standardized moment in one dimension (not the parameter α)."""
        return moments.standardized_moment(self._univariate("skew"), 3)

    def kurtosis(self) -> float:
        """The excess kurtosis in one dimension, which is 0 for a Gaussian."""
        return moments.standardized_moment(self._univariate("kurtosis"), 4) - 3

    def value_at_risk(self, level: ArrayLike = 0.99) -> Array:
        """The loss, -X, that is exceeded with probability ``1 - level``, in one dimension."""
        self._univariate("value_at_risk")
        self._warn_of_caveat()
        return -self.ppf(1 - to_levels(level))

    def expected_shortfall(self, level: ArrayLike = 0.99) -> Array:
        """The mean loss beyond `value_at_risk`; inf if the lower tail has no mean."""
        self._univariate("expected_shortfall")
        self._warn_of_caveat()
        loss = -self.ppf(1 - to_levels(level))
        deficit = self._elementwise("expected_shortfall", tails.expected_deficit, -loss)
        return loss + deficit / (1 - to_floats(level, "level"))

    def shortfall_contributions(self, holdings: ArrayLike, level: ArrayLike = 0.99) -> Array:
        """Each holding's mean loss when the portfolio loses its value at risk or more.

        They sum to ``affine(holdings).expected_shortfall(level)``.

        Parameters
        ----------
        holdings : array_like of shape (p,)
            A dict or a Series is matched by name, and a column that it leaves out gets 0.
        level : array_like
            Confidence levels.

        Returns
        -------
        ndarray of shape (*level.shape, p)
            In the order of the distribution's columns. A hedge's is negative. The array's
            ``to_frame()`` gives a pandas DataFrame with the columns' names.
        """
        w, p = np.atleast_1d(by_name(holdings, self.columns, "holdings", 0.0)), self.dimension
        if w.shape != (p,):
            raise ValueError(f"holdings must have shape ({p},), got {w.shape}")
        if not np.isfinite(w).all():
            place = self._descriptions[np.isfinite(w).argmin()]
            raise ValueError(f"holdings is missing or infinite for {place}")
        if not w.any():
            raise ValueError("holdings are all 0")
        levels, model = to_levels(level), self._parameters
        self._warn_of_caveat()
        by_level = [risk.contributions(model, w, one, self._descriptions) for one in levels.flat]
        names = self.columns or [f"x{j}" for j in range(p)]
        return Contributions.of(np.reshape(by_level, (*levels.shape, p)), names, levels)

    def min_shortfall_portfolio(
        self,
        level: float = 0.99,
        *,
        target_return: float | None = None,
        long_only: bool = False,
        bounds: Bounds | None = None,
    ) -> Array:
        """The holdings with sum 1 that have the least expected shortfall.

        Parameters
        ----------
        level : float
            The confidence level.
        target_return : float, optional
            The mean return that the portfolio must have, exactly.
        long_only : bool
            Allow no short sales. A negative bound contradicts this, and is an error.
        bounds : pair (low, high), optional
            The least and the most of each holding. Each side is a number or has shape (p,), with
            None or an infinity for no bound. A dict or a Series is matched by name, and a column
            that it leaves out has no bound on that side. SciPy's ``Bounds`` works too, and so does
            a pair for each holding, unless there are two: two pairs are the lows and the highs.

        Returns
        -------
        ndarray of shape (p,)
            In the order of the distribution's columns.
        """
        level = to_number(to_levels(level), "level")
        limits = to_limits(target_return, long_only, bounds, self.columns, self.dimension)
        self._warn_of_caveat()
        return risk.min_shortfall(self._parameters, level, limits, self._descriptions)

    def min_variance_portfolio(
        self,
        *,
        target_return: float | None = None,
        long_only: bool = False,
        bounds: Bounds | None = None,
    ) -> Array:
        """The holdings with sum 1 that have the least variance, shape (p,).

        The arguments are those of `min_shortfall_portfolio`.
        """
        limits = to_limits(target_return, long_only, bounds, self.columns, self.dimension)
        self._warn_of_caveat()
        return risk.min_variance(self._parameters, limits, self._descriptions)

    def _warn_of_caveat(self) -> None:
        if self._caveat:
            warnings.warn(self._caveat, DataWarning, stacklevel=3)

    def _given_rows(
        self,
        function: Callable[[regression.Conditionals], Array],
        indices: Indices,
        values: ArrayLike,
        *each: int,
    ) -> Array:
        known, rest = self._split(indices)
        if isinstance(values, Mapping):
            positions(list(values), self.columns, "values")
        names = self._names(known)
        points, shape = to_points(values, known.size, names, "values", self._names(rest))
        result = np.empty((*each, len(points), rest.size))
        for rows, given in regression.in_batches(self._parameters, known, rest, points):
            result[..., rows, :] = function(given)
        return result.reshape(*each, *shape, rest.size)

    def _at_points(
        self, function: Callable[[Evaluator, Block], Array], X: ArrayLike, *each: int
    ) -> Array:
        points, shape = self._check_points(X)
        result, evaluator = np.empty((len(points), *each)), Evaluator(self._parameters)
        for block in make_blocks(Rows(points), block_rows(*self._parameters.locations.shape)):
            result[block.index] = function(evaluator, block)
        return result.reshape((*shape, *each))[()]

    def _check_points(self, X: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        return to_points(X, self.dimension, self.columns, "X")

    @property
    def _descriptions(self) -> list[str]:
        return describe_columns(self.columns, self.dimension)

    def _split(self, indices: Indices) -> tuple[Array, Array]:
        """The known coordinates, and the others."""
        known = self._check_indices(indices)
        if known.size == self.dimension:
            raise ValueError("indices must leave at least one coordinate free")
        return known, np.delete(range(self.dimension), known)

    def _names(self, indices: Array) -> Names:
        return self.columns and tuple(self.columns[j] for j in indices)

    def _check_indices(self, indices: Indices) -> Array:
        items: Any = indices if np.iterable(indices) and not isinstance(indices, str) else [indices]
        chosen = np.array(
            [positions([j], self.columns, "indices")[0] if isinstance(j, str) else j for j in items]
        )
        p = self.dimension
        valid = (
            chosen.ndim == 1 and chosen.dtype.kind in "iu" and ((-p <= chosen) & (chosen < p)).all()
        )
        if not valid or np.unique(chosen % p).size < chosen.size:
            raise ValueError(
                f"indices must be distinct names, or integers below {p}, got {indices!r}"
            )
        return chosen % p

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


def parameters_of(distribution: Distribution) -> Parameters:
    """The stacked parameters."""
    return distribution._parameters


def scaled(distribution: Any, factors: Array) -> Any:
    """The distribution with each column times a factor (p,), under the same names."""
    parameters = distribution.affine(np.diag(factors))._parameters
    return distribution._from_parameters(parameters, distribution.columns, distribution._caveat)


def values_at_risk(distribution: Any, holdings: Array, level: float) -> Array:
    """The value at risk of each of n portfolios (n, p)."""
    distribution._warn_of_caveat()
    return -tails.portfolio_quantiles(distribution._parameters, holdings, 1 - level)


def central_widths(distribution: Any) -> Array:
    """The distance from each column's 10% quantile to its 90% one, shape (p,)."""
    model, each = distribution._parameters, np.eye(distribution.dimension)
    return tails.portfolio_quantiles(model, each, 0.9) - tails.portfolio_quantiles(model, each, 0.1)
