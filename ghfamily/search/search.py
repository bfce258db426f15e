"""Finding a good optimum: many starts, short runs, the best rearranged and continued."""

from collections.abc import Iterator, Sequence
from itertools import chain, cycle, islice
from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.mixing import InverseGamma
from ghfamily.search.partitions import METHODS
from ghfamily.search.repair import rank, redeem, repair
from ghfamily.search.sample import Arena, on_sample

POOL_SIZE = 16
_POOL = ("kmeans", "whitened-kmeans", "ward")
_POOL_REST = ("whitened-kmeans", "random", "whitened-kmeans", "kmeans", "random")
_PILOT_LAW = InverseGamma(df=10, fixed=True)
_EFFORT = 16  # over the number of components: how many raw starts and moves can be afforded
_RAW_LAG = 0.3
_STAGE_ROWS = 200_000
_ENOUGH_RELATIVES = 3  # with this many fitted special cases, the pool has nothing left to give
_CLOSE = 8.0  # in units of log-likelihood
_SETTLED = 20  # iterations after which runs can be compared


class Round(NamedTuple):
    """After `until` iterations, at most `survivors` go on, and none over `lag` per row behind."""

    until: int
    survivors: int
    lag: float = np.inf


_SIFT = (Round(4, 6, 0.5), Round(12, 3, 0.2))
_HEATS = (Round(2, 4, 0.5), Round(5, 3, 0.15), Round(10, 2, 0.02), Round(_SETTLED, 1))
_AUDITION = (Round(5, 2, 0.1),)
_CHALLENGE = (Round(3, 2, 0.15), Round(6, 2, 0.04), Round(10, 2, 0.01), Round(_SETTLED, 1))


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
            self.pool = self._sift(_pilot(local))

    def _sift(self, pilot: Problem) -> list[Parameters]:
        """The best pilot fits. They can mislead on skewed groups, so some starts also stay raw."""
        pilots = {run: start for start in self.pool for run in self._runs(pilot, [start])}
        if not pilots:
            return self.pool
        sifted = _race(list(pilots), _SIFT, _SETTLED)
        floor = sifted[0].point.objective - _RAW_LAG * pilot.total_weight
        first = islice(pilots.items(), max(len(_POOL), _EFFORT // pilot.n_components))
        raw = [start for run, start in first if run.point.objective > floor]
        # The highest may be degenerate; it goes on so that it can be redeemed.
        sifted += [run for run in [max(pilots, key=_objective)] if run not in sifted]
        return [run.point.parameters for run in sifted] + raw

    def best(
        self,
        problem: Problem,
        max_iter: int,
        extra: Sequence[Parameters] = (),
        observe: Observer | None = None,
    ) -> Run:
        """The best run for a family, at its end. `extra` starts join the pool."""
        arena, local = self.arena, self.arena.localize(problem)
        inherits = len(extra) >= _ENOUGH_RELATIVES
        runs = self._runs(local, self.pool[: 1 if inherits else None]) + arena.runs(local, extra)
        if not runs:
            raise arena.error()
        best = runs[0]
        if len(runs) > 1:
            (best,) = _race(runs, _HEATS if self.thorough else _HEATS[-1:], max_iter)
        if self.thorough and not arena.is_labelled and not inherits:
            best = self._rearrange(best, runs, max_iter)
        best = redeem(arena, max(runs, key=_objective), best, max_iter)

        # A run can still degenerate late; then the next best takes its place.
        ended: list[Run] = []
        for run in [best, *sorted((r for r in runs if r is not best), key=rank, reverse=True)[:3]]:
            for final in self._on_all_rows(run, problem, max_iter):
                ended.append(repair(arena, final.advance(max_iter, observe), max_iter, observe))
            if ended and ended[-1].is_sound:
                break
        if not ended:
            raise arena.error()
        return max(ended, key=rank)

    def _on_all_rows(self, run: Run, problem: Problem, max_iter: int) -> list[Run]:
        if not self.arena.is_sample:
            return [run]
        run.advance(min(max_iter, 3 * _SETTLED))
        problem = problem.guarded(stiffness=run.problem.safeguards.stiffness)
        survey = problem.survey
        if survey.n_usable > 4 * _STAGE_ROWS:  # a larger sample first saves passes over all rows
            stage = on_sample(problem, survey.draw(_STAGE_ROWS, self.arena.rng))
            for better in self.arena.runs(stage, [run.point.parameters]):
                run = better if better.advance(min(max_iter, 5 * _SETTLED)).is_sound else run
        return self.arena.runs(problem, [run.point.parameters])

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
        """Try partitions near the best one, and keep what is better.

        Split and merge moves a misplaced component. Refitting to the cores frees rows that, in
        many dimensions, hold on to whichever component they have helped to shape.
        """
        arena, problem, G = self.arena, best.problem, best.problem.n_components
        pilot = _pilot(problem)
        holder = self._runs(pilot, arena.starts(problem, [arena.partition(best)]))
        for lost in [*islice(cycle(arena.rng.permutation(G)), max(_EFFORT // G, G)), None]:
            labels = arena.cores(best) if lost is None else arena.partition(best, lost)
            starts = arena.starts(problem, [labels])
            if lost is not None and best.is_sound:
                auditions = _race(holder + self._runs(pilot, starts), _AUDITION, _SETTLED)
                starts = [run.point.parameters for run in auditions if run not in holder]
            for run in self._runs(problem, starts):
                runs.append(run)
                (best,) = _race([best, run], _CHALLENGE, max_iter)
        return best


def _objective(run: Run) -> float:
    return run.point.objective


def _pilot(problem: Problem) -> Problem:
    """A t mixture by plain EM: robust, and cheap because it needs no Bessel function."""
    return problem.replace(law=_PILOT_LAW, symmetric=True, tol=1e-4, accelerate=False)


def _race(runs: list[Run], rounds: Sequence[Round], max_iter: int) -> list[Run]:
    """Successive halving. Of runs that have found the same optimum, one goes on."""
    for until, survivors, lag in rounds:
        ranked = sorted((run.advance(min(until, max_iter)) for run in runs), key=rank, reverse=True)
        runs = []
        for run in ranked:
            behind = ranked[0].point.objective - run.point.objective
            # On few rows, optima lie so close that a short run cannot tell which is the better.
            too_close = survivors > 1 and behind < _CLOSE * run.problem.survey.unit
            if len(runs) < survivors * (1 + too_close) and (
                too_close or behind <= lag * run.problem.total_weight
            ):
                runs += [] if any(_same_optimum(run, other) for other in runs) else [run]
    return runs


def _same_optimum(a: Run, b: Run) -> bool:
    close = abs(a.point.objective - b.point.objective) < 2e-3 * a.problem.total_weight
    weights = np.sort(a.point.parameters.weights) - np.sort(b.point.parameters.weights)
    return close and np.abs(weights).max() < 0.01
