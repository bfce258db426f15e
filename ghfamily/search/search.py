"""Finding a good optimum: many starts, short runs, the best rearranged and continued."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.search import settings
from ghfamily.search.factors import choose_factors
from ghfamily.search.partitions import partitions
from ghfamily.search.racing import pilot_of, race, rank
from ghfamily.search.reduction import reduced
from ghfamily.search.repair import restart_empty
from ghfamily.search.sample import SearchSample, on_sample
from ghfamily.search.split_merge import split_and_merge


class Search:
    """The starts for one number of components. Several families can share them."""

    def __init__(
        self, problem: Problem, method: str, n_starts: int, rng: np.random.Generator
    ) -> None:
        self.sample = SearchSample(problem, rng)
        self._fill_pool(problem, method, n_starts)

    def _fill_pool(self, problem: Problem, method: str, n_starts: int) -> None:
        self.thorough = method == "auto" and n_starts > 1 and problem.n_components > 1
        sample, local = self.sample, self.sample.localize(problem)
        self.pool = self.unscreened = sample.starts(
            local, self._partitions(problem, method, n_starts)
        )
        if self.thorough and len(self.pool) > 3:
            self.pool = self._screen(pilot_of(local))

    def _screen(self, pilot: Problem) -> list[Parameters]:
        """The best pilot fits. They can mislead on skewed groups, so some starts also stay raw."""
        pilots = {
            run: start for start in self.pool for run in self.sample.fresh_runs(pilot, [start])
        }
        if not pilots:
            return self.pool
        screened = race(list(pilots), settings.PILOT_ROUNDS, settings.SHORT_RUN)
        floor = screened[0].point.objective - settings.HOPELESS_GAP * pilot.total_weight
        first = islice(
            pilots.items(),
            max(len(settings.FIRST_METHODS), settings.MOVE_BUDGET // pilot.n_components),
        )
        raw = [start for run, start in first if run.point.objective > floor]
        return [run.point.parameters for run in screened] + raw

    def best(
        self,
        problem: Problem,
        max_iter: int,
        extra: Sequence[Parameters] = (),
        observe: Observer | None = None,
    ) -> Run:
        """The best run for a family, at its end. `extra` starts join the pool."""
        sample, (best, runs) = self.sample, self._winner(problem, max_iter, extra)

        # A run can still degenerate late; then the next best takes its place.
        ended: list[Run] = []
        others = sorted((run for run in runs if run is not best), key=rank, reverse=True)
        for run in [best, *others[: settings.FALLBACK_RUNS]]:
            for final in self._on_all_rows(run, problem, max_iter):
                ended.append(
                    restart_empty(sample, final.advance(max_iter, observe), max_iter, observe)
                )
            if ended and ended[-1].is_sound:
                break
        if not ended:
            raise sample.error()
        return max(ended, key=rank)

    def _winner(
        self, problem: Problem, max_iter: int, extra: Sequence[Parameters]
    ) -> tuple[Run, list[Run]]:
        """The best run on the sample, which need not have ended, and all that were tried."""
        sample, local = self.sample, self.sample.localize(problem)
        inherits = len(extra) >= settings.ENOUGH_SPECIAL_CASES
        runs = sample.fresh_runs(local, self.pool[: 1 if inherits else None])
        runs = runs + sample.runs(local, extra) or sample.fresh_runs(local, self.unscreened)
        if not runs:
            raise sample.error()
        best, rounds = runs[0], settings.FAMILY_ROUNDS[0 if self.thorough else -1 :]
        if len(runs) > 1:
            (best,) = race(runs, rounds, max_iter)
        if self.thorough and not sample.is_labelled and not inherits:
            best, tried = split_and_merge(sample, best, max_iter)
            runs += tried
        return best, runs

    def _on_all_rows(self, run: Run, problem: Problem, max_iter: int) -> list[Run]:
        if not self.sample.is_sample:
            return [run]
        run.advance(min(max_iter, 3 * settings.SHORT_RUN))
        survey = problem.survey
        if (
            survey.n_usable > 4 * settings.REFINEMENT_ROWS
        ):  # a larger sample first saves passes over all rows
            stage = on_sample(problem, survey.draw(settings.REFINEMENT_ROWS, self.sample.rng))
            for better in self.sample.runs(stage, [run.point.parameters]):
                run = (
                    better
                    if better.advance(min(max_iter, 5 * settings.SHORT_RUN)).is_sound
                    else run
                )
        return self.sample.runs(problem, [run.point.parameters])

    def _partitions(self, problem: Problem, method: str, n_starts: int) -> Iterator[Array]:
        G, allowed = problem.n_components, problem.allowed
        make, rng = self.sample.partitioner, self.sample.rng
        if G == 1:
            yield np.zeros(len(make.rows), int)
            return
        if method == "auto" and allowed is not None and allowed.any(axis=0).all():
            repeats = n_starts if self.sample.is_labelled else 1
            yield from (make.by_classes(allowed, rng) for _ in range(repeats))
            n_starts -= repeats
        for labels in partitions(make, G, method, n_starts, rng):
            yield labels if allowed is None else make.reconcile(labels, allowed, rng)


class FactorSearch(Search):
    """A pilot on principal components finds the partition, and on that the factors are chosen."""

    def _fill_pool(self, problem: Problem, method: str, n_starts: int) -> None:
        sample, local = self.sample, self.sample.localize(problem)
        labels = self._partition(problem, method, n_starts)
        self.n_factors = choose_factors(sample, local, labels)
        local = local.resized(problem.n_components, self.n_factors)
        self.pool = self.unscreened = sample.starts(local, [labels])
        self.thorough = False

    def _partition(self, problem: Problem, method: str, n_starts: int) -> Array:
        sample, allowed = self.sample, problem.allowed
        if problem.n_components == 1:
            return np.zeros(len(sample.rows), int)
        if allowed is not None and sample.is_labelled and len(allowed) == problem.n_components:
            return allowed.argmax(axis=1)[sample.rows.labels]
        pilot = reduced(problem, sample.rows)
        search = Search(pilot, method, n_starts, sample.rng)
        run = search.best(pilot, 2 * settings.SHORT_RUN)
        assert isinstance(pilot.data, ArrayData)
        return search.sample.on_rows(pilot.data.rows).partition(run)

    def best(
        self,
        problem: Problem,
        max_iter: int,
        extra: Sequence[Parameters] = (),
        observe: Observer | None = None,
    ) -> Run:
        problem = problem.resized(problem.n_components, self.n_factors)
        return super().best(problem, max_iter, extra, observe)


def search_for(problem: Problem, method: str, n_starts: int, rng: np.random.Generator) -> Search:
    """The search that suits the problem's structure."""
    kind = FactorSearch if problem.structure.n_factors else Search
    return kind(problem, method, n_starts, rng)
