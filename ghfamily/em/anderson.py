"""Anderson extrapolation: the combination of recent steps whose own step would be shortest."""

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.density.parameters import Parameters, apply
from ghfamily.exceptions import FitError
from ghfamily.mixing.coordinates import at_coordinates, coordinate_limits, coordinates

_MEMORY = 6
_RIDGE = 1e-4
_LINEAR = 0.3  # steps longer than this, in standard deviations, say little about the next ones


class Anderson:
    """Remembers the last few steps of a run."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.images: list[Array] = []
        self.steps: list[Array] = []
        self.reach = 4.0  # the longest extrapolation, in lengths of the last step

    def record(self, before: Parameters, after: Parameters) -> None:
        """Note that the iteration takes `before` to `after`."""
        self.latest, self.frame = after, before
        image = _flatten(after)
        self.images = [*self.images[-_MEMORY:], image]
        self.steps = [*self.steps[-_MEMORY:], image - _flatten(before)]

    def propose(self) -> Parameters | None:
        """The extrapolated parameters, or None if there are none that are valid."""
        if len(self.steps) < 2:
            return None
        k, vectors = len(self.steps), np.array(self.steps + self.images)
        vectors[k:] -= self.images[-1]
        measured = self._whiten(vectors)
        step, changes, offsets = (
            measured[k - 1],
            measured[: k - 1] - measured[k - 1],
            measured[k:-1],
        )
        if np.linalg.norm(step) > _LINEAR:
            return None
        gram = changes @ changes.T
        gram += np.diag(_RIDGE * gram.diagonal() + 1e-300)
        mix = np.linalg.solve(gram, -changes @ step)
        # While steps are growing, the fixed point is a saddle that lies behind. Then the last
        # move is repeated instead, which gathers speed across the plateau.
        if (mix @ offsets + step) @ step < 0:
            mix = -np.eye(k - 1)[-1]
        longest = self.reach * np.linalg.norm(step)
        jump = mix @ vectors[k:-1] * min(1.0, longest / (np.linalg.norm(mix @ offsets) + 1e-300))
        try:
            return self._restore(self.images[-1] + jump)
        except (np.linalg.LinAlgError, FitError):
            self.judge(False)
            return None

    def judge(self, accepted: bool) -> None:
        """Dare more after a success. After a failure dare less, and forget what misled."""
        self.reach = min(2 * self.reach, 1e4) if accepted else max(self.reach / 4, 4.0)
        if not accepted:
            self.steps, self.images = self.steps[-1:], self.images[-1:]

    def _whiten(self, vectors: Array) -> Array:
        """Into coordinates where length is about statistical distance, whatever the units."""
        W, weights = self.frame.whiteners, self.frame.weights
        log_weights, locations, skewness, scales, shapes = self._split(vectors)
        scales = (W @ scales @ W.mT).reshape(*scales.shape[:2], -1) * 0.7
        parts = [log_weights, apply(W, locations), apply(W, skewness), scales, 0.2 * shapes]
        return (np.concatenate(parts, axis=2) * np.sqrt(weights)[:, None]).reshape(len(vectors), -1)

    def _split(self, vectors: Array) -> tuple[Array, ...]:
        G, p = self.frame.locations.shape
        a, b, c = 1 + p, 1 + 2 * p, 1 + 2 * p + p * p
        v = vectors.reshape(-1, G, vectors.shape[-1] // G)
        return v[..., :1], v[..., 1:a], v[..., a:b], v[..., b:c].reshape(-1, G, p, p), v[..., c:]

    def _restore(self, vector: Array) -> Parameters:
        log_weights, locations, skewness, scales, shapes = (v[0] for v in self._split(vector))
        if not np.isfinite(vector).all():
            raise FitError("the extrapolation overflowed")
        np.linalg.cholesky(scales)
        weights = np.exp(log_weights[:, 0] - log_weights.max())
        # A combination of matrices that obey the structure need not obey it.
        scales = self.structure.solve(scales * weights[:, None, None], weights, self.latest.scales)
        laws = self.latest.laws
        # Older steps would pull a shape back off the limit that it has just reached.
        (lower, upper), latest = coordinate_limits(laws[0]), self._split(self.images[-1])[-1][0]
        at_limit = np.minimum(latest - lower, upper - latest) < 1e-9
        shapes = np.where(at_limit, latest, shapes.clip(lower, upper)).tolist()
        laws = tuple(at_coordinates(law, shape) for law, shape in zip(laws, shapes, strict=True))
        scales = (scales + scales.mT) / 2
        return Parameters(weights / weights.sum(), locations, scales, skewness, laws)


def _flatten(parameters: Parameters) -> Array:
    G = len(parameters.weights)
    parts = [
        np.log(parameters.weights)[:, None],
        parameters.locations,
        parameters.skewness,
        parameters.scales.reshape(G, -1),
        np.array([coordinates(law) for law in parameters.laws]),
    ]
    return np.concatenate(parts, axis=1).ravel()
