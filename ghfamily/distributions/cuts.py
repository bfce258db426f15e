"""Where the likeliest component changes, in one dimension."""

import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import tails

_GRID, _HALVINGS = 2001, 60


def cut_points(model: Parameters, tail: float) -> Array:
    """Return the points at which the likeliest component changes, in order.

    They are sought as far out as any component has more than the probability `tail` beyond.
    """
    evaluator = Evaluator(model)

    def likeliest(x: Array) -> Array:
        return evaluator.log_joint(Block(x[None], np.arange(x.size))).argmax(axis=0)

    x = _grid(model, tail)
    labels = likeliest(x)
    # Bisecting on the label, not on a difference of two densities, finds a third component too.
    for _ in range(_HALVINGS):
        (changes,) = np.nonzero(np.diff(labels))
        if not changes.size:
            return np.empty(0)
        middles = (x[changes] + x[changes + 1]) / 2
        x = np.column_stack([x[changes], middles, x[changes + 1]]).ravel()
        labels = np.column_stack([labels[changes], likeliest(middles), labels[changes + 1]]).ravel()
    return x[1:][np.diff(labels) != 0]


def _grid(model: Parameters, tail: float) -> Array:
    """Points that are dense in each component's bulk, and its location, which may be a pole."""
    q = np.array([tail, 0.25, 0.5, 0.75, 1 - tail])
    each = [tails.quantile(model.only(np.array([g])), q, 1) for g in range(len(model.laws))]
    lowest, first, median, third, highest = np.array(each).T
    ends = np.array([[lowest.min()], [highest.max()]])
    start, stop = np.arcsinh((ends - median) / (third - first))
    points = median + (third - first) * np.sinh(np.linspace(start, stop, _GRID))
    return np.unique(np.append(points, model.locations.clip(*ends)))
