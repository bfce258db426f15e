"""The posteriors of G laws at many rows: directly, or through a table in log δ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.mixing.base import MixingDistribution, Posterior
from ghfamily.mixing.gig import GIGType, gig_posterior
from ghfamily.special.gig import integrals
from ghfamily.special.table import Lattice, interpolate, rough_cells

_CELL_WIDTH, _SLICES = 0.5, 32
_LOWEST, _HIGHEST = -16.0, 30.0  # of log δ; the few rows beyond are evaluated directly
_TOLERANCE = 1e-9  # on the last term kept; the first one dropped is smaller by far
_LARGEST_MOMENT = 1e100  # E[Y | x] is infinite for the heaviest symmetric tails


def posteriors(
    laws: Sequence[MixingDistribution], delta: Array, rho: Array, dimension: int
) -> Posterior:
    """Law g's posterior at row g of `delta`, shape (G, n), and of `rho`, shape (G, n or 1)."""
    members: Sequence[Any] = laws
    if all(type(law).posterior is GIGType.posterior for law in laws):
        result = gig_posterior(members, delta, rho, dimension)
    elif all(law is laws[0] for law in laws):
        result = laws[0].posterior(delta, rho, dimension)
    else:
        each = [law.posterior(d, r, dimension) for law, d, r in zip(laws, delta, rho, strict=True)]
        result = Posterior(*np.stack(each, axis=1))
    return Posterior(result[0], np.minimum(result.mean, _LARGEST_MOMENT), *result[2:])


class Condensed(NamedTuple):
    """Weighted points (G, k) that stand for the rows, and their Σ E[Y] and Σ E[log Y], (G,)."""

    delta: Array
    weight: Array
    y: Array
    log_y: Array
    lattice: Lattice | None = None  # if the points are just its nodes


@attrs.frozen(eq=False)
class DirectLookup:
    """Posteriors computed for each row. Arrays have shape (G, n)."""

    delta: Array
    posterior: Posterior

    def log_evidence(self) -> Array:
        return self.posterior.log_evidence

    def mean(self) -> Array:
        return self.posterior.mean

    def inverse_mean(self) -> Array:
        return self.posterior.inverse_mean

    def condense(self, weight: Array) -> Condensed:
        y, log_y = (np.vecdot(weight, values) for values in self.posterior[1::2])
        return Condensed(self.delta, weight, y, log_y)


class PosteriorTable:
    """The posteriors of G laws, tabulated for δ between `smallest` and `largest`."""

    def __init__(
        self,
        laws: Sequence[MixingDistribution],
        rho: Array,
        dimension: int,
        smallest: float,
        largest: float,
    ) -> None:
        self.laws, self.rho, self.dimension = laws, rho, dimension
        low, high = np.clip(np.log(np.maximum([smallest, largest], 1e-300)), _LOWEST, _HIGHEST)
        first, last = low // _CELL_WIDTH - 1, max(low, high) // _CELL_WIDTH + 1
        cells = Lattice(first * _CELL_WIDTH, _CELL_WIDTH, int(last - first) + 1)
        self.delta = np.tile(np.exp(cells.nodes), (len(laws), 1))
        sampled = posteriors(laws, self.delta, rho, dimension)
        rough = _is_rough(sampled).reshape(len(laws), -1)
        self.lattice = attrs.evolve(cells, slices=_SLICES, terms=5 if rough.any() else 4)
        self.coefficients = np.array([self.lattice.fit(values) for values in sampled])
        self.unserved = np.repeat(rough[:, :, None], _SLICES, axis=2)
        for g in np.flatnonzero(rough.any(axis=1)).tolist():
            self._refine(g, np.flatnonzero(rough[g]))
        self.unserved[:, 0, 0] = self.unserved[:, -1, -1] = True  # rows beyond the table land here

    def _refine(self, g: int, cells: Array) -> None:
        """Sample cells more finely. A law with an edge or with atoms turns sharply in some."""
        fine = self.lattice.finer(4)
        delta = np.exp(fine.nodes.reshape(self.lattice.n_cells, -1)[cells]).reshape(1, -1)
        values = posteriors([self.laws[g]], delta, self.rho[[g]], self.dimension)
        by_cell = self.coefficients.reshape(len(values), fine.terms, *self.unserved.shape)
        for field in range(len(values)):
            by_cell[field, :, g][:, cells] = fine.fit(values[field]).reshape(
                -1, cells.size, _SLICES
            )
        self.unserved[g, cells] = np.repeat(_is_rough(values), fine.slices).reshape(-1, _SLICES)

    def look_up(self, delta: Array) -> "TableLookup":
        """Locate rows, shape (G, n), and compute those that the table cannot serve."""
        with np.errstate(divide="ignore"):
            cell, offset = self.lattice.locate(np.log(delta))
        missed = self.unserved.take(cell, mode="clip")
        rows, exact = np.empty(0, np.intp), None
        if missed.any():
            rows = np.flatnonzero(missed.any(axis=0))
            rest = delta[:, rows]
            exact = DirectLookup(rest, posteriors(self.laws, rest, self.rho, self.dimension))
        return TableLookup(self, cell, offset, rows, exact)


def _is_rough(values: Posterior) -> Array:
    rough = rough_cells(values.log_evidence, 1.0, _TOLERANCE)
    return rough | rough_cells(values.inverse_mean, 0.0, 10 * _TOLERANCE)


@attrs.frozen(eq=False)
class TableLookup:
    """Posteriors read from a table, but for `exact_rows`. The methods are `DirectLookup`'s."""

    table: PosteriorTable
    cell: Array
    offset: Array
    exact_rows: Array
    exact: DirectLookup | None

    def _read(self, field: int) -> Array:
        values = interpolate(self.table.coefficients[field], self.cell, self.offset)
        if self.exact is not None:
            values[:, self.exact_rows] = self.exact.posterior[field]
        return values

    def log_evidence(self) -> Array:
        return self._read(0)

    def mean(self) -> Array:
        return self._read(1)

    def inverse_mean(self) -> Array:
        return self._read(2)

    def condense(self, weight: Array) -> Condensed:
        table, rest = self.table, None
        if self.exact is not None:
            rest = self.exact.condense(weight[:, self.exact_rows])
            weight = weight.copy()
            weight[:, self.exact_rows] = 0
        moments = table.lattice.moments(self.cell, self.offset, weight)
        y, log_y = np.einsum(
            "fkgs,kgs->fg", table.coefficients[1::2].reshape(2, *moments.shape), moments
        )
        nodes = Condensed(table.delta, table.lattice.node_weights(moments), y, log_y, table.lattice)
        if rest is None:
            return nodes
        delta, weight = np.concatenate([nodes[:2], rest[:2]], axis=2)
        return Condensed(delta, weight, y + rest.y, log_y + rest.log_y)


def log_typical(laws: Sequence[MixingDistribution]) -> Array:
    """E[log Y], which every law has: that of the posterior given nothing. Shape (G,)."""
    if all(type(law).posterior is GIGType.posterior for law in laws):
        members: Sequence[Any] = laws
        with np.errstate(all="ignore"):
            return integrals(*np.array([law.gig_parameters() for law in members], float).T)[3]
    return posteriors(laws, np.full((len(laws), 1), 1e-300), np.zeros((len(laws), 1)), 0)[3][:, 0]
