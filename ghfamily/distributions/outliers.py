"""Outlier scores: how rare it is for the model to produce a row of such low density."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.data.rows import Block, even_slices
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.parts.composition import NO_PARTS, Parts

_DRAWS, _DRAWS_PER_PATTERN = 50_000, 5_000
_MOST_CELLS, _FEWEST_DRAWS = 20_000_000, 1000
_TAIL = 50  # beyond this many draws from the end, the tail is extrapolated
# That so many of so few draws all lie among the rarest thousandth has a chance under 1e-7.
_SEVERAL, _FEW_DRAWS = 5, 100
_CELLS_AT_ONCE = 500_000
_MOST_KEPT = 500  # patterns


class OutlierScorer:
    """Maps a block to -log10 P(f(X') ≤ f(x)), from draws X' with a fixed seed.

    Only the exact continuous cells count. A noise component does not, and the
    draws are at the mean of any covariates. Each pattern of missing cells needs draws of its own.
    With `only_rare` most are spared: a row that is clearly not one in a thousand may score 0.
    """

    def __init__(self, model: Parameters, only_rare: bool = False) -> None:
        self.only_rare = only_rare
        parts = Parts(part for part in model.parts if part not in model.parts.columns)
        self.evaluator = Evaluator(attrs.evolve(model, parts=parts).without_noise())
        model, size = attrs.evolve(model, parts=NO_PARTS), _DRAWS
        self._at_mean = model
        if not isinstance(model.scales, Dense):  # it may have very many columns
            size = int(np.clip(_MOST_CELLS // model.locations.shape[1], _FEWEST_DRAWS, _DRAWS))
        self.draws = rowwise.draw(model, size, np.random.default_rng(0))[0]
        self._references: dict[tuple[int, ...], Array] = {}

    def __call__(self, block: Block) -> Array:
        block = attrs.evolve(block, censored=None)  # the draws have no limits to compare with
        log_density = rowwise.log_density(self.evaluator, block)
        if block.dimension == 0:
            return np.zeros_like(log_density)
        if block.patterns is None:
            return self._score(log_density, ())
        scores = np.zeros_like(log_density)
        pattern = np.zeros(scores.size, int) if block.pattern is None else block.pattern
        is_scored = np.ones(scores.size, bool)
        if self.only_rare and block.pattern is not None:
            is_scored = ~self._is_usual(block, log_density)
        for k in np.unique(pattern[is_scored]).tolist():
            rows = pattern == k
            scores[rows] = self._score(log_density[rows], tuple(block.patterns[k].tolist()))
        return scores

    def _is_usual(self, block: Block, log_density: Array) -> Array:
        """Mask of the rows that are denser than several of a few draws with their missing cells."""
        assert block.patterns is not None
        draws, P = self.draws[:_FEW_DRAWS], len(block.patterns)
        bars, step = np.empty(P), max(_CELLS_AT_ONCE // draws.size, 1)
        for first in range(0, P, step):
            patterns = block.patterns[first : first + step]
            pattern = np.arange(len(patterns)).repeat(len(draws))
            values = np.tile(draws, (len(patterns), 1))
            np.put_along_axis(values, patterns[pattern], np.nan, axis=1)
            own = Block(values.T, np.arange(len(values)), patterns=patterns, pattern=pattern)
            each = rowwise.log_density(Evaluator(self._at_mean), own).reshape(len(patterns), -1)
            bars[first : first + step] = np.sort(each)[:, _SEVERAL - 1]
        return log_density > bars[block.pattern]

    def _reference(self, missing: tuple[int, ...]) -> Array:
        """The sorted log densities of draws that miss these cells."""
        if (reference := self._references.get(missing)) is None:
            draws = self.draws[: _DRAWS_PER_PATTERN if missing else None].copy()
            draws[:, list(missing)] = np.nan
            patterns = np.array([missing]) if missing else None
            parts = (draws[part] for part in even_slices(len(draws), _DRAWS_PER_PATTERN))
            blocks = (Block(own.T, np.arange(len(own)), patterns=patterns) for own in parts)
            evaluator = Evaluator(self._at_mean)  # whose tables serve only this pattern
            values = [rowwise.log_density(evaluator, block) for block in blocks]
            reference = np.sort(np.concatenate(values).clip(-1e300, 1e300))
            if len(self._references) < _MOST_KEPT:
                self._references[missing] = reference
        return reference

    def _score(self, log_density: Array, missing: tuple[int, ...]) -> Array:
        reference = self._reference(missing)
        log_share = np.log(np.arange(1, reference.size + 1) / reference.size)
        inside = np.interp(log_density, reference[_TAIL:], log_share[_TAIL:])
        # The log density has a nearly exponential lower tail in every family.
        mean_excess = reference[_TAIL] - reference[:_TAIL].mean()
        beyond = np.maximum(reference[_TAIL] - log_density, 0) / mean_excess
        return (beyond - inside) / np.log(10)
