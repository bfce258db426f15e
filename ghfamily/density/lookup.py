"""The posteriors of G laws at many rows: directly, or through a table in log δ."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.mixing.base import MixingDistribution, Posterior, integrated_posteriors
from ghfamily.mixing.gig import GIGType, gig_posterior
from ghfamily.special.table import (
    NODES_PER_CELL,
    Lattice,
    interpolate,
    rough_cells,
    subdivide,
    to_powers,
)

_CELL_WIDTH, _SLICES, _FINER = 0.5, 32, 4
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
    elif all(type(law).posterior is MixingDistribution.posterior for law in laws):
        result = integrated_posteriors(laws, delta, rho, dimension)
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
        first, last = low // _CELL_WIDTH, max(low, high) // _CELL_WIDTH
        cells = Lattice(first * _CELL_WIDTH, _CELL_WIDTH, int(last - first) + 1)
        # Gaussians are all alike, and so are the many components of a stack of pilots.
        are_alike = all(law is laws[0] for law in laws) and (rho == rho[0]).all()
        distinct, copies = (1, len(laws)) if are_alike else (len(laws), 1)
        at = _nodes(cells, distinct)
        self.values = np.array(posteriors(laws[:distinct], at, rho[:distinct], dimension))
        self.cells, self.unserved = cells, _is_rough(self.values).reshape(distinct, -1)
        if self.unserved.any():
            self._refine()
        self._add_ends()
        self.values = self.values.repeat(copies, axis=1)
        self.unserved = self.unserved.repeat(copies, axis=0)
        self.delta = _nodes(self.cells, len(laws))

    def _refine(self) -> None:
        """Sample rough cells more finely. A law with an edge or atoms turns sharply in some."""
        G, coarse, rough = len(self.unserved), self.cells, self.unserved
        self.cells = Lattice(coarse.start, coarse.width / _FINER, coarse.n_cells * _FINER)
        values = subdivide(self.values, _FINER).reshape(4, G, coarse.n_cells, -1)
        delta = np.exp(self.cells.nodes).reshape(coarse.n_cells, -1)
        self.unserved = rough.repeat(_FINER, axis=1)
        for g in np.flatnonzero(rough.any(axis=1)).tolist():
            at = delta[rough[g]].reshape(1, -1)
            finer = np.array(posteriors([self.laws[g]], at, self.rho[[g]], self.dimension))
            values[:, g, rough[g]] = finer.reshape(4, -1, delta.shape[1])
            self.unserved[g, self.unserved[g]] = _is_rough(finer)
        self.values = values.reshape(4, G, -1)

    def _add_ends(self) -> None:
        """Add an empty cell at each end, in which the rows beyond the table land."""
        inner, (G, n_cells) = self.cells, self.unserved.shape
        self.cells = Lattice(inner.start - inner.width, inner.width, n_cells + 2)
        values = np.zeros((4, G, (n_cells + 2) * NODES_PER_CELL))
        values[:, :, NODES_PER_CELL:-NODES_PER_CELL] = self.values
        unserved = np.ones((G, n_cells + 2), bool)
        unserved[:, 1:-1] = self.unserved
        self.values, self.unserved = values, unserved

    @cached_property
    def polynomials(self) -> Array:
        """The kernel's coefficients of the log evidence and E[1/Y], shape (2, G, cells, terms).

        They are NaN in a cell that the table cannot serve.
        """
        powers = to_powers(self.values[::2].reshape(2, *self.unserved.shape, -1))
        powers[:, self.unserved] = np.nan
        return powers

    @cached_property
    def lattice(self) -> Lattice:
        """The lattice for NumPy: many slices of low degree, since each term costs it a pass."""
        if self.cells.width == _CELL_WIDTH:
            return attrs.evolve(self.cells, slices=_SLICES, terms=4)
        return attrs.evolve(self.cells, slices=_SLICES // _FINER, terms=5)

    @cached_property
    def coefficients(self) -> Array:
        """The polynomials on those slices, for each field of the posterior."""
        return np.array([self.lattice.fit(values) for values in self.values])

    def condense(self, weight: Array) -> Condensed:
        """The rows as weighted points, given their weights on the nodes, shape (G, nodes)."""
        y, log_y = np.vecdot(self.values[1::2], weight)
        return Condensed(self.delta, weight, y, log_y, self.cells)

    def look_up(self, delta: Array) -> "TableLookup":
        """Locate rows, shape (G, n), and compute those that the table cannot serve."""
        with np.errstate(divide="ignore"):
            cell, offset = self.lattice.locate(np.log(delta))
        missed = self.unserved.repeat(self.lattice.slices).take(cell, mode="clip")
        rows, exact = np.empty(0, np.intp), None
        if missed.any():
            rows = np.flatnonzero(missed.any(axis=0))
            rest = delta[:, rows]
            exact = DirectLookup(rest, posteriors(self.laws, rest, self.rho, self.dimension))
        return TableLookup(self, cell, offset, rows, exact)


def _nodes(cells: Lattice, G: int) -> Array:
    return np.exp(cells.nodes)[None].repeat(G, axis=0)


def _is_rough(values: Array) -> Array:
    rough = rough_cells(values[0], 1.0, _TOLERANCE)
    return rough | rough_cells(values[2], 0.0, 10 * _TOLERANCE)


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
        nodes = table.condense(table.lattice.node_weights(moments))
        if rest is None:
            return nodes
        delta, weight = np.concatenate([nodes[:2], rest[:2]], axis=2)
        return Condensed(delta, weight, nodes.y + rest.y, nodes.log_y + rest.log_y)


def log_typical(laws: Sequence[MixingDistribution]) -> Array:
    """E[log Y], which every law has: that of the posterior given nothing. Shape (G,)."""
    zeros = np.zeros((len(laws), 1))
    has_edge = all(type(law).posterior is GIGType.posterior for law in laws)
    return posteriors(laws, zeros if has_edge else zeros + 1e-300, zeros, 0).log_mean[:, 0]
