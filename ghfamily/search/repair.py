"""Finishing a run, with restarts for a component that empties."""

from ghfamily.em.driver import Observer, Run
from ghfamily.search import settings
from ghfamily.search.racing import rank
from ghfamily.search.sample import SearchSample


def finish(sample: SearchSample, run: Run, max_iter: int, observe: Observer | None) -> Run:
    """Run to the end. A component that empties on the way gets a part of another's rows."""
    problem, tried = run.problem, [run]
    for attempt in range(settings.RESTARTS if problem.restarts and problem.n_components > 1 else 0):
        if until_empty(run, max_iter, observe).is_sound:
            return run
        empty = int(run.state.statistics.count.argmin())
        cuts = sample.partitioner.cuts(sample.partition(run, empty))[attempt : attempt + 1]
        moves = [sample.partition(run, empty, cut) for cut in cuts]
        tried += sample.runs(problem, sample.starts(sample.localize(problem), moves))
        run = tried[-1]
    if run.advance(max_iter, observe).is_sound:
        return run
    return max(tried, key=rank).advance(max_iter, observe)


def until_empty(run: Run, max_iter: int, observe: Observer | None = None) -> Run:
    """Advance, but stop at a component that has emptied: it seldom recovers, and the run crawls."""
    for done in range(len(run.history), max_iter, settings.STEPS_BETWEEN_CHECKS):
        run.advance(min(done + settings.STEPS_BETWEEN_CHECKS, max_iter), observe)
        if run.converged or not run.is_sound:
            break
    return run
