"""Moves from one optimum to a neighbouring one: remove a component, and split another.

The search, the restart of an empty component and variational Bayes all take their moves from here.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.evaluate import normalize
from ghfamily.em.driver import Run
from ghfamily.search.racing import race, until_empty
from ghfamily.search.sample import SearchSample, likeliest


@attrs.frozen(eq=False)
class Moves:
    """The neighbours of the mixture that a run has reached, judged on the sample's rows."""

    sample: SearchSample
    run: Run

    @cached_property
    def _log_joint(self) -> Array:
        return self.sample.log_joint(self.run)

    def removals(self) -> list[int]:
        """The components, in the order of the log-likelihood that is lost without each."""
        weights = self.sample.partitioner.weights
        responsibilities = normalize(self._log_joint.T)[1][:-1]
        lost_by_rows = -np.log(np.maximum(1 - responsibilities, 1e-12)) @ weights
        regained_by_others = -weights.sum() * np.log1p(1e-12 - self.run.state.parameters.shares)
        return np.argsort(lost_by_rows - regained_by_others).tolist()

    def split_and_merge(self, removals: list[int]) -> Iterator[Array]:
        """Partitions in which a component leaves its rows to the others, and takes a cut's side.

        They come in the order of the removal's rank times the cut's.
        """
        partitioner = self.sample.partitioner
        cuts = partitioner.cuts(likeliest(self._log_joint))
        pairs = [
            (i * j, removed, cut)
            for i, removed in enumerate(removals, 1)
            for j, cut in enumerate(cuts, 1)
            if cut.cluster != removed
        ]
        for _, removed, cut in sorted(pairs, key=lambda pair: pair[0]):
            log_joint = self._log_joint.copy()
            log_joint[:, removed] = -np.inf
            labels = partitioner.split(likeliest(log_joint), cut, removed)
            yield self.sample.obeying(self.run.problem, labels)


def improved(sample: SearchSample, best: Run, n_moves: int, n_rounds: int, max_iter: int) -> Run:
    """Race a run against its first moves, and a new winner against its own, for so many rounds."""
    for _ in range(n_rounds):
        moves = Moves(sample, until_empty(best, max_iter))
        partitions = islice(moves.split_and_merge(moves.removals()), n_moves)
        rivals = sample.runs(best.problem, sample.starts(best.problem, partitions))
        winner = race([best, *rivals], max_iter)
        if winner is best:
            break
        best = winner
    return best
