"""What to do about a component that has emptied, or collapsed onto tied values."""

import attrs

from ghfamily.em.arena import Arena
from ghfamily.em.degeneracy import find_collapse, find_empty
from ghfamily.em.driver import Observer, Run

_RESTARTS = 3


def is_sound(run: Run) -> bool:
    """Whether the run has met no singularity, and no component is empty or collapsed."""
    problem, point = run.problem, run.point
    return (
        not run.failure and find_empty(problem, point) is None and not find_collapse(problem, point)
    )


def rank(run: Run) -> tuple[bool, float]:
    """Sort key. A degenerate run loses to any sound one, however high its objective."""
    return is_sound(run), run.point.objective


def stiffen(arena: Arena, collapsed: Run, rival: Run, max_iter: int) -> Run:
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
    problem = problem.replace(
        safeguards=attrs.evolve(guards, stiffness=guards.stiffness + extra / problem.total_weight)
    )
    starts = arena.starts(problem, [arena.partition(collapsed)])
    for run in arena.runs(problem, starts):
        to_beat = arena.runs(problem, [rival.point.parameters] if is_sound(rival) else [])
        if is_sound(run.advance(max_iter)) and all(
            rank(run) > rank(other.advance(max_iter)) for other in to_beat
        ):
            return run
    return rival


def repair(arena: Arena, run: Run, max_iter: int, observe: Observer | None) -> Run:
    """Make a finished run sound if possible: stiffen the prior, or restart the component."""
    if run.problem.n_components == 1 or not run.problem.safeguards.are_on:
        return run
    run = stiffen(arena, run, run, max_iter)
    problem = run.problem
    for _ in range(_RESTARTS):
        if is_sound(run):
            break
        collapse = find_collapse(problem, run.point)
        lost = collapse.component if collapse else int(run.point.statistics.count.argmin())
        starts = arena.starts(arena.localize(problem), [arena.partition(run, lost)])
        run = max(
            [run, *(r.advance(max_iter, observe) for r in arena.runs(problem, starts))], key=rank
        )
    return run
