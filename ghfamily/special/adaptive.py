"""A costly smooth function at many points, from its values at few."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ghfamily.common import Array

_TERMS, _FIRST_WIDTH = 12, 2.0
_NODES = chebyshev.chebpts1(_TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))


def interpolated(function: Callable[[Array], Array], t: Array, tolerance: float) -> Array:
    """Interpolate a function at finite t (n,), with NaN wherever evaluating it is as cheap.

    Cells are halved until their last Chebyshev terms are under tolerance × max(1, |value|), or
    until they hold few points.
    """
    result, todo, width = np.full(t.size, np.nan), np.arange(t.size), _FIRST_WIDTH
    while todo.size and width > 1e-4:
        cell = np.floor(t[todo] / width).astype(np.int64)
        first = cell.min()
        if cell.max() - first > 1e6:
            break
        cell -= first
        crowded = np.flatnonzero(np.bincount(cell) > 2 * _TERMS)
        nodes = (first + crowded[:, None] + (1 + _NODES) / 2) * width
        values = function(nodes.ravel()).reshape(nodes.shape)
        terms = values @ _TO_CHEBYSHEV.T
        allowed = tolerance * np.abs(values).min(axis=1, initial=np.inf).clip(min=1)
        is_smooth = np.abs(terms[:, -2:]).sum(axis=1) < allowed
        row = np.full(cell.max() + 1, -1)
        row[crowded] = np.arange(crowded.size)
        kept = row[cell] >= 0
        todo, cell = todo[kept], cell[kept]
        done = is_smooth[row[cell]]
        offsets = 2 * (t[todo[done]] / width - (first + cell[done])) - 1
        result[todo[done]] = chebyshev.chebval(offsets, terms.T[:, row[cell[done]]], tensor=False)
        todo, width = todo[~done], width / 2
    return result
