"""Finding a good optimum: many starts, short runs, the best rearranged and continued."""

from collections.abc import Iterator, Sequence
from itertools import chain, cycle, islice

import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.search import settings
from ghfamily.search.partitions import METHODS
from ghfamily.search.racing import pilot_of, race, rank
from ghfamily.search.repair import restart_empty
from ghfamily.search.sample import SearchSample, on_sample
from ghfamily.search.split_merge import split_and_merge


class Search:
    """The starts for one number of components. Several families can share them."""

    def __init__(
        self, problem: Problem, method: str, n_starts: int, rng: np.random.Generator
    ) -> None:
        self.sample = sample = SearchSample(problem, rng)
        self.thorough = method == "auto" and n_starts > 1 and problem.n_components > 1
        local = sample.localize(problem)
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
        sample, local = self.sample, self.sample.localize(problem)
        inherits = len(extra) >= settings.ENOUGH_SPECIAL_CASES
        runs = self.sample.fresh_runs(local, self.pool[: 1 if inherits else None]) + sample.runs(
            local, extra
        )
        runs = runs or sample.fresh_runs(local, self.unscreened)
        if not runs:
            raise sample.error()
        best = runs[0]
        if len(runs) > 1:
            (best,) = race(
                runs,
                settings.FAMILY_ROUNDS if self.thorough else settings.FAMILY_ROUNDS[-1:],
                max_iter,
            )
        if self.thorough and not sample.is_labelled and not inherits:
            best, tried = split_and_merge(sample, best, max_iter)
            runs += tried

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
        names = (
            chain(settings.FIRST_METHODS, cycle(settings.REPEATED_METHODS))
            if method == "auto"
            else cycle([method])
        )
        for name in islice(names, n_starts):
            labels = METHODS[name](make, G, rng)
            yield labels if allowed is None else make.reconcile(labels, allowed, rng)
