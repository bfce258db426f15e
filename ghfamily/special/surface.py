"""A costly smooth function of two variables, tabulated wherever it is read often."""

from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from ghfamily.common import Array

Cell: TypeAlias = tuple[float, complex]  # its width, and its lower corner in widths

_TERMS, _WIDTHS = 12, 2.0 ** np.arange(1, -8, -1)
_NODES = chebyshev.chebpts1(_TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))


class Surface:
    """Interpolates ``function(s, t)`` in square cells, and keeps them from call to call.

    A cell is tabulated once it has been read at as many points as it has nodes, so tables never
    cost much more than they save. It is quartered unless its last Chebyshev terms are under
    tolerance × max(1, |value|).
    """

    def __init__(self, function: Callable[[Array, Array], Array], tolerance: float) -> None:
        self.function, self.tolerance = function, tolerance
        self._reads: Counter[Cell] = Counter()
        self._terms: dict[Cell, Array | None] = {}  # None if the cell is quartered

    def __call__(self, s: Array, t: Array) -> Array:
        """The values at points (n,), with NaN wherever there is no table."""
        result = np.full(s.size, np.nan)
        todo = np.flatnonzero(np.isfinite(s) & np.isfinite(t))
        for width in _WIDTHS:
            corners = np.floor(s[todo] / width) + 1j * np.floor(t[todo] / width)
            order = np.argsort(corners)
            distinct, starts = np.unique(corners[order], return_index=True)
            groups, deeper = np.split(todo[order], starts[1:]), [todo[:0]]
            for corner, points in zip(distinct.tolist(), groups, strict=False):
                cell = width, corner
                self._reads[cell] += points.size
                if self._reads[cell] < _TERMS**2:
                    continue
                if cell not in self._terms:
                    self._terms[cell] = self._tabulate(*cell)
                if (terms := self._terms[cell]) is None:
                    deeper.append(points)
                else:
                    across = _basis(s[points] / width - corner.real)
                    along = _basis(t[points] / width - corner.imag)
                    result[points] = np.einsum("ni,ni->n", across @ terms, along)
            todo = np.concatenate(deeper)
        return result

    def _tabulate(self, width: float, corner: complex) -> Array | None:
        places = (1 + _NODES) / 2
        s, t = width * np.array(np.meshgrid(corner.real + places, corner.imag + places)).mT
        values = self.function(s.ravel(), t.ravel()).reshape(s.shape)
        if not np.isfinite(values).all():
            return None
        terms = _TO_CHEBYSHEV @ values @ _TO_CHEBYSHEV.T
        error = np.abs(terms[-1]).sum() + np.abs(terms[:, -1]).sum()
        return terms if error < self.tolerance * max(1, np.abs(values).min()) else None


def _basis(places: Array) -> Array:
    """The Chebyshev polynomials at places in [0, 1]."""
    return chebyshev.chebvander(2 * places - 1, _TERMS - 1)
