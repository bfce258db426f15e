"""One fit from beginning to end: where it starts, and who watches it."""

from collections.abc import Iterator
from contextlib import contextmanager

import attrs
import numpy as np

from ghfamily.common import Array, PathLike, ProgressBar
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.em.result import FitResult
from ghfamily.em.starts import adapted
from ghfamily.fitting.given_start import given_run
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.record import Fit
from ghfamily.fitting.specification import Specification
from ghfamily.search.repair import finish
from ghfamily.search.sample import SearchSample
from ghfamily.storage.checkpoint import Checkpoint


def solve(
    prepared: PreparedData,
    specification: Specification,
    n_components: int,
    rng: np.random.Generator,
    *,
    allowed: Array | None = None,
    previous: Fit | None = None,
    checkpoint: PathLike | None = None,
) -> FitResult:
    """Fit from the first there is of: a checkpoint, the `previous` fit, a given start, a search."""
    problem = prepared.problem(specification, n_components, allowed)
    saver, q = None, specification.structure.n_factors
    if checkpoint is not None:
        saver = Checkpoint(checkpoint, problem, prepared.given, q, len(prepared.screened))
    with watching(saver, specification.verbose) as observe:
        if saver is not None and (resumed := saver.resume()) is not None:
            run = _finish(resumed, specification, rng, observe)
        elif previous is not None:
            run = _warm_run(problem, prepared, previous, specification, rng, observe)
        elif not specification.searches:
            run = _finish(
                given_run(problem, prepared, specification, rng), specification, rng, observe
            )
        else:
            run = specification.search(problem, rng).best(
                problem, specification.max_iter, observe=observe
            )
        observe(run)
    if saver is not None:
        saver.write(run)
    return prepared.result(run, renumber=previous is None and specification.searches)


def _finish(
    run: Run, specification: Specification, rng: np.random.Generator, observe: Observer
) -> Run:
    if run.advance(specification.max_iter, observe).is_sound:
        return run
    return finish(SearchSample(run.problem, rng), run, specification.max_iter, observe)


def _warm_run(
    problem: Problem,
    prepared: PreparedData,
    previous: Fit,
    specification: Specification,
    rng: np.random.Generator,
    observe: Observer,
) -> Run:
    start, before = previous.result.all_parameters.fitting_form(), previous.specification
    wanted = (problem.n_components, len(prepared.names))
    if start.locations.shape != wanted:
        raise ValueError(
            f"warm_start needs the {start.locations.shape} components and columns of the "
            f"last fit, got {wanted}"
        )
    if (before.structure, before.symmetric) != (specification.structure, specification.symmetric):
        raise ValueError("warm_start cannot change covariance_type, n_factors or symmetric")
    if before.family.start(wanted[1]) != specification.family.start(wanted[1]):
        raise ValueError("warm_start cannot change the family")
    if prepared.screen.kept is not None:
        start = start.marginal(prepared.screen.kept)
    problem = problem.resized(problem.n_components, start.scales.n_factors)
    start = adapted(problem, attrs.evolve(start, parts=previous.result.parts))
    first = problem.resume(start, previous.result.peak)
    run = _finish(Run(problem, first), specification, rng, observe)
    if (
        run.converged
        and abs(run.state.objective - first.objective) < 10 * problem.tol * problem.total_weight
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
            per_row = run.state.objective / run.problem.total_weight
            bar.set_description_str("EM", refresh=False)
            bar.set_postfix_str(f"objective per row {per_row:.6f}", refresh=False)
            bar.update(len(run.history) - bar.n)
            if saver is not None:
                saver(run)

        yield observe
