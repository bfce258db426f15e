"""Finding a good optimum: partitions, their pilots, a race of runs, and moves from the winner."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.search import settings
from ghfamily.search.factors import choose_factors
from ghfamily.search.moves import improved
from ghfamily.search.partitions import distinct, partitions
from ghfamily.search.pilots import Pilot, promising, run_pilots
from ghfamily.search.racing import race, rank
from ghfamily.search.reduction import reduced
from ghfamily.search.repair import finish
from ghfamily.search.sample import SearchSample, on_sample, sample_size


class Search:
    """The starts for one number of components. Several families can share them.

    With the search for one component `fewer`, it can tell that its last component is surplus.
    """

    def __init__(
        self,
        problem: Problem,
        method: str,
        n_starts: int,
        rng: np.random.Generator,
        fewer: "Search | None" = None,
    ) -> None:
        self.problem, self.method, self.n_starts = problem, method, n_starts
        self.sample, self.fewer = SearchSample(problem, rng), fewer

    @property
    def is_thorough(self) -> bool:
        """Whether it has pilots and moves, and not only runs from the partitions as they are."""
        return self.method == "auto" and self.n_starts > 1 and self.problem.n_components > 1

    @cached_property
    def partitions(self) -> list[Array]:
        """Of the sample's rows, one for each start."""
        return list(self._partitions())

    @cached_property
    def pilots(self) -> list[Pilot]:
        """Best first. There are none if there is nothing to choose between."""
        sample = self.sample
        if not self.is_thorough or (sample.is_labelled and len(distinct(self.partitions)) == 1):
            return []
        return run_pilots(sample, sample.localize(self.problem), self.partitions)

    @cached_property
    def is_surplus(self) -> bool:
        """Whether the last component gains the pilots too little to be worth more than one run."""
        fewer = self.fewer
        if not (self.pilots and fewer and fewer.pilots):
            return False
        if self.sample.is_sample or fewer.sample.is_sample:
            return False  # what a sample does not show, all the rows still may
        problem, unit = self.problem, self.problem.summary.unit
        gain = (self.pilots[0].log_likelihood - fewer.pilots[0].log_likelihood) / unit
        located = (problem.summary.centre.size + 1) * (math.log(problem.total_weight / unit) - 1)
        return gain < problem.component_size + located  # twice what splits gain by chance

    def detached(self) -> Self:
        """With all that it needs taken from the smaller search, so that it is cheap to send."""
        _ = self.is_surplus
        self.fewer = None
        return self

    @cached_property
    def finalists(self) -> list[Pilot]:
        """The pilots that the family's runs start from."""
        if self.is_surplus:
            return self.pilots[:1]
        count = 1 + math.ceil(self.n_starts / settings.STARTS_PER_RIVAL)
        return promising(self.sample, self.pilots, self.problem.n_components, count)

    @cached_property
    def pool(self) -> list[Parameters]:
        """The starts of each family."""
        starts = [pilot.parameters for pilot in self.finalists]
        return starts or self.sample.starts(self.sample.localize(self.problem), self.partitions)

    def best(
        self,
        problem: Problem,
        max_iter: int,
        extra: Sequence[Parameters] = (),
        observe: Observer | None = None,
    ) -> Run:
        """The best run for a family, at its end. `extra` starts compete with its own best."""
        sample = self.sample
        best, runs = self._winner(problem, max_iter, extra)

        # A run can still degenerate late; then the next best takes its place.
        ended: list[Run] = []
        others = sorted((run for run in runs if run is not best), key=rank, reverse=True)
        for run in [best, *others[: settings.FALLBACK_RUNS]]:
            for final in self._on_all_rows(run, problem, max_iter):
                ended.append(finish(sample, final, max_iter, observe))
            if ended and ended[-1].is_sound:
                break
        if not ended:
            raise sample.error()
        return max(ended, key=rank)

    def _winner(
        self, problem: Problem, max_iter: int, extra: Sequence[Parameters]
    ) -> tuple[Run, list[Run]]:
        """Return the best run on the sample, which need not have ended, and all that began."""
        sample, local = self.sample, self.sample.localize(problem)
        runs = sample.fresh_runs(local, self.pool)
        runs = runs or sample.fresh_runs(local, sample.starts(local, self.partitions))
        special = sample.runs(local, extra)
        if not runs + special:
            raise sample.error()
        own = [self._best_of(runs, min(settings.SHORT_RUN, max_iter))] if runs else []
        # The family's own run goes to its end, or another could overtake it on a plateau.
        return race(own + special, self._length(max_iter)), runs + special

    def _best_of(self, runs: list[Run], iterations: int) -> Run:
        """Race the runs for so many iterations, and improve the winner by moves."""
        winner = race(runs, iterations)
        if not self.is_thorough or self.sample.is_labelled or self.is_surplus:
            return winner
        tried = [pilot.labels for pilot in self.finalists]
        return improved(self.sample, winner, tried, self.n_starts, iterations)

    def _length(self, max_iter: int) -> int:
        """Return the most iterations that a run gets on the search's rows."""
        return min(max_iter, 3 * settings.SHORT_RUN) if self.sample.is_sample else max_iter

    def _on_all_rows(self, run: Run, problem: Problem, max_iter: int) -> list[Run]:
        if not self.sample.is_sample:
            return [run]
        run.advance(self._length(max_iter))
        if problem.summary.n_usable > 4 * settings.REFINEMENT_ROWS:
            rows = problem.summary.draw(settings.REFINEMENT_ROWS, self.sample.rng)
            for better in self.sample.runs(on_sample(problem, rows), [run.state.parameters]):
                if better.advance(min(max_iter, 5 * settings.SHORT_RUN)).is_sound:
                    run = better
        return self.sample.runs(problem, [run.state.parameters])

    def _partitions(self) -> Iterator[Array]:
        problem, method, count = self.problem, self.method, self.n_starts
        G, allowed = problem.n_components, problem.allowed
        make, rng = self.sample.partitioner, self.sample.rng
        if G == 1:
            yield np.zeros(len(make.rows), int)
            return
        if method == "auto" and allowed is not None and allowed.any(axis=0).all():
            repeats = count if self.sample.is_labelled else 1
            yield from (make.by_classes(allowed, rng) for _ in range(repeats))
            count -= repeats
        for labels in partitions(make, G, method, count, rng):
            yield self.sample.obeying(problem, labels)


