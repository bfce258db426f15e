"""Moves from one optimum to a neighbouring one."""

from itertools import cycle, islice

from ghfamily.em.driver import Run
from ghfamily.search import settings
from ghfamily.search.racing import pilot_of, race
from ghfamily.search.sample import SearchSample


def split_and_merge(sample: SearchSample, best: Run, max_iter: int) -> tuple[Run, list[Run]]:
    """The best run after all moves, and the runs that were tried.

    Each move merges one component into the others and splits another. A last, trimmed refit frees
    rows that, in many dimensions, hold on to whichever component they have helped to shape.
    """
    problem, G = best.problem, best.problem.n_components
    pilot, tried = pilot_of(problem), []
    incumbent = sample.fresh_runs(pilot, sample.starts(problem, [sample.partition(best)]))
    moves = islice(cycle(sample.rng.permutation(G)), max(settings.MOVE_BUDGET // G, G))
    for merged in [*moves, None]:
        labels = sample.trimmed(best) if merged is None else sample.partition(best, merged)
        starts = sample.starts(problem, [labels])
        if merged is not None and best.is_sound:  # screen the move cheaply first
            pilots = incumbent + sample.fresh_runs(pilot, starts)
            pilots = race(pilots, settings.PILOT_MOVE_ROUNDS, settings.SHORT_RUN)
            starts = [run.point.parameters for run in pilots if run not in incumbent]
        for run in sample.fresh_runs(problem, starts):
            tried.append(run)
            (best,) = race([best, run], settings.MOVE_ROUNDS, max_iter)
    return best, tried
