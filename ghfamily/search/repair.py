"""What to do about a component that has emptied, spiked, or collapsed onto tied values."""

import numpy as np

from ghfamily.em.degeneracy import find_collapse, find_spike
from ghfamily.em.driver import Observer, Run
from ghfamily.search.racing import rank
from ghfamily.search.sample import SearchSample

_RESTARTS = 3


def stiffen(sample: SearchSample, collapsed: Run, rival: Run, max_iter: int) -> Run:
    """Run a collapsed fit again under a prior on the scales that outweighs the tied rows.

    The ties may well be a group of their own, so the new run replaces `rival` if it does better
    than `rival` does under the same prior.
    """
    problem, guards = collapsed.problem, collapsed.problem.safeguards
    collapse = find_collapse(problem, collapsed.point)
    if collapse is None or not guards.scale_prior:
        return rival
    # Shrinking gains count/2 for each unit of log|Σ|, and costs the prior κ(G - 1)/2.
    extra = 2 * collapsed.point.statistics.count[collapse.component] / (problem.n_components - 1)
    problem = problem.guarded(stiffness=guards.stiffness + extra / problem.total_weight)
    starts = sample.starts(problem, [sample.partition(collapsed)])
    for run in sample.runs(problem, starts):
        to_beat = sample.runs(problem, [rival.point.parameters] if rival.is_sound else [])
        run = widen(run.advance(max_iter), max_iter, None)
        if run.is_sound and all(rank(run) > rank(other.advance(max_iter)) for other in to_beat):
            return run
    return rival


def widen(run: Run, max_iter: int, observe: Observer | None) -> Run:
    """Blur each spiked component more, until its location lets go of the row."""
    while not run.failure and (g := find_spike(run.problem, run.point)) is not None:
        guards, parameters = run.problem.safeguards, run.point.parameters
        blur = guards.blur(parameters)
        widening = guards.widening + np.where(np.arange(blur.size) == g, 4 * blur + 1e-3, 0)
        problem = run.problem.guarded(widening=widening)
        run = Run(problem, parameters).advance(max_iter, observe)
    return run


def repair_leader(sample: SearchSample, leader: Run, best: Run, max_iter: int) -> Run:
    """Give a run that beat `best` only by degenerating a fair second chance."""
    if leader is best or leader.is_sound or not leader.problem.safeguards.are_on:
        return best
    leader.advance(min(max_iter, 60))
    if find_collapse(leader.problem, leader.point):
        return stiffen(sample, leader, best, max_iter)
    return max(best, widen(leader, max_iter, None), key=rank)


def repair(sample: SearchSample, run: Run, max_iter: int, observe: Observer | None) -> Run:
    """Make a finished run sound if possible: guard it more strongly, or restart a component."""
    if run.is_sound or not run.problem.safeguards.are_on:
        return run
    run = stiffen(sample, run, run, max_iter)
    problem, run = run.problem, widen(run, max_iter, observe)
    for _ in range(_RESTARTS if problem.n_components > 1 else 0):
        if run.is_sound:
            break
        collapse = find_collapse(problem, run.point)
        lost = collapse.component if collapse else int(run.point.statistics.count.argmin())
        starts = sample.starts(sample.localize(problem), [sample.partition(run, lost)])
        for again in sample.runs(problem, starts):
            run = max(run, widen(again.advance(max_iter, observe), max_iter, observe), key=rank)
    return run
