"""The one way to fit: a specification, prepared data and a start go in, and a result comes out."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from ghfamily.common import PathLike, ProgressBar
from ghfamily.em.driver import Observer, Run
from ghfamily.em.result import FitResult
from ghfamily.fitting.given_start import GivenStart
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.starts import Continued, Searched, Start
from ghfamily.storage.checkpoint import Checkpoint


class Solution(NamedTuple):
    """A result, and the run that led to it. The run holds the rows, so no estimator keeps it."""

    result: FitResult
    run: Run


def solve(
    specification: Specification,
    prepared: PreparedData,
    start: Start,
    checkpoint: PathLike | None = None,
) -> Solution:
    """Fit one model. A run that the file `checkpoint` holds takes the place of the start."""
    problem, renumber, saver = prepared.problem(specification), start.renumbers, None
    if checkpoint is not None:
        n_factors, n_screened = specification.structure.n_factors, len(prepared.screened)
        saver = Checkpoint(
            checkpoint, problem, prepared.given, n_factors, n_screened, prepared.schema
        )
        if (stopped := saver.resume()) is not None:
            start = Continued(stopped)
    with _watching(saver, specification.verbose) as observe:
        run = start.run(problem, specification.max_iter, observe)
        observe(run)
    if saver is not None:
        saver.write(run)
    return Solution(prepared.result(run, renumber), run)


def start_for(
    specification: Specification, prepared: PreparedData, rng: np.random.Generator
) -> Start:
    """The start that the arguments ask for: a search, unless they give one."""
    if specification.searches:
        return Searched(partial(specification.search, rng=rng))
    return GivenStart(specification, prepared, rng=rng)


@contextmanager
def _watching(saver: Checkpoint | None, verbose: bool) -> Iterator[Observer]:
    """An observer that saves checkpoints and shows progress, as far as either is wanted."""
    if not verbose:
        yield saver or (lambda _: None)
        return
    with ProgressBar(desc="choosing a start", unit=" iterations") as bar:

        def observe(run: Run) -> None:
            per_row = run.state.objective / run.problem.total_weight
            bar.set_description_str("EM", refresh=False)
            bar.set_postfix_str(f"objective per row {per_row:.6f}", refresh=False)
            bar.update(len(run.history) - bar.n)
            if saver is not None:
                saver(run)

        yield observe
