"""Comparing runs: a rival is advanced only while it could still overtake the leader."""

from collections.abc import Callable, Sequence

import numpy as np

from ghfamily.em.driver import Observer, Run
from ghfamily.search import settings


def rank(run: Run) -> tuple[bool, float]:
    """Sort key. A degenerate run loses to any sound one, however high its objective."""
    return run.is_sound, run.state.objective


def objective(run: Run) -> float:
    """The objective of a run, whether it is degenerate or not."""
    return run.state.objective


def race(runs: Sequence[Run], max_iter: int) -> Run:
    """The best of the runs within `max_iter` iterations. The most promising should come first."""
    leader, *rivals = runs
    for rival in rivals:
        until_empty(leader, max_iter)
        if not leader.is_sound or overtakes(rival, leader, max_iter):
            leader = max(leader, until_empty(rival, max_iter), key=rank)
    return leader


def overtakes(
    rival: Run, leader: Run, max_iter: int, score: Callable[[Run], float] = objective
) -> bool:
    """Advance the rival until its score passes the leader's, or it gains too slowly for that."""
    goal = score(leader) + settings.LEAST_GAIN * leader.problem.summary.unit
    before = -np.inf
    while (current := score(rival)) <= goal:
        if current + settings.PATIENCE * (current - before) <= goal:
            return False
        before = current
        rival.advance(min(len(rival.history) + settings.STEPS_OF_A_TRIAL, max_iter))
    return True


def until_empty(run: Run, max_iter: int, observe: Observer | None = None) -> Run:
    """Advance, but stop at a component that has emptied: it seldom recovers, and the run crawls."""
    for done in range(len(run.history), max_iter, settings.STEPS_BETWEEN_CHECKS):
        run.advance(min(done + settings.STEPS_BETWEEN_CHECKS, max_iter), observe)
        if run.converged or not run.is_sound:
            break
    return run
