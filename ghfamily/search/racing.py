"""Successive halving: runs advance together, and those behind are dropped."""

from collections.abc import Sequence

import numpy as np

from ghfamily.em.driver import Run
from ghfamily.search import settings


def rank(run: Run) -> tuple[bool, float]:
    """Sort key. A degenerate run loses to any sound one, however high its objective."""
    return run.is_sound, run.state.objective


def objective(run: Run) -> float:
    """Sort key that takes no account of degeneracy."""
    return run.state.objective


def race(runs: list[Run], rounds: Sequence[settings.Round], max_iter: int) -> list[Run]:
    """The survivors of all rounds, best first."""
    for stage in rounds:
        for run in runs:
            run.advance(min(stage.iterations, max_iter))
        runs = _survivors(sorted(runs, key=rank, reverse=True), stage)
    return runs


def _survivors(ranked: list[Run], stage: settings.Round) -> list[Run]:
    kept: list[Run] = []
    for run in ranked:
        gap = objective(ranked[0]) - objective(run)
        if stage.survivors > 1 and gap < settings.UNDECIDED_GAP * run.problem.summary.unit:
            places = 2 * stage.survivors
        elif gap <= settings.PACES * run.recent_gain(settings.STEPS_OF_A_PACE):
            places = stage.survivors
        else:
            continue
        if len(kept) < places and not any(_same_optimum(run, other) for other in kept):
            kept.append(run)
    return kept


def _same_optimum(a: Run, b: Run) -> bool:
    close = abs(objective(a) - objective(b)) < settings.SAME_OBJECTIVE * a.problem.total_weight
    weights = np.sort(a.state.parameters.weights) - np.sort(b.state.parameters.weights)
    return close and np.abs(weights).max() < settings.SAME_WEIGHT
