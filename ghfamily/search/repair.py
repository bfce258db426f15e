"""Finishing a run, with restarts for a component that empties."""

from itertools import islice

from ghfamily.em.driver import Observer, Run
from ghfamily.search import settings
from ghfamily.search.moves import Moves
from ghfamily.search.racing import rank, until_empty
from ghfamily.search.sample import SearchSample


def finish(sample: SearchSample, run: Run, max_iter: int, observe: Observer | None) -> Run:
    """Run to the end. A component that empties on the way gets a part of another's rows."""
    problem, tried = run.problem, [run]
    for attempt in range(settings.RESTARTS if problem.restarts and problem.n_components > 1 else 0):
        if until_empty(run, max_iter, observe).is_sound:
            return run
        empty = int(run.state.statistics.members.argmin())
        moves = islice(Moves(sample, run).split_and_merge([empty]), attempt, attempt + 1)
        tried += sample.runs(problem, sample.starts(sample.localize(problem), moves))
        run = tried[-1]
    if run.advance(max_iter, observe).is_sound:
        return run
    return max(tried, key=rank).advance(max_iter, observe)
