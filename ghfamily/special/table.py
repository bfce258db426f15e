"""Piecewise polynomial interpolation on a regular lattice, and its adjoint."""

from functools import cached_property

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from ghfamily._common import Array

NODES_PER_CELL = 8
_NODES = chebyshev.chebpts1(NODES_PER_CELL)
# Values at a cell's nodes -> coefficients of the powers of the offset from its centre.
_TO_POWERS = np.linalg.inv(np.vander(_NODES / 2, increasing=True))
_TO_LAST_TERM = np.linalg.inv(chebyshev.chebvander(_NODES, NODES_PER_CELL - 1))[-1]


@attrs.frozen
class Lattice:
    """Adjacent cells of one width, each with its own Chebyshev nodes.

    Every method works on a stack of G functions at once, one for each row of its arguments.
    """

    start: float
    width: float
    n_cells: int

    @classmethod
    def covering(cls, low: float, high: float, width: float) -> "Lattice":
        """Cells on multiples of `width`, with a spare one beyond each end of the range."""
        first, last = int(low // width) - 1, int(high // width) + 1
        return cls(first * width, width, last - first + 1)

    @cached_property
    def nodes(self) -> Array:
        """Where to evaluate a function, shape (n_cells * NODES_PER_CELL,)."""
        centres = np.arange(self.n_cells)[:, None] + 0.5
        return (self.start + self.width * (centres + _NODES / 2)).ravel()

    def locate(self, t: Array) -> tuple[Array, Array]:
        """Cell numbers, counted through the stack, and offsets in [-½, ½] of t, shape (G, n).

        Points beyond the lattice are moved to its ends.
        """
        offset = t - self.start
        offset *= 1 / self.width
        np.clip(offset, 0, self.n_cells - 1e-9, out=offset)
        whole = np.floor(offset)
        offset -= whole
        offset -= 0.5
        whole += self.n_cells * np.arange(len(t), dtype=float)[:, None]
        return whole.astype(np.intp), offset

    def condense(self, cell: Array, offset: Array, weight: Array) -> Array:
        """Weights on the nodes, shape (G, n_nodes), that sum any interpolant as `weight` does.

        One pass over the points thus serves every function that is later summed over them.
        """
        size = len(cell) * self.n_cells
        moments = np.empty((NODES_PER_CELL, size))
        flat, power, offset = cell.ravel(), weight.flatten(), offset.ravel()
        for k in range(NODES_PER_CELL):
            if k:
                power *= offset
            moments[k] = np.bincount(flat, power, size)
        return (moments.T @ _TO_POWERS).reshape(len(cell), -1)


def fit_cells(values: Array) -> Array:
    """Coefficients, shape (NODES_PER_CELL, G * n_cells), from values at the nodes."""
    return _TO_POWERS @ values.reshape(-1, NODES_PER_CELL).T


def rough_cells(values: Array, floor: float, tolerance: float) -> Array:
    """Mask of the cells whose last Chebyshev term exceeds tolerance × max(floor, |value|)."""
    cells = values.reshape(-1, NODES_PER_CELL)
    size = np.maximum(np.abs(cells).max(axis=1), floor)
    return ~(np.abs(cells @ _TO_LAST_TERM) <= tolerance * size)


def interpolate(coefficients: Array, cell: Array, offset: Array) -> Array:
    """Evaluate by Horner's rule at located points."""
    result = coefficients[-1].take(cell, mode="clip")
    term = np.empty_like(result)
    for row in coefficients[-2::-1]:
        result *= offset
        result += row.take(cell, mode="clip", out=term)
    return result
