"""One fit from beginning to end: where it starts, and who watches it."""

from collections.abc import Iterator
from contextlib import contextmanager

import attrs
import numpy as np

from ghfamily.common import Array, PathLike, ProgressBar
from ghfamily.em.driver import Observer, Run
from ghfamily.em.outcome import Outcome
from ghfamily.em.problem import Problem
from ghfamily.em.starts import adapted
from ghfamily.fitting.given_start import given_run
from ghfamily.fitting.options import Options
from ghfamily.fitting.record import Fit
from ghfamily.fitting.workspace import Workspace
from ghfamily.search.repair import finish
from ghfamily.search.sample import SearchSample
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
    """Fit from the first there is of: a checkpoint, the `previous` fit, a given start, a search."""
    problem = workspace.problem(options, n_components, allowed)
    saver, q = None, options.structure.n_factors
    if checkpoint is not None:
        saver = Checkpoint(checkpoint, problem, workspace.given, q, len(workspace.screened))
    with watching(saver, options.verbose) as observe:
        if saver is not None and (resumed := saver.resume()) is not None:
            run = _finish(resumed, options, rng, observe)
        elif previous is not None:
            run = _warm_run(problem, workspace, previous, options, rng, observe)
        elif not options.searches:
            run = _finish(given_run(problem, workspace, options, rng), options, rng, observe)
        else:
            run = options.search(problem, rng).best(problem, options.max_iter, observe=observe)
        observe(run)
    if saver is not None:
        saver.write(run)
    return workspace.outcome(run, renumber=previous is None and options.searches)


def _finish(run: Run, options: Options, rng: np.random.Generator, observe: Observer) -> Run:
    if run.advance(options.max_iter, observe).is_sound:
        return run
    return finish(SearchSample(run.problem, rng), run, options.max_iter, observe)


def _warm_run(
    problem: Problem,
    workspace: Workspace,
    previous: Fit,
    options: Options,
    rng: np.random.Generator,
    observe: Observer,
) -> Run:
    start, before = previous.outcome.all_parameters.fitting_form(), previous.options
    wanted = (problem.n_components, len(workspace.names))
    if start.locations.shape != wanted:
        raise ValueError(
            f"warm_start needs the {start.locations.shape} components and columns of the "
            f"last fit, got {wanted}"
        )
    if (before.structure, before.symmetric) != (options.structure, options.symmetric):
        raise ValueError("warm_start cannot change covariance_type, n_factors or symmetric")
    if before.family.start(wanted[1]) != options.family.start(wanted[1]):
        raise ValueError("warm_start cannot change the family")
    if workspace.screen.kept is not None:
        start = start.marginal(workspace.screen.kept)
    problem = problem.resized(problem.n_components, start.scales.n_factors)
    start = adapted(problem, attrs.evolve(start, background=previous.outcome.background))
    first = problem.resume(start, previous.outcome.peak)
    run = _finish(Run(problem, first), options, rng, observe)
    if (
        run.converged
        and abs(run.point.objective - first.objective) < 10 * problem.tol * problem.total_weight
    ):
        # It had converged. The last digits of the priors could only cost likelihood.
        return Run(problem, first, [first.objective], converged=True)
    return run


@contextmanager
def watching(saver: Checkpoint | None, verbose: bool) -> Iterator[Observer]:
    """An observer that saves checkpoints and shows progress, as far as either is wanted."""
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
