"""One fit from beginning to end: where it starts, and who watches it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ghfamily.common import Array, PathLike, ProgressBar
from ghfamily.em.driver import Observer, Run
from ghfamily.em.outcome import Outcome
from ghfamily.em.problem import Problem
from ghfamily.estimators.fitted import Fit
from ghfamily.estimators.options import Options
from ghfamily.estimators.workspace import Workspace
from ghfamily.exceptions import FitError
from ghfamily.search.repair import repair
from ghfamily.search.sample import SearchSample
from ghfamily.search.search import Search
from ghfamily.storage.checkpoint import Checkpoint


def solve(
    workspace: Workspace,
    options: Options,
    n_components: int,
    rng: np.random.Generator,
    *,
    allowed: Array | None = None,
    previous: Fit | None = None,
    checkpoint: PathLike | None = None,
) -> Outcome:
    """Fit from the first there is of: a checkpoint, the `previous` fit, given labels, a search."""
    problem = workspace.problem(options, n_components, allowed)
    saver = None if checkpoint is None else Checkpoint(checkpoint, problem)
    with _watching(saver, options.verbose) as observe:
        if saver is not None and (resumed := saver.resume()) is not None:
            run = _finish(resumed, options, rng, observe)
        elif previous is not None:
            run = _warm_run(problem, previous, options, rng, observe)
        elif not isinstance(options.init, str):
            run = _finish(_run_from_labels(problem, workspace, options), options, rng, observe)
        else:
            search = Search(problem, options.init, options.n_starts, rng)
            run = search.best(problem, options.max_iter, observe=observe)
        observe(run)
    if saver is not None:
        saver.write(run)
    return workspace.outcome(run)


def _finish(run: Run, options: Options, rng: np.random.Generator, observe: Observer) -> Run:
    if run.advance(options.max_iter, observe).is_sound:
        return run
    return repair(SearchSample(run.problem, rng), run, options.max_iter, observe)


def _warm_run(
    problem: Problem, previous: Fit, options: Options, rng: np.random.Generator, observe: Observer
) -> Run:
    start, before = previous.outcome.parameters.fitting_form(), previous.options
    wanted = (problem.n_components, problem.survey.centre.size)
    if start.locations.shape != wanted:
        raise ValueError(
            f"warm_start needs the {start.locations.shape} components and columns of the "
            f"last fit, got {wanted}"
        )
    if (before.structure, before.symmetric) != (problem.structure, problem.symmetric):
        raise ValueError("warm_start cannot change covariance_type or symmetric")
    if before.family.start(wanted[1]) != options.family.start(wanted[1]):
        raise ValueError("warm_start cannot change the family")
    stiffness = previous.outcome.stiffness if problem.safeguards.scale_prior else 0.0
    run = Run(problem.guarded(stiffness=stiffness), start)
    first = run.point.objective
    run = _finish(run, options, rng, observe)
    gain = (run.point.objective - first) / problem.total_weight
    if run.converged and 0 <= gain < 10 * options.tol:
        # It had converged. The last digits of the priors could only cost likelihood.
        return Run.ended_at(run.problem, start, converged=True)
    return run


def _run_from_labels(problem: Problem, workspace: Workspace, options: Options) -> Run:
    labels = options.initial_labels(workspace.n_rows, problem.n_components)
    rows = workspace.data.with_blocking(prepare=problem.safeguards.prepare)
    try:
        return Run(problem, problem.start_from(labels, rows))
    except FitError as error:
        raise FitError(f"the start given as init failed: {error}") from None


@contextmanager
def _watching(saver: Checkpoint | None, verbose: bool) -> Iterator[Observer]:
    if not verbose:
        yield saver or (lambda _: None)
        return
    with ProgressBar(desc="choosing a start", unit=" iterations") as bar:

        def observe(run: Run) -> None:
            per_row = run.point.objective / run.problem.total_weight
            bar.set_description_str("EM", refresh=False)
            bar.set_postfix_str(f"objective per row {per_row:.6f}", refresh=False)
            bar.update(len(run.history) - bar.n)
            if saver is not None:
                saver(run)

        yield observe
