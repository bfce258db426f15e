"""Covariates coded as numbers, and whitened for fitting."""

from functools import cached_property, partial
from itertools import chain, filterfalse, pairwise
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import linalg

from ghfamily.common import Array
from ghfamily.data.columns import Names, describe_columns
from ghfamily.data.covariate_table import Table
from ghfamily.data.covariates import Basis, Covariates
from ghfamily.data.dask_table import DaskTable
from ghfamily.data.memory import most_coefficients
from ghfamily.data.rows import even_slices
from ghfamily.messages import Argument, Message

_COLLINEAR = 1e-10  # of a covariate's variance, that the earlier ones leave
_CELLS_AT_ONCE = 2_000_000  # of indicators
_MOST_INDICATORS = 8  # of one covariate; for so few, matrix products are faster than sums by level
_LEAVE_OUT = "leave it out of ", Argument("experts"), " and ", Argument("gating")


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
            raise ValueError(Message([cause], _LEAVE_OUT))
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
    """Some coded rows' weight and mean (D,), and R with R'R as their scatter.

    `extent` (2, q) has the least and the greatest value of each numeric column.
    """

    weight: float
    mean: Array
    extent: Array
    triangle: Array


@attrs.frozen(eq=False, slots=False)
class Terms:
    """Some columns of X as D coded ones, and these as the d that are fitted.

    `levels` has None for a numeric column. A categorical one is coded by an indicator for each
    level but the first. The fitted covariates are (coded - `centre`) @ `whitener`, of shape (D, d),
    whose row is 0 for a coded column that the earlier ones determine.
    """

    columns: list[int]
    levels: list[list[str] | None]
    centre: Array
    whitener: Array

    @classmethod
    def of(
        cls, table: Table | DaskTable, levels: dict[int, list[str] | None], weights: Array
    ) -> "Terms":
        """Learn the whitening of the columns with these `levels` from the rows that have weight."""
        terms = cls(list(levels), list(levels.values()), np.empty(0), np.empty((0, 0)))
        if not levels:
            return terms
        pieces = [piece for piece in table.map(terms._moments, weights / weights.sum()) if piece]
        centre = np.average([piece.mean for piece in pieces], 0, [piece.weight for piece in pieces])
        within = [piece.triangle for piece in pieces]
        between = [piece.weight**0.5 * (piece.mean - centre) for piece in pieces]
        centred = np.vstack([*within, *between])
        is_constant = np.ptp(np.concatenate([piece.extent for piece in pieces]), axis=0) == 0
        centred[:, terms._numeric[is_constant]] = 0
        return attrs.evolve(terms, centre=centre, whitener=_whitener(centred))

    @cached_property
    def _starts(self) -> Array:
        """Where each column's coded ones begin."""
        return np.cumsum([0, *(1 if own is None else len(own) - 1 for own in self.levels)])

    @cached_property
    def _numeric(self) -> Array:
        """Where the numeric columns are among the coded ones."""
        return self._starts[:-1][[own is None for own in self.levels]]

    @cached_property
    def _indicators(self) -> list[slice]:
        """Where each categorical column's indicators are."""
        each = zip(pairwise(self._starts.tolist()), self.levels, strict=True)
        return [slice(*ends) for ends, levels in each if levels is not None]

    def _read(self, table: Table, weights: Array) -> tuple[Array, Array]:
        """The numeric columns (q, n), and the categorical ones (c, n) as positions among levels.

        Only a row that has weight must have known levels.
        """
        numeric, codes, is_used = list[Array](), list[Array](), weights > 0
        for j, levels in zip(self.columns, self.levels, strict=True):
            (numeric if levels is None else codes).append(table.coded(j, levels, is_used))
        shape = -1, table.n_rows
        return np.reshape(numeric, shape), np.reshape(codes, shape).astype(np.intp)

    def _moments(self, table: Table, weights: Array) -> _Moments | None:
        """The scatter is that within the cells of the table of levels, and that between them."""
        (numeric, codes), total = self._read(table, weights), weights.sum()
        if not total:
            return None
        order = np.flatnonzero(weights > 0)
        order = order[np.lexsort(codes[:, order])] if len(codes) else order
        numeric, codes, weights = numeric.take(order, 1), codes.take(order, 1), weights[order]
        (first,) = np.nonzero(np.r_[True, np.diff(codes).any(axis=0)])  # row of each cell
        masses, mean = np.add.reduceat(weights, first), np.zeros(self._starts[-1])
        cell_means = np.add.reduceat(weights * numeric, first, axis=1) / masses
        mean[self._numeric] = cell_means @ masses / total
        for own, place in zip(codes, self._indicators, strict=True):
            mean[place] = np.bincount(own, weights, 1 + mean[place].size)[1:] / total

        deviations = numeric - cell_means.repeat(np.diff(first, append=weights.size), axis=1)
        within = _triangle((deviations * np.sqrt(weights)).T)
        triangle = np.zeros((len(within), mean.size))
        triangle[:, self._numeric] = within
        for some in even_slices(masses.size, max(_CELLS_AT_ONCE // max(mean.size, 1), mean.size)):
            coded = np.zeros((masses[some].size, mean.size))
            coded[:, self._numeric] = cell_means[:, some].T
            for own, place in zip(codes, self._indicators, strict=True):
                coded[:, place] = _indicate(own[first[some]], place).T
            triangle = _triangle(np.r_[triangle, (coded - mean) * np.sqrt(masses[some, None])])
        extent = np.array([numeric.min(axis=1), numeric.max(axis=1)])
        return _Moments(total, mean, extent, triangle)

    def whitened(self, table: Table | DaskTable, weights: Array, with_one: bool = False) -> Any:
        """The covariates as they are fitted, shape (n, d), or `with_one` after a column of 1.

        If some have many levels, they are `Covariates`.
        """
        whitener, by_level = self.whitener[self._spelt_out], [*filter(_is_long, self._indicators)]
        if not by_level:
            like = np.empty((0, with_one + self.size))
            return table.map_rows(partial(self._stored, whitener, with_one), weights, like)
        # The other columns get the scales that whitening gives them, whatever their own units.
        axes, triangle = np.linalg.qr(whitener.T)
        of_levels = [np.r_[np.zeros((1, self.size)), self.whitener[own]] for own in by_level]
        # A row has one level of the first covariate, which can therefore carry the constants.
        of_levels[0] -= sum(self.centre[own] @ self.whitener[own] for own in by_level)
        matrix = np.vstack([axes.T, *of_levels])
        if with_one:
            matrix = np.c_[np.zeros(len(matrix)), matrix]
            matrix[len(triangle) : len(triangle) + len(of_levels[0]), 0] = 1
        like = np.empty((0, len(triangle) + len(of_levels)))
        values = table.map_rows(partial(self._stored, triangle.T, False), weights, like)
        return Covariates(values, Basis(matrix, np.cumsum([0, *map(len, of_levels)])))

    @cached_property
    def _spelt_out(self) -> Array:
        """Where the coded columns are that are stored as such: numbers, then short indicators."""
        return np.r_[self._numeric, *filterfalse(_is_long, self._indicators)].astype(np.intp)

    def _stored(self, whitener: Array, with_one: bool, table: Table, weights: Array) -> Array:
        numeric, codes = self._read(table, weights)
        columns, by_level = [numeric], []
        for own, place in zip(codes, self._indicators, strict=True):
            if _is_long(place):
                by_level.append(own)
            else:
                columns.append(_indicate(own, place))
        whitened = whitener.T @ (np.vstack(columns) - self.centre[self._spelt_out, None])
        # Each column lies together, which is how the sums over rows read them.
        return np.vstack([np.ones((int(with_one), table.n_rows)), whitened, *by_level]).T

    def coded_sums(self, covariates: Covariates, weights: Array) -> Array:
        """The sums (K, D) of the coded columns, for `weights` (K, n) on the whitened rows.

        A redundant column is taken at its mean.
        """
        sums, is_fitted = np.outer(weights.sum(axis=1), self.centre), self.whitener.any(axis=1)
        centred = np.linalg.solve(self.whitener[is_fitted].T, covariates.sums(weights).T)
        sums[:, is_fitted] += centred.T
        return sums

    def effects(self, table: Table, coefficients: Array) -> Array:
        """The centred coded columns times `coefficients` (G, D), shape (G, n)."""
        numeric, codes = self._read(table, np.ones(table.n_rows))
        effects = coefficients[:, self._numeric] @ (numeric - self.centre[self._numeric, None])
        for own, place in zip(codes, self._indicators, strict=True):
            shifts = np.c_[np.zeros(len(coefficients)), coefficients[:, place]]
            effects += shifts[:, own] - shifts[:, 1:] @ self.centre[place, None]
        return effects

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


def _is_long(indicators: slice) -> bool:
    return indicators.stop - indicators.start > _MOST_INDICATORS


def _indicate(codes: Array, indicators: slice) -> Array:
    """An indicator (n,) for each level but the first."""
    return codes == 1 + np.arange(indicators.stop - indicators.start)[:, None]


def _triangle(rows: Array) -> Any:
    """R of the QR decomposition, which has the rows' scatter but is short."""
    return np.linalg.qr(rows, mode="r")


def _whitener(centred: Array) -> Array:
    """The matrix that makes centred columns orthonormal. Of collinear ones, the first stay."""
    D = centred.shape[1]
    triangle = _triangle(np.r_[centred, np.zeros((max(D - len(centred), 0), D))])
    least, kept, identity = _COLLINEAR * (triangle**2).sum(axis=0), list[int](), np.eye(D)
    for j in range(D):
        k = len(kept)
        if triangle[k, k] ** 2 > least[j]:
            kept.append(j)
        elif j < D - 1:
            triangle = linalg.qr_delete(identity, triangle, k, which="col", check_finite=False)[1]
    triangle, whitener = triangle[: len(kept), : len(kept)], np.zeros((D, len(kept)))
    whitener[kept] = linalg.solve_triangular(triangle, np.diag(np.sign(triangle.diagonal())))
    return whitener


def _check_size(
    table: Table | DaskTable, levels: dict[int, list[str] | None], argument: str, n_components: int
) -> None:
    """Refuse at once more levels than could be fitted, and name the column that has the most."""
    counts = {j: len(own) for j, own in levels.items() if own}
    n_coded = sum(counts.values()) - len(counts)
    limit = most_coefficients(n_components, is_gating=argument == "gating")
    if n_coded > limit:
        j = max(counts, key=counts.__getitem__)
        cause = (
            f"{describe_columns(table.names, table.n_columns)[j]} of X has {counts[j]:,} levels. "
            f"All levels need {n_coded:,} coefficients in ",
            Argument(argument),
            f", and the limit for {n_components} component(s) is {limit:,}",
        )
        raise ValueError(Message(cause, ["merge its levels, or ", *_LEAVE_OUT]))


class Design(NamedTuple):
    """The covariates that move the locations, and those that move the weights."""

    experts: Terms
    gating: Terms

    @classmethod
    def of(
        cls, table: Table | DaskTable, columns: list[list[int]], weights: Array, n_components: int
    ) -> "Design":
        """The design on the `columns` of the experts and of the gating, for so many components."""
        used = list(dict.fromkeys(chain(*columns)))
        levels = dict(zip(used, find_levels(table, used, weights), strict=True))
        experts, gating = ({j: levels[j] for j in own} for own in columns)
        for own, argument in zip((experts, gating), cls._fields, strict=True):
            _check_size(table, own, argument, n_components)
        terms = Terms.of(table, experts, weights)
        return cls(terms, terms if columns[0] == columns[1] else Terms.of(table, gating, weights))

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
