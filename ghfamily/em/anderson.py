"""Anderson extrapolation: the combination of recent steps whose own step would be shortest."""

from itertools import accumulate, pairwise

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.density.parameters import Parameters
from ghfamily.exceptions import FitError
from ghfamily.mixing.coordinates import at_coordinates, coordinate_limits, coordinates
from ghfamily.parts.composition import Parts

_MEMORY = 6
_RIDGE = 1e-4


class Anderson:
    """Remembers the last few steps of a run."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.images: list[Array] = []
        # Whitened as they came: each step, and the move from the image before to the step's own.
        self.steps: list[Array] = []
        self.moves: list[Array] = []
        self.longest = 4.0  # extrapolation, in lengths of the last step

    def record(self, before: Parameters, after: Parameters) -> None:
        """Note that the iteration takes `before` to `after`."""
        blocks = _blocks(after)
        self.latest, self.frame, image = after, before, _flatten(blocks)
        self.edges = [0, *accumulate(block.shape[1] for block in blocks)]
        step, move = self._whiten(
            image - np.array([_flatten(_blocks(before)), *(self.images[-1:] or [image])])
        )
        self.images = [*self.images[-_MEMORY:], image]
        self.steps, self.moves = [*self.steps[-_MEMORY:], step], [*self.moves[-_MEMORY:], move]

    def propose(self) -> Parameters | None:
        """The extrapolated parameters, or None if there are none that are valid."""
        k, step = len(self.steps), self.steps[-1]
        if k < 2:
            return None
        changes, moves = np.array(self.steps[:-1]) - step, np.array(self.moves[1:])
        gram = changes @ changes.T
        gram += np.diag(_RIDGE * gram.diagonal() + 1e-300)
        mix = np.linalg.solve(gram, -changes @ step)
        # While steps are growing, the fixed point is a saddle that lies behind. Then the last
        # move is repeated instead, which gathers speed across the plateau.
        if (step - mix.cumsum() @ moves) @ step < 0:
            mix = -np.eye(k - 1)[-1]
        length = np.linalg.norm(mix.cumsum() @ moves)
        mix *= min(1.0, self.longest * np.linalg.norm(step) / (length + 1e-300))
        jump = mix @ (np.array(self.images[:-1]) - self.images[-1])
        try:
            return self._restore(self.images[-1] + jump)
        except (np.linalg.LinAlgError, FitError):
            self.judge(False)
            return None

    def judge(self, accepted: bool) -> None:
        """Dare more after a success. After a failure dare less, and forget what misled."""
        self.longest = min(2 * self.longest, 1e4) if accepted else max(self.longest / 4, 4.0)
        if not accepted:
            self.images, self.steps, self.moves = self.images[-1:], self.steps[-1:], self.moves[-1:]

    def _whiten(self, vectors: Array) -> Array:
        """Changes in coordinates where length is about statistical distance, whatever the units."""
        weights, locations, skewness, scales, shapes, *of_parts = self._split(vectors)
        frame = self.frame
        both = frame.scales.whiten(np.concatenate([locations, skewness]).swapaxes(0, 1))
        pairs = zip(frame.parts, of_parts, strict=True)
        blocks = [
            weights,
            *both.swapaxes(0, 1).reshape(2, *locations.shape),
            frame.scales.standardize(scales),
            0.2 * shapes,
            *(part.standardized(changes, frame.scales) for part, changes in pairs),
        ]
        whitened = np.concatenate(blocks, axis=2) * np.sqrt(frame.weights)[:, None]
        return whitened.reshape(len(vectors), -1)

    def _split(self, vectors: Array) -> list[Array]:
        """Flat vectors as the blocks of `_blocks`, each of shape (k, G, ·)."""
        by_component = vectors.reshape(-1, len(self.frame.laws), self.edges[-1])
        return [by_component[..., start:stop] for start, stop in pairwise(self.edges)]

    def _restore(self, vector: Array) -> Parameters:
        weights, locations, skewness, scales, shapes, *of_parts = (
            v[0] for v in self._split(vector)
        )
        if not np.isfinite(vector).all():
            raise FitError("the extrapolation overflowed")
        latest, weights = self.latest, np.exp(weights[:, 0] - weights.max())
        # A combination of matrices that obey the structure need not obey it.
        restored = self.structure.project(latest.scales.unflatten(scales), weights, latest.scales)
        # Older steps would pull a shape back off the limit that it has just reached.
        lower, upper = coordinate_limits(latest.laws[0])
        _, _, _, _, (last,), *_ = self._split(self.images[-1])
        at_limit = np.minimum(last - lower, upper - last) < 1e-9
        shapes = np.where(at_limit, last, shapes.clip(lower, upper)).tolist()
        laws = tuple(map(at_coordinates, latest.laws, shapes))
        pairs = zip(latest.parts, of_parts, strict=True)
        parts = Parts(part.from_vectors(vectors) for part, vectors in pairs)
        return Parameters(weights / weights.sum(), locations, restored, skewness, laws, parts)


def _blocks(parameters: Parameters) -> list[Array]:
    """The parameters as unconstrained numbers, in arrays of shape (G, ·)."""
    return [
        np.log(parameters.weights)[:, None],
        parameters.locations,
        parameters.skewness,
        parameters.scales.flatten(),
        np.array([coordinates(law) for law in parameters.laws]),
        *(part.to_vectors(len(parameters.laws)) for part in parameters.parts),
    ]


def _flatten(blocks: list[Array]) -> Array:
    return np.concatenate(blocks, axis=1).ravel()
