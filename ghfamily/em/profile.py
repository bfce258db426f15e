"""Where each component's rows lie in δ: enough to judge another mixing law without the data."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import add_up
from ghfamily.density.censored_integrals import Quadratic
from ghfamily.density.lookup import posteriors
from ghfamily.mixing import MixingDistribution, Posterior
from ghfamily.special.table import NODES_PER_CELL, Lattice

# In log δ. Its cells are wide, so that trying a law takes few evaluations.
LATTICE = Lattice(start=-40.0, width=2.0, n_cells=50)
NODES = np.exp(LATTICE.nodes)
_ROWS_AT_ONCE = 4096  # every trial law takes a copy of them


class WeightedDistances(NamedTuple):
    """Weighted distances (G, k) of rows with `dimension` observed cells; ρ is (G, k or 1)."""

    dimension: int
    rho: Array
    delta: Array
    weight: Array


@attrs.frozen(eq=False)
class Profile:
    """Lattice weights for each common pattern of missing cells, and the other rows one by one.

    Rows with censored cells have no δ. Their log-likelihood is kept as a `quadratic`.
    """

    binned: dict[tuple[tuple[int, ...], Lattice], WeightedDistances] = attrs.field(factory=dict)
    unbinned: tuple[WeightedDistances, ...] = ()
    quadratic: Quadratic | None = None

    @classmethod
    def of(
        cls, pattern: tuple[int, ...] | None, distances: WeightedDistances, lattice: Lattice | None
    ) -> "Profile":
        """The profile of one block, whose points may already be the nodes of a lattice."""
        if pattern is None:
            return cls(unbinned=(distances,))
        if lattice is None:
            moments = LATTICE.moments(*LATTICE.locate(np.log(distances.delta)), distances.weight)
            distances = distances._replace(delta=NODES, weight=LATTICE.node_weights(moments))
        return cls({(pattern, lattice or LATTICE): distances})

    def __add__(self, other: "Profile") -> "Profile":
        binned = self.binned | other.binned
        for key in self.binned.keys() & other.binned.keys():
            binned[key] = binned[key]._replace(weight=self.binned[key].weight + binned[key].weight)
        return Profile(
            binned, self.unbinned + other.unbinned, add_up([self.quadratic, other.quadratic])
        )

    def __mul__(self, factor: float) -> "Profile":
        """Fade the weights. Unbinned rows go once they hardly count, or a stream would keep all."""
        binned = {key: s._replace(weight=s.weight * factor) for key, s in self.binned.items()}
        unbinned = tuple(s._replace(weight=s.weight * factor) for s in self.unbinned)
        heaviest = max((s.weight.max() for s in self.unbinned), default=0.0)
        kept = tuple(s for s in unbinned[-64:] if s.weight.max() > 1e-6 * heaviest)
        return Profile(binned, kept, self.quadratic and self.quadratic * factor)

    @cached_property
    def _all_distances(self) -> list[WeightedDistances]:
        coarse = Profile()
        for (pattern, lattice), distances in self.binned.items():
            coarse += Profile.of(pattern, distances, LATTICE if lattice == LATTICE else None)
        return [*map(_occupied, coarse.binned.values()), *_joined(self.unbinned)]

    def evaluate(
        self, laws: Sequence[MixingDistribution], components: Array, scale: Array
    ) -> tuple[Array, Array]:
        """Try law k on the rows of component ``components[k]``, with Y multiplied by ``scale[k]``.

        Returns the rows' summed log evidence, and the slope of their log-likelihood in the log of
        the scale. Each is up to a constant that does not depend on the law.
        """
        value, slope = np.zeros((2, len(laws)))
        if self.quadratic is not None:
            value, slope = self.quadratic.evaluate(laws, components, scale)
        for distances in self._all_distances:
            delta = distances.delta[components] / scale[:, None]
            rho, weight = distances.rho[components] * scale[:, None], distances.weight[components]
            post: Posterior = posteriors(laws, delta, rho, distances.dimension)
            log_volumes = distances.dimension / 2 * np.log(scale)[:, None]
            value += (weight * (post.log_evidence - log_volumes)).sum(axis=1)
            slope += (weight * (delta * post.inverse_mean - rho * post.mean)).sum(axis=1) / 2
        return value, slope


def _joined(parts: Sequence[WeightedDistances]) -> Iterator[WeightedDistances]:
    """The same rows in few large sets. A stream has many small ones, and each costs a call."""
    for dimension in sorted({distances.dimension for distances in parts}):
        own = [np.broadcast_arrays(*s[1:]) for s in parts if s.dimension == dimension]
        joined = np.concatenate(own, axis=2)
        for first in range(0, joined.shape[2], _ROWS_AT_ONCE):
            yield WeightedDistances(dimension, *joined[:, :, first : first + _ROWS_AT_ONCE])


def _occupied(distances: WeightedDistances) -> WeightedDistances:
    """Keep only each component's cells that matter; far ones can matter with little weight."""
    weight = distances.weight.reshape(len(distances.weight), -1, NODES_PER_CELL)
    delta = distances.delta.reshape(-1, NODES_PER_CELL)
    mass = np.abs(weight).sum(axis=2)
    importance = mass * (1 + np.sqrt(delta[:, 0]))
    count = max((importance > 1e-7 * mass.sum(axis=1, keepdims=True)).sum(axis=1).max(), 1)
    cells = np.argsort(-importance, axis=1)[:, :count]
    kept = weight[np.arange(len(weight))[:, None], cells].reshape(len(weight), -1)
    return distances._replace(delta=delta[cells].reshape(kept.shape), weight=kept)
