"""Anderson extrapolation: the combination of recent steps whose own step would be shortest."""

import math
from itertools import pairwise

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.density.background import LEAST_WEIGHT
from ghfamily.density.effects import Effects
from ghfamily.density.parameters import Parameters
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
        # Whitened as they came: each step, and the move from the image before to the step's own.
        self.steps: list[Array] = []
        self.moves: list[Array] = []
        self.longest = 4.0  # extrapolation, in lengths of the last step

    def record(self, before: Parameters, after: Parameters) -> None:
        """Note that the iteration takes `before` to `after`."""
        self.latest, self.frame, image = after, before, _flatten(after)
        step, move = self._whiten(
            image - np.array([_flatten(before), *(self.images[-1:] or [image])])
        )
        self.images = [*self.images[-_MEMORY:], image]
        self.steps, self.moves = [*self.steps[-_MEMORY:], step], [*self.moves[-_MEMORY:], move]

    def propose(self) -> Parameters | None:
        """The extrapolated parameters, or None if there are none that are valid."""
        k, step = len(self.steps), self.steps[-1]
        if k < 2 or np.linalg.norm(step) > _LINEAR:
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
        """Into coordinates where length is about statistical distance, whatever the units."""
        noise, weights, locations, skewness, scales, effects, shapes = self._split(vectors)
        frame = self.frame
        both = frame.scales.whiten(np.concatenate([locations, skewness]).swapaxes(0, 1))
        parts = [
            noise * np.sqrt(frame.noise_weight),
            weights,
            *both.swapaxes(0, 1).reshape(2, *locations.shape),
            frame.scales.standardize(scales),
            self._whiten_effects(effects),
            0.2 * shapes,
        ]
        whitened = np.concatenate(parts, axis=2) * np.sqrt(frame.weights)[:, None]
        return whitened.reshape(len(vectors), -1)

    def _whiten_effects(self, changes: Array) -> Array:
        """The covariates have unit variance, so slopes count as locations and gates as weights."""
        if not (effects := self.frame.effects):
            return changes
        found = (effects.unflatten(change) for change in changes)
        whiten = self.frame.scales.whiten
        return np.array([Effects(whiten(e.slopes.mT).mT, e.gates).flatten() for e in found])

    def _split(self, vectors: Array) -> tuple[Array, ...]:
        (G, p), d = self.frame.locations.shape, self.frame.laws[0].n_parameters
        v = vectors.reshape(-1, G, vectors.shape[-1] // G)
        m, end = self.frame.effects.flatten().shape[1] if self.frame.effects else 0, v.shape[2]
        edges = (0, 1, 2, 2 + p, 2 + 2 * p, end - d - m, end - d, end)
        return tuple(v[..., a:b] for a, b in pairwise(edges))

    def _restore(self, vector: Array) -> Parameters:
        parts = [v[0] for v in self._split(vector)]
        noise, weights, locations, skewness, scales, effects, shapes = parts
        if not np.isfinite(vector).all():
            raise FitError("the extrapolation overflowed")
        latest, weights = self.latest, np.exp(weights[:, 0] - weights.max())
        # A combination of matrices that obey the structure need not obey it.
        restored = self.structure.project(latest.scales.unflatten(scales), weights, latest.scales)
        laws, background = latest.laws, latest.background
        # Older steps would pull a shape back off the limit that it has just reached.
        (lower, upper), last = coordinate_limits(laws[0]), self._split(self.images[-1])[-1][0]
        at_limit = np.minimum(last - lower, upper - last) < 1e-9
        shapes = np.where(at_limit, last, shapes.clip(lower, upper)).tolist()
        laws = tuple(at_coordinates(law, shape) for law, shape in zip(laws, shapes, strict=True))
        background = background and background.with_weight(np.exp(min(noise[0, 0], 0)))
        moved, weights = (
            latest.effects and latest.effects.unflatten(effects),
            weights / weights.sum(),
        )
        return Parameters(weights, locations, restored, skewness, laws, background, effects=moved)


def _flatten(parameters: Parameters) -> Array:
    parts = [
        np.full((len(parameters.laws), 1), math.log(max(parameters.noise_weight, LEAST_WEIGHT))),
        np.log(parameters.weights)[:, None],
        parameters.locations,
        parameters.skewness,
        parameters.scales.flatten(),
        *([parameters.effects.flatten()] if parameters.effects else ()),
        np.array([coordinates(law) for law in parameters.laws]),
    ]
    return np.concatenate(parts, axis=1).ravel()
