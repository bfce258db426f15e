"""Whitened covariates, stored with one number for each categorical one that has many levels.

Let v be a row's q numeric covariates, followed by an indicator for each of the L levels of its c
categorical ones. Its d whitened covariates are u = v T. Neither v nor u is formed: a product with u
is a look-up by level, and a sum over rows is a sum by level, to which T is applied afterwards.

A covariate of few levels comes from `design.py` as indicators, which count as numeric here.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.by_level import look_up, sum_by_level


class Basis(NamedTuple):
    """The `matrix` T (q + L, d), and where the levels of each covariate start, shape (c + 1,)."""

    matrix: Array
    starts: Array

    @property
    def n_factors(self) -> int:
        """c, the number of categorical covariates."""
        return self.starts.size - 1

    @property
    def n_numeric(self) -> int:
        """q, the number of numeric ones."""
        return len(self.matrix) - int(self.starts[-1])

    def factors(self) -> list[slice]:
        """Where each categorical covariate's indicators are in v."""
        edges = (self.n_numeric + self.starts).tolist()
        return list(map(slice, edges, edges[1:]))


@cache
def _numeric_basis(d: int) -> Basis:
    return Basis(np.eye(d), np.zeros(1, np.int64))


@attrs.frozen(eq=False)
class Covariates:
    """Stands for the array (n, d) of whitened covariates, which `np.asarray` makes of it.

    `values` (n, q + c) has the numeric covariates, and then the position of each row's level among
    those of each categorical one. It may be a Dask array.
    """

    values: Any
    basis: Basis

    @classmethod
    def of(cls, columns: Any) -> "Covariates":
        """Auxiliary columns, of which a plain array has the whitened covariates themselves."""
        return (
            columns if isinstance(columns, cls) else cls(columns, _numeric_basis(columns.shape[1]))
        )

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Covariates":
        return Covariates(self.values[rows], self.basis)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        matrix, q = self.basis.matrix, self.basis.n_numeric
        return sum((matrix[q + own] for own in self.levels.T), self.numeric @ matrix[:q])

    @property
    def shape(self) -> tuple[int, int]:
        """(n, d)."""
        return self.values.shape[0], self.basis.matrix.shape[1]

    @property
    def numeric(self) -> Array:
        """The first columns of v, shape (n, q)."""
        return self.values[:, : self.basis.n_numeric]

    @property
    def levels(self) -> Array:
        """The places (n, c) of each row's levels among all L."""
        return self._codes.astype(np.int64) + self.basis.starts[:-1]

    @property
    def _codes(self) -> Array:
        return self.values[:, self.basis.n_numeric :]

    def times(self, coefficients: Array) -> Array:
        """The products (..., n) of each row's u with `coefficients` (..., d)."""
        matrix, q = self.basis.matrix, self.basis.n_numeric
        of_v = coefficients.reshape(-1, matrix.shape[1]) @ matrix.T
        products = of_v[:, :q] @ self.numeric.T
        if self.basis.n_factors:
            products += look_up(self._codes, self.basis.starts, of_v[:, q:])
        return products.reshape(*coefficients.shape[:-1], len(self))

    def sums(self, weights: Array) -> Array:
        """Σ weight × u for `weights` (..., n), shape (..., d)."""
        of_v = np.concatenate([weights @ self.numeric, self.by_level(weights)], axis=-1)
        return of_v @ self.basis.matrix

    def by_level(self, weights: Array) -> Array:
        """The sums of `weights` (..., n) over the rows of each level, shape (..., L)."""
        return _by_level(self._codes, self.basis.starts, weights)

    def squares(self, weights: Array) -> "Squares":
        """Σ weight × uu' for `weights` (K, n)."""
        numeric, (n, q) = np.ascontiguousarray(self.numeric.T), self.numeric.shape
        if len(weights) > q and not self.basis.n_factors:  # then the rows' own products are fewer
            products = (numeric[:, None] * numeric).reshape(q * q, n)
            with_numeric = (weights @ products.T).reshape(len(weights), q, q)
        else:
            weighted = weights[:, None] * numeric
            with_numeric = np.concatenate([weighted @ numeric.T, self.by_level(weighted)], axis=2)
        return Squares(self.basis, with_numeric, self.by_level(weights), self.by_pair(weights))

    def by_pair(self, weights: Array) -> Array:
        """The cross-tabulations of `weights` (K, n) by each two factors, flattened and joined."""
        if self.basis.n_factors < 2:
            return weights[:, :0]
        codes, sizes = self._codes, np.diff(self.basis.starts)
        first, second = np.triu_indices(sizes.size, 1)
        starts = np.cumsum([0, *(sizes[first] * sizes[second])])
        return _by_level(codes[:, first] * sizes[second] + codes[:, second], starts, weights)

    def squared_lengths(self) -> Array:
        """Each row's u'u, shape (n,)."""
        numeric, q = self.numeric, self.basis.n_numeric
        inner, places = self.basis.matrix @ self.basis.matrix.T, q + self.levels
        with_numeric = numeric @ inner[:q, :q] + 2 * inner[places, :q].sum(axis=1)
        of_levels = inner[places[:, :, None], places[:, None]].sum(axis=(1, 2))
        return np.vecdot(with_numeric, numeric) + of_levels