class FactorSearch(Search):
    """A search on principal components finds the partition, and on that the factors are chosen."""

    @property
    def is_thorough(self) -> bool:
        return False

    def _partitions(self) -> Iterator[Array]:
        sample, G, allowed = self.sample, self.problem.n_components, self.problem.allowed
        if G == 1:
            yield np.zeros(len(sample.rows), int)
        elif allowed is not None and sample.is_labelled and len(allowed) == G:
            yield allowed.argmax(axis=1)[sample.rows.labels]
        else:
            pilot = reduced(self.problem, sample.rows)
            search = Search(pilot, self.method, self.n_starts, sample.rng)
            run = search.best(pilot, 2 * settings.SHORT_RUN)
            assert isinstance(pilot.data, ArrayData)
            yield search.sample.on_rows(pilot.data.rows).partition(run)

    @cached_property
    def n_factors(self) -> int:
        """As given, or as chosen on the partition."""
        return choose_factors(self.sample, self.sample.localize(self.problem), self.partitions[0])

    @cached_property
    def pool(self) -> list[Parameters]:
        resized = self.problem.resized(self.problem.n_components, self.n_factors)
        local = self.sample.localize(resized)
        return self.sample.starts(local, self.partitions)

    def best(
        self,
        problem: Problem,
        max_iter: int,
        extra: Sequence[Parameters] = (),
        observe: Observer | None = None,
    ) -> Run:
        problem = problem.resized(problem.n_components, self.n_factors)
        return super().best(problem, max_iter, extra, observe)


def affordable_starts(problem: Problem) -> int:
    """Fewer where each is costly."""
    G, p, n = problem.n_components, problem.summary.centre.size, len(problem.summary.sample)
    costly = settings.COSTLY_IF_WIDE if n <= p else settings.COSTLY
    if problem.structure.is_dense and G * p**3 > costly:
        return 1
    p = min(p, settings.PRINCIPAL_COMPONENTS) if problem.structure.n_factors else p
    cells = G * (p + problem.summary.n_other_columns) * min(n, sample_size(problem))
    return max(settings.START_CELLS // cells, settings.FEWEST_STARTS)


def search_for(
    problem: Problem,
    method: str,
    n_starts: int,
    rng: np.random.Generator,
    fewer: Search | None = None,
) -> Search:
    """The search that suits the problem's structure."""
    kind = FactorSearch if problem.structure.n_factors else Search
    return kind(problem, method, n_starts, rng, fewer)
