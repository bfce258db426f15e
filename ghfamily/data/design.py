"""Covariates coded as numbers, and whitened for fitting."""

from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.columns import Names, describe_columns
from ghfamily.data.covariate_table import Table
from ghfamily.data.dask_table import DaskTable
from ghfamily.messages import Argument, Message

_COLLINEAR = 1e-10  # of a covariate's variance, that the earlier ones leave


def find_levels(
    table: Table | DaskTable, columns: list[int], weights: Array
) -> list[list[str] | None]:
    """For each column, the levels of the rows that have weight, or None if it is numeric."""
    by_piece = table.map(partial(_categorical_among, columns), weights)
    categorical = sorted(set().union(*by_piece))
    pieces = table.map(partial(_levels_of_piece, categorical), weights) if categorical else []
    levels, n_used = {}, int((weights > 0).sum())
    for j in categorical:
        seen = set().union(*(piece[j][0] for piece in pieces))
        if len(seen) > max(n_used / 2, 10):
            cause = (
                f"{describe_columns(table.names, table.n_columns)[j]} of X has {len(seen)} levels "
                f"in {n_used} rows, so it looks like an identifier"
            )
            remedy = "leave it out of ", Argument("experts"), " and ", Argument("gating")
            raise ValueError(Message([cause], remedy))
        order = dict.fromkeys(level for piece in pieces for level in piece[j][1])
        levels[j] = [level for level in order or sorted(seen) if level in seen]
    return [levels.get(j) for j in columns]


def _categorical_among(columns: list[int], table: Table, weights: Array) -> set[int]:
    return set(filter(table.is_categorical, columns))


def _levels_of_piece(
    columns: list[int], table: Table, weights: Array
) -> dict[int, tuple[set[str], list[str]]]:
    """For each column, the levels that are used, and the order of any declared categories."""
    return {j: (table.seen_levels(j, weights > 0), table.orders.get(j, [])) for j in columns}


class _Moments(NamedTuple):
    """Some coded rows' weight, mean (D,) and extent (2, D), and R with R'R as their scatter."""

    weight: float
    mean: Array
    extent: Array
    triangle: Array


@attrs.frozen(eq=False)
class Terms:
    """Some columns of X as D coded ones, and these as the d that are fitted.

    `levels` has None for a numeric column. The fitted covariates are (coded - `centre`) @
    `whitener`, of shape (D, d), whose row is 0 for a coded column that the earlier ones determine.
    """

    columns: list[int]
    levels: list[list[str] | None]
    centre: Array
    whitener: Array

    @classmethod
    def of(cls, table: Table | DaskTable, columns: list[int], weights: Array) -> "Terms":
        """Learn the levels and the whitening from the rows that have weight."""
        terms = cls(columns, find_levels(table, columns, weights), np.empty(0), np.empty((0, 0)))
        if not columns:
            return terms
        pieces = [piece for piece in table.map(terms._moments, weights / weights.sum()) if piece]
        centre = np.average([piece.mean for piece in pieces], 0, [piece.weight for piece in pieces])
        is_constant = np.ptp(np.concatenate([piece.extent for piece in pieces]), axis=0) == 0
        within = [piece.triangle for piece in pieces]
        between = [piece.weight**0.5 * (piece.mean - centre) for piece in pieces]
        centred = np.where(is_constant, 0, np.vstack([*within, *between]))
        return attrs.evolve(terms, centre=centre, whitener=_whitener(centred))

    def _moments(self, table: Table, weights: Array) -> _Moments | None:
        coded, total = self.coded(table, weights > 0), weights.sum()
        if not total:
            return None
        mean, used = weights @ coded / total, coded[weights > 0]
        triangle: Any = np.linalg.qr((coded - mean) * np.sqrt(weights)[:, None], mode="r")
        return _Moments(total, mean, np.array([used.min(axis=0), used.max(axis=0)]), triangle)

    def coded(self, table: Table, is_used: Array | bool = True) -> Array:
        """The columns as numbers, shape (n, D). Only a row that is used must have known levels."""
        pairs = zip(self.columns, self.levels, strict=True)
        nothing = np.empty((table.n_rows, 0))
        return np.hstack([nothing, *(table.coded(j, levels, is_used) for j, levels in pairs)])

    def whitened(self, table: Table, weights: Array) -> Array:
        """The covariates as they are fitted, shape (n, d)."""
        return (self.coded(table, weights > 0) - self.centre) @ self.whitener

    def unwhitened(self, whitened: Array) -> Array:
        """The inverse of `whitened`, shape (n, D). A redundant column is put at its mean."""
        coded, is_fitted = np.tile(self.centre, (len(whitened), 1)), self.whitener.any(axis=1)
        coded[:, is_fitted] += np.linalg.solve(self.whitener[is_fitted].T, whitened.T).T
        return coded

    def names(self, columns: Names) -> list[str]:
        """The names of the coded columns, such as "age" and "sex[male]"."""
        names = []
        for j, levels in zip(self.columns, self.levels, strict=True):
            name = columns[j] if columns else f"x{j}"
            names += [name] if levels is None else [f"{name}[{level}]" for level in levels[1:]]
        return names

    @property
    def size(self) -> int:
        """d, the number of covariates that are fitted."""
        return self.whitener.shape[1]

    @property
    def sources(self) -> list[int]:
        """The column of X that each coded one comes from."""
        pairs = zip(self.columns, self.levels, strict=True)
        return [j for j, levels in pairs for _ in (levels[1:] if levels else [None])]

    def in_given_units(self, at_centre: Array, slopes: Array) -> tuple[Array, Array]:
        """Intercepts and coefficients (..., D), from values at the centre and slopes (..., d)."""
        coefficients = slopes @ self.whitener.T
        return at_centre - coefficients @ self.centre, coefficients

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Terms":
        """Read the terms from their fields in a saved model."""
        centre, levels = np.array(entry["centre"], float), list(entry["levels"])
        whitener = np.array(entry["whitener"], float).reshape(centre.size, -1 if centre.size else 0)
        return cls([int(j) for j in entry["columns"]], levels, centre, whitener)


def _whitener(centred: Array) -> Array:
    """The matrix that makes centred columns orthonormal. Of collinear ones, the first stay."""
    triangle: Any = np.linalg.qr(centred, mode="r")  # as the rows, but short
    kept = np.zeros((centred.shape[1], 0))
    for j, column in enumerate(triangle.T):
        combination = np.eye(1, len(kept), j)[0]
        for _ in range(2):  # the second time removes the rounding of the first
            combination -= kept @ ((triangle @ kept).T @ (triangle @ combination))
        if (length := np.linalg.norm(triangle @ combination)) ** 2 > _COLLINEAR * column @ column:
            kept = np.c_[kept, combination / length]
    return kept


class Design(NamedTuple):
    """The covariates that move the locations, and those that move the weights."""

    experts: Terms
    gating: Terms

    @property
    def levels(self) -> dict[int, list[str] | None]:
        """For each column of X that is used, its levels, or None if it is numeric."""
        return {j: own for t in self for j, own in zip(t.columns, t.levels, strict=True)}

    def describe_redundant(self, columns: Names) -> str | None:
        """A warning, if some coefficients cannot be estimated."""
        names = {
            repr(name): None
            for terms in self
            for name, row in zip(terms.names(columns), terms.whitener, strict=True)
            if not row.any()
        }
        if not names:
            return None
        shown = ", ".join(list(names)[:5]) + ", ..." * (len(names) > 5)
        return (
            f"the covariate(s) {shown} are constant, or collinear with earlier ones, so their "
            "coefficients are 0"
        )
