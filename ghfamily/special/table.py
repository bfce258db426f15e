"""Piecewise polynomial interpolation on a regular lattice, and its adjoint.

A function is sampled at the Chebyshev nodes of wide cells, which takes few evaluations. For
reading, each cell's polynomial can be cut into many slices of lower degree, which takes few passes.
"""

from functools import cache, cached_property

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from ghfamily.common import Array

NODES_PER_CELL = 8
_NODES = chebyshev.chebpts1(NODES_PER_CELL)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, NODES_PER_CELL - 1))
_TO_POWERS = np.linalg.inv(np.vander(_NODES / 2, increasing=True))


@cache
def _slicing(slices: int, terms: int) -> Array:
    """Return the map from values at a cell's nodes to each slice's polynomial coefficients.

    The coefficients are those of the powers of the offset, and the shape is (terms, nodes, slices).
    """
    offsets = chebyshev.chebpts1(terms) / 2
    points = (np.arange(slices)[:, None] + 0.5 + offsets) * (2 / slices) - 1
    values = chebyshev.chebvander(points, NODES_PER_CELL - 1) @ _TO_CHEBYSHEV
    powers = np.linalg.inv(np.vander(offsets, increasing=True)) @ values
    return np.ascontiguousarray(powers.transpose(1, 2, 0))


@attrs.frozen
class Lattice:
    """Adjacent cells of one width, each cut into `slices` polynomials of `terms` terms.

    Every method works on a stack of G functions at once, one for each row of its arguments.
    """

    start: float
    width: float
    n_cells: int
    slices: int = 1
    terms: int = NODES_PER_CELL

    @cached_property
    def nodes(self) -> Array:
        """Where to evaluate a function, shape (n_cells * NODES_PER_CELL,)."""
        centres = np.arange(self.n_cells)[:, None] + 0.5
        return (self.start + self.width * (centres + _NODES / 2)).ravel()

    def fit(self, values: Array) -> Array:
        """Coefficients, shape (terms, all slices), from values at the nodes of whole cells."""
        cells = values.reshape(-1, NODES_PER_CELL)
        return (cells @ _slicing(self.slices, self.terms)).reshape(self.terms, -1)

    def locate(self, t: Array) -> tuple[Array, Array]:
        """Slice numbers, counted through the stack, and offsets in [-½, ½] of t, shape (G, n).

        Points beyond the lattice are moved to its ends. `t` is overwritten.
        """
        count = self.n_cells * self.slices
        t -= self.start
        t *= self.slices / self.width
        t.clip(0, count - 1e-6, out=t)
        whole = np.floor(t)
        t -= whole
        t -= 0.5
        whole += count * np.arange(len(t), dtype=float)[:, None]
        return whole.astype(np.intp), t

    def moments(self, where: Array, offset: Array, weight: Array) -> Array:
        """Return Σ weight × offset^k in each slice, shape (terms, G, slices of one function).

        Against an interpolant's coefficients they give its weighted sum over the points, so one
        pass serves every function.
        """
        size = len(where) * self.n_cells * self.slices
        moments = np.empty((self.terms, size))
        flat, power, offset = where.ravel(), weight.flatten(), offset.ravel()
        for k in range(self.terms):
            if k:
                power *= offset
            moments[k] = np.bincount(flat, power, size)
        return moments.reshape(self.terms, len(where), -1)

    def node_weights(self, moments: Array) -> Array:
        """Weights on the nodes, shape (G, n_nodes), that sum smooth functions as the points do."""
        by_cell = moments.reshape(self.terms, -1, self.slices)
        weights = (by_cell @ _slicing(self.slices, self.terms).mT).sum(axis=0)
        return weights.reshape(moments.shape[1], -1)


def subdivide(values: Array, factor: int) -> Array:
    """Interpolate values at the nodes of cells to the nodes of `factor` times as many cells."""
    points = (np.arange(factor)[:, None] + 0.5 + _NODES / 2).ravel() * (2 / factor) - 1
    matrix = chebyshev.chebvander(points, NODES_PER_CELL - 1) @ _TO_CHEBYSHEV
    return (values.reshape(-1, NODES_PER_CELL) @ matrix.T).reshape(*values.shape[:-1], -1)


def to_powers(values: Array) -> Array:
    """Convert values at a cell's nodes (the last axis) to coefficients of powers of the offset."""
    return (values.reshape(-1, NODES_PER_CELL) @ _TO_POWERS.T).reshape(values.shape)


def from_moments(moments: Array) -> Array:
    """Convert moments (G, cells, terms) to weights (G, nodes), as the adjoint of `to_powers`."""
    return (moments.reshape(-1, NODES_PER_CELL) @ _TO_POWERS).reshape(len(moments), -1)


def rough_cells(values: Array, floor: float, tolerance: float) -> Array:
    """Mask of the cells whose last Chebyshev term exceeds tolerance × max(floor, |value|)."""
    cells = values.reshape(-1, NODES_PER_CELL)
    size = np.maximum(np.abs(cells).max(axis=1), floor)
    return ~(np.abs(cells @ _TO_CHEBYSHEV[-1]) <= tolerance * size)


def interpolate(coefficients: Array, where: Array, offset: Array) -> Array:
    """Evaluate by Horner's rule at located points."""
    result = coefficients[-1].take(where, mode="clip")
    term = np.empty_like(result)
    for row in coefficients[-2::-1]:
        result *= offset
        result += row.take(where, mode="clip", out=term)
    return result
