"""Finding a good optimum: many starts, short runs, the best rearranged and continued."""

from collections.abc import Iterator, Sequence
from itertools import chain, cycle, islice

import attrs
import numpy as np

from ghfamily._common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.em.arena import Arena
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.em.repair import is_sound, rank, repair, stiffen
from ghfamily.em.starts import METHODS
from ghfamily.mixing import InverseGamma

POOL_SIZE = 20
_POOL = ("kmeans", "whitened-kmeans", "ward")
_POOL_REST = ("whitened-kmeans", "kmeans", "whitened-kmeans", "random")
_PILOT_LAW = InverseGamma(df=10, fixed=True)
# (iterations so far, how many runs go on)
_PILOT_ROUNDS = ((6, 8), (16, 3))
_ROUNDS = ((5, 3), (12, 1))
_REARRANGEMENTS = 4
_SETTLED = 20  # iterations after which runs can be compared


class Search:
    """The starts for one number of components. Several families can share them."""

    def __init__(
        self, problem: Problem, method: str, n_starts: int, rng: np.random.Generator
    ) -> None:
        self.arena = arena = Arena(problem, rng)
        self.thorough = method == "auto" and n_starts > 1 and problem.n_components > 1
        local = arena.localize(problem)
        self.pool = arena.starts(local, self._partitions(problem, method, n_starts))
        if self.thorough and len(self.pool) > 3:
            # A t mixture needs no Bessel function, so it sifts the pool cheaply. It can mislead
            # on skewed groups, so the first partitions also go on as they are.
            pilot = local.replace(law=_PILOT_LAW, symmetric=True, tol=1e-4)
            sifted = _race(self._runs(pilot, self.pool), _PILOT_ROUNDS, _SETTLED)
            self.pool = [run.point.parameters for run in sifted] + self.pool[: len(_POOL)]

    def best(
        self,
        problem: Problem,
        max_iter: int,
        extra: Sequence[Parameters] = (),
        observe: Observer | None = None,
    ) -> Run:
        """The best run for a family, at its end. `extra` starts join the pool."""
        arena, local = self.arena, self.arena.localize(problem)
        runs = self._runs(local, self.pool) + arena.runs(local, extra)
        if not runs:
            raise arena.error()
        best = runs[0]
        if len(runs) > 1:
            (best,) = _race(runs, _ROUNDS if self.thorough else ((_SETTLED, 1),), max_iter)
        if self.thorough and not arena.is_labelled:
            best = self._rearrange(best, runs, max_iter)
        best = stiffen(arena, max(runs, key=lambda run: run.point.objective), best, max_iter)

        # A run can still degenerate late; then the next best takes its place.
        ended: list[Run] = []
        for run in [best, *sorted((r for r in runs if r is not best), key=rank, reverse=True)[:3]]:
            for final in self._on_all_rows(run, problem, max_iter):
                ended.append(repair(arena, final.advance(max_iter, observe), max_iter, observe))
            if ended and is_sound(ended[-1]):
                break
        if not ended:
            raise arena.error()
        return max(ended, key=rank)

    def _on_all_rows(self, run: Run, problem: Problem, max_iter: int) -> list[Run]:
        if not self.arena.is_sample:
            return [run]
        run.advance(min(max_iter, 3 * _SETTLED))
        guards = attrs.evolve(problem.safeguards, stiffness=run.problem.safeguards.stiffness)
        return self.arena.runs(problem.replace(safeguards=guards), [run.point.parameters])

    def _runs(self, problem: Problem, starts: list[Parameters]) -> list[Run]:
        laws = (problem.law,) * problem.n_components
        return self.arena.runs(problem, (attrs.evolve(start, laws=laws) for start in starts))

    def _partitions(self, problem: Problem, method: str, n_starts: int) -> Iterator[Array]:
        G, allowed = problem.n_components, problem.allowed
        make, rng = self.arena.partitioner, self.arena.rng
        if G == 1:
            yield np.zeros(len(make.rows), int)
            return
        if method == "auto" and allowed is not None and allowed[:-1].any(axis=0).all():
            repeats = n_starts if self.arena.is_labelled else 1
            yield from (make.by_classes(allowed, rng) for _ in range(repeats))
            n_starts -= repeats
        names = chain(_POOL, cycle(_POOL_REST)) if method == "auto" else cycle([method])
        for name in islice(names, n_starts):
            labels = METHODS[name](make, G, rng)
            yield labels if allowed is None else make.reconcile(labels, allowed, rng)

    def _rearrange(self, best: Run, runs: list[Run], max_iter: int) -> Run:
        """Split and merge: dissolve one component, split another, and keep what is better."""
        arena, problem, G = self.arena, best.problem, best.problem.n_components
        best.advance(min(_SETTLED, max_iter))
        for lost in islice(cycle(arena.rng.permutation(G)), max(_REARRANGEMENTS, G)):
            for run in arena.runs(problem, arena.starts(problem, [arena.partition(best, lost)])):
                for until, lag in ((6, 0.1), (12, 0.02), (_SETTLED, 0.0)):
                    run.advance(min(until, max_iter))
                    behind = (best.point.objective - run.point.objective) / problem.total_weight
                    if behind > lag and is_sound(best):
                        break
                runs.append(run)
                best = max(best, run, key=rank)
        return best


def _race(runs: list[Run], rounds: Sequence[tuple[int, int]], max_iter: int) -> list[Run]:
    """Successive halving. Of runs that have found the same optimum, one goes on."""
    for until, survivors in rounds:
        ranked = sorted((run.advance(min(until, max_iter)) for run in runs), key=rank, reverse=True)
        runs = []
        for run in ranked:
            if len(runs) < survivors and not any(_same_optimum(run, other) for other in runs):
                runs.append(run)
    return runs


def _same_optimum(a: Run, b: Run) -> bool:
    close = abs(a.point.objective - b.point.objective) < 2e-3 * a.problem.total_weight
    weights = np.sort(a.point.parameters.weights) - np.sort(b.point.parameters.weights)
    return close and np.abs(weights).max() < 0.01