def _by_level(codes: Array, starts: Array, weights: Array) -> Array:
    if not (codes.size and weights.size):
        return np.zeros((*weights.shape[:-1], starts[-1]))
    sums = sum_by_level(codes, starts, weights.reshape(-1, len(codes)))
    return sums.reshape(*weights.shape[:-1], starts[-1])


@attrs.frozen(eq=False, slots=False)
class Squares:
    """Stands for K sums of weight × uu', which `np.asarray` makes of it, shape (K, d, d).

    It has the entries of the sums of vv' that need not be 0. Those of blocks of rows are added as
    they are, so that T is applied only once in an iteration.
    """

    basis: Basis
    with_numeric: Array  # the first q rows, (K, q, q + L)
    by_level: Array  # the rest of the diagonal, (K, L)
    by_pair: Array  # as in `Covariates.by_pair`

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Squares) or other.by_level.shape != self.by_level.shape:
            return np.asarray(self) + np.asarray(other)
        return Squares(self.basis, *map(np.add, self._terms, other._terms))

    def __mul__(self, factor: float) -> "Squares":
        return Squares(self.basis, *(term * factor for term in self._terms))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self._whitened.copy() if copy else self._whitened

    @property
    def _terms(self) -> tuple[Array, Array, Array]:
        return self.with_numeric, self.by_level, self.by_pair

    @cached_property
    def _whitened(self) -> Array:
        matrix, q = self.basis.matrix, self.basis.n_numeric
        of_levels = self.with_numeric[:, :, q:].mT @ matrix[:q]
        of_levels += self.by_level[:, :, None] * matrix[q:]
        right, start = np.hstack([self.with_numeric @ matrix, of_levels]), 0  # Σ vv' T
        for first, second in combinations(self.basis.factors(), 2):
            shape = len(matrix[first]), len(matrix[second])
            stop = start + shape[0] * shape[1]
            table = self.by_pair[:, start:stop].reshape(-1, *shape)
            right[:, first] += table @ matrix[second]
            right[:, second] += table.mT @ matrix[first]
            start = stop
        return matrix.T @ right


def stored(columns: Any) -> Any:
    """The array that holds some auxiliary columns."""
    return columns.values if isinstance(columns, Covariates) else columns


def stored_like(columns: Any, values: Any) -> Any:
    """Auxiliary columns of the same kind as these, which the array `values` holds."""
    return Covariates(values, columns.basis) if isinstance(columns, Covariates) else values


def joined(parts: Sequence[Any]) -> Any:
    """The auxiliary columns of several sets of rows, one after another."""
    if len({isinstance(part, Covariates) for part in parts}) > 1:
        return np.concatenate([np.asarray(part) for part in parts])
    return stored_like(parts[0], np.concatenate([stored(part) for part in parts]))
