"""Restarting a component that has emptied."""

from ghfamily.em.driver import Observer, Run
from ghfamily.search import settings
from ghfamily.search.racing import rank
from ghfamily.search.sample import SearchSample


def restart_empty(sample: SearchSample, run: Run, max_iter: int, observe: Observer | None) -> Run:
    """Give the smallest component half of another's rows, until the run is sound."""
    problem = run.problem
    for _ in range(settings.RESTARTS if problem.restarts and problem.n_components > 1 else 0):
        if run.is_sound:
            break
        labels = sample.partition(run, int(run.point.statistics.count.argmin()))
        for again in sample.runs(problem, sample.starts(sample.localize(problem), [labels])):
            run = max(run, again.advance(max_iter, observe), key=rank)
    return run
