"""Moves from one optimum to a neighbouring one."""

from itertools import cycle, islice

import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Run
from ghfamily.search import settings
from ghfamily.search.racing import pilot_of, race, rank
from ghfamily.search.sample import SearchSample, on_sample


def split_and_merge(sample: SearchSample, best: Run, max_iter: int) -> tuple[Run, list[Run]]:
    """The best run after all moves, and the runs that were tried.

    Each move merges one component into the others and splits another. A last, trimmed refit frees
    rows that, in many dimensions, hold on to whichever component they have helped to shape.
    """
    problem, G = best.problem, best.problem.n_components
    moves = islice(cycle(sample.rng.permutation(G).tolist()), max(settings.MOVE_BUDGET // G, G))
    tried: list[Run] = []
    if G > settings.TOUCHED + 1 and problem.allowed is None and problem.structure.is_separate:
        for merged in moves:
            best = _partial_move(sample, best, merged, max_iter)
    else:
        pilot = _pilot_at(sample, best)
        for merged in moves:
            starts = _screened(sample, best, pilot, sample.partition(best, merged))
            best = _challenge(sample, best, starts, tried, max_iter)
    starts = sample.starts(problem, [sample.trimmed(best)])
    return _challenge(sample, best, starts, tried, max_iter), tried


def _pilot_at(sample: SearchSample, run: Run) -> list[Run]:
    starts = sample.starts(run.problem, [sample.partition(run)])
    return sample.fresh_runs(pilot_of(run.problem), starts)


def _screened(sample: SearchSample, best: Run, pilot: list[Run], labels: Array) -> list[Parameters]:
    """A start from a partition, unless its pilot falls far behind the best run's own."""
    starts = sample.starts(best.problem, [labels])
    if not best.is_sound:
        return starts
    pilots = pilot + sample.fresh_runs(pilot_of(best.problem), starts)
    pilots = race(pilots, settings.PILOT_MOVE_ROUNDS, settings.SHORT_RUN)
    return [run.point.parameters for run in pilots if run not in pilot]


def _challenge(
    sample: SearchSample, best: Run, starts: list[Parameters], tried: list[Run], max_iter: int
) -> Run:
    for run in sample.fresh_runs(best.problem, starts):
        tried.append(run)
        (best,) = race([best, run], settings.MOVE_ROUNDS, max_iter)
    return best


def _partial_move(sample: SearchSample, best: Run, merged: int, max_iter: int) -> Run:
    """Refit only the components that a move touches, to their share of the rows."""
    problem, old = best.problem, best.point.parameters
    shares, weights = sample.shares(best), sample.partitioner.weights
    chances = np.where(np.arange(len(shares)) == merged, 0, old.weights)
    split = int(sample.rng.choice(len(shares), p=chances / chances.sum()))
    neighbours = np.argsort(-shares @ (shares[merged] * weights), kind="stable").tolist()
    touched = np.array(list(dict.fromkeys([merged, split, *neighbours]))[: settings.TOUCHED])
    share = shares[touched].sum(axis=0)
    part = sample.part(share > settings.LEAST_SHARE, weights * share)
    local = on_sample(problem, part.rows).resized(touched.size).replace(box=None)
    for incumbent in part.runs(local, [local.adapted(old.only(touched))]):
        labels = part.partition(incumbent, merged=0, split=1)
        winner = _challenge(part, incumbent, part.starts(local, [labels]), [], max_iter)
        if winner is not incumbent:
            for run in sample.runs(
                problem, [old.with_components(touched, winner.point.parameters)]
            ):
                steps = min(settings.STEPS_AFTER_PARTIAL_MOVE, max_iter)
                best = max(best, run.advance(steps), key=rank)
    return best
