"""Newton steps from finite differences, for the few parameters of a law or of a column."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from ghfamily.common import Array

STEP = 4e-3
LONGEST_MOVE = 1.5
_FRACTIONS = np.array([0, 1, 0.3, 0.03])  # of a Newton move, which `ascend_each` tries
_SHORT_MOVE, _ROUNDING = 0.5, 1e-12


@cache
def stencil(size: int) -> Array:
    """Offsets to evaluate at: zero, +STEP and -STEP on each axis, then +STEP on each pair."""
    axes = np.eye(size)
    pairs = [axes[i] + axes[j] for i, j in combinations(range(size), 2)]
    return STEP * np.array([np.zeros(size), *axes, *-axes, *pairs])


def gradient(values: Array, size: int) -> Array:
    """First derivatives, shape (..., size), from values on the stencil, shape (..., points)."""
    return (values[..., 1 : 1 + size] - values[..., 1 + size : 1 + 2 * size]) / (2 * STEP)


def hessian(values: Array, size: int) -> Array:
    """Second derivatives, shape (..., size, size), from values on the stencil."""
    rise = (values - values[..., :1]) / STEP**2
    result = np.empty((*values.shape[:-1], size, size))
    for i in range(size):
        result[..., i, i] = rise[..., 1 + i] + rise[..., 1 + size + i]
    for k, (i, j) in enumerate(combinations(range(size), 2), start=1 + 2 * size):
        result[..., i, j] = result[..., j, i] = rise[..., k] - rise[..., 1 + i] - rise[..., 1 + j]
    return result


def uphill_move(
    slope: Array, curvature: Array, least: Array, most: Array, radius: float = LONGEST_MOVE
) -> Array:
    """A Newton move between `least` and `most` that goes uphill also where it is not concave."""
    free = ~(((least > -1e-9) & (slope < 0)) | ((most < 1e-9) & (slope > 0)))
    eigenvalues, axes = np.linalg.eigh(curvature * (free[..., :, None] & free[..., None, :]))
    along = np.einsum("...ij,...i->...j", axes, slope * free)
    along /= np.abs(eigenvalues) + 1e-9
    # Near a minimum the slope says little about how far it is to the top.
    along = np.where(eigenvalues > 1e-4, along + 0.2 * radius * np.sign(along), along).clip(
        -radius, radius
    )
    return np.clip(np.einsum("...ij,...j->...i", axes, along), least, most)


def ascend(
    objective: Callable[[Array], Array], point: Array, lower: Array, upper: Array, steps: int
) -> Array:
    """Climb `objective`, which maps points (k, size) to values (k,), and never go down."""
    for _ in range(steps):
        values = objective(point + stencil(point.size))
        if not np.isfinite(values).all():
            break
        slope, curvature = gradient(values, point.size), hessian(values, point.size)
        move = uphill_move(slope, curvature, lower - point, upper - point)
        for fraction in (1, 0.3, 0.1, 0.01):
            if objective((point + fraction * move)[None])[0] > values[0]:
                point = point + fraction * move
                break
        else:
            break
    return point


def ascend_each(
    objective: Callable[[Array], Array],
    points: Array,
    lower: Array,
    upper: Array,
    steps: int,
    least_gain: float,
) -> Array:
    """As `ascend`, for G separate objectives at once, until all steps are short and gain little.

    `points` is (G, size), and `objective` maps points (k, G, size) to values (k, G).
    """
    G, size = points.shape
    for _ in range(steps):
        values = objective(points + stencil(size)[:, None]).T
        values = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, 0.0)
        slope, curvature = gradient(values, size), hessian(values, size)
        move = uphill_move(slope, curvature, lower - points, upper - points)
        trials = points + _FRACTIONS[:, None, None] * move
        reached = np.fmax(objective(trials), -1e300)  # NaN loses
        best = reached.argmax(axis=0)
        gains, moves = reached.max(axis=0) - reached[0], trials[best, np.arange(G)] - points
        points = trials[best, np.arange(G)]
        # Long moves that gain little are crossing the plateau beside a limit.
        if (gains < np.where(np.abs(moves).max(axis=1) < _SHORT_MOVE, least_gain, _ROUNDING)).all():
            break
    return points
