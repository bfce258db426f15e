"""Moves from one optimum to a neighbouring one: remove a component, and split another.

The search, the restart of an empty component and variational Bayes all take their moves from here.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.evaluate import normalize
from ghfamily.em.driver import Run
from ghfamily.search import settings
from ghfamily.search.pilots import Pilot, promising, run_pilots
from ghfamily.search.racing import race, until_empty
from ghfamily.search.sample import SearchSample, likeliest, on_sample


@attrs.frozen(eq=False)
class Moves:
    """The neighbours of the mixture that a run has reached, judged on the sample's rows."""

    sample: SearchSample
    run: Run

    @cached_property
    def _log_joint(self) -> Array:
        return self.sample.log_joint(self.run)

    @cached_property
    def clusters(self) -> Array:
        """The run's own partition."""
        return self.sample.obeying(self.run.problem, likeliest(self._log_joint))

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

    def sifted(self, count: int, tried: Sequence[Array]) -> list[Pilot]:
        """The promising pilots of the first `count` moves, if their clusters were not `tried`."""
        sample, problem = self.sample, self.run.problem
        # The run's own clusters get a pilot too, which the others must come near.
        partitions = [self.clusters, *islice(self.split_and_merge(self.removals()), count)]
        pilots = run_pilots(sample, problem, partitions)
        return promising(sample, pilots, problem.n_components, count // 2, tried)

    def trimmed_refit(self) -> list[Run]:
        """A run from a step without the least certain rows, if any row then changes its cluster.

        In many columns, a row stays with whichever component it has helped to estimate.
        """
        sample, problem = self.sample, self.run.problem
        trimmed = on_sample(problem, sample.rows[self._is_certain()])
        steps = [run.advance(1) for run in sample.runs(trimmed, [self.run.state.parameters])]
        moved = [run for run in steps if (sample.partition(run) != self.clusters).any()]
        return sample.runs(problem, [run.state.parameters for run in moved])

    def _is_certain(self) -> Array:
        """Mask (n,) that leaves out the rows of each cluster with the least lead over another."""
        runner_up, best = np.sort(self._log_joint)[:, -2:].T
        leads, is_certain = best - runner_up, np.ones(len(best), bool)
        for g in np.unique(self.clusters):
            own = self.clusters == g
            least = np.sort(leads[own])[int(settings.TRIMMED_SHARE * own.sum())]
            is_certain[own] = leads[own] >= least
        return is_certain


def improved(
    sample: SearchSample, best: Run, tried: Sequence[Array], n_starts: int, max_iter: int
) -> Run:
    """Race a run against its neighbours, and each new winner against its own.

    `tried` has the clusters of the pilots that runs have started from. The numbers of moves and of
    rounds grow with `n_starts`.
    """
    tried, effort = list(tried), math.ceil(n_starts / settings.STARTS_PER_MOVE)
    for _ in range(effort):
        moves = Moves(sample, until_empty(best, max_iter))
        tried.append(moves.clusters)
        pilots = moves.sifted(effort + 1, tried)
        tried += [pilot.labels for pilot in pilots]
        rivals = sample.fresh_runs(best.problem, [pilot.parameters for pilot in pilots])
        winner = race([best, *rivals], max_iter)
        if winner is best:
            winner = race([best, *moves.trimmed_refit()], max_iter)
        if winner is best:
            break
        best = winner
    return best
