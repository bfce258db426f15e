"""Outlier scores: how rare it is for the model to produce a row of such low density."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.data.rows import Block, Rows, make_blocks
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.parts.composition import NO_PARTS, Parts

_DRAWS, _DRAWS_PER_PATTERN = 50_000, 5_000
_MOST_CELLS, _FEWEST_DRAWS = 20_000_000, 1000
_TAIL = 50  # beyond this many draws from the end, the tail is extrapolated


class OutlierScorer:
    """Maps a block to -log10 P(f(X') ≤ f(x)), from draws X' with a fixed seed.

    Only the exact continuous cells count. A noise component does not, and the
    draws are at the mean of any covariates.
    """

    def __init__(self, model: Parameters) -> None:
        parts = Parts(part for part in model.parts if part not in model.parts.columns)
        self.evaluator = Evaluator(attrs.evolve(model, parts=parts).without_noise())
        model, size = attrs.evolve(model, parts=NO_PARTS), _DRAWS
        self._at_mean = Evaluator(model)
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
        scores = np.empty_like(log_density)
        for k, missing in enumerate(block.patterns.tolist()):
            rows = slice(None) if block.pattern is None else block.pattern == k
            scores[rows] = self._score(log_density[rows], tuple(missing))
        return scores

    def _score(self, log_density: Array, missing: tuple[int, ...]) -> Array:
        if missing not in self._references:
            draws = self.draws[: _DRAWS_PER_PATTERN if missing else None].copy()
            draws[:, list(missing)] = np.nan
            values = [rowwise.log_density(self._at_mean, b) for b in make_blocks(Rows(draws), 4096)]
            self._references[missing] = np.sort(np.concatenate(values).clip(-1e300, 1e300))
        reference = self._references[missing]
        log_share = np.log(np.arange(1, reference.size + 1) / reference.size)
        inside = np.interp(log_density, reference[_TAIL:], log_share[_TAIL:])
        # The log density has a nearly exponential lower tail in every family.
        mean_excess = reference[_TAIL] - reference[:_TAIL].mean()
        beyond = np.maximum(reference[_TAIL] - log_density, 0) / mean_excess
        return (beyond - inside) / np.log(10)
