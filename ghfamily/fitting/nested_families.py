"""Fitting several families at once, each larger one also from the fits of its special cases."""

from collections.abc import Sequence

import attrs
import numpy as np

from ghfamily.density.parameters import Parameters
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.em.result import FitResult
from ghfamily.exceptions import FitError
from ghfamily.families import Embedding, embedding, get_family
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.specification import Specification
from ghfamily.mixing.coordinates import within_limits
from ghfamily.search.search import Search


def embed(parameters: Parameters, convert: Embedding) -> Parameters:
    """A fit of a smaller family as a start for a larger one."""
    start = parameters.fitting_form()
    start = attrs.evolve(start, laws=tuple(map(convert, start.laws))).fitting_form()
    return attrs.evolve(start, laws=tuple(within_limits(law) for law in start.laws))


def plan_searches(
    prepared: PreparedData, specification: Specification, counts: Sequence[int], seed: int
) -> list[Search | str]:
    """For each number of components, a search with its pilots, or why there is none.

    Each builds on the one before, which costs little. The families' runs are then independent.
    """
    found: dict[int, Search | str] = {}
    neutral = attrs.evolve(
        specification, family=get_family("gaussian")
    )  # no plugin can spoil it for all
    for G in sorted(counts):
        fewer = found.get(G - 1)
        try:
            problem, rng = prepared.problem(neutral, G), np.random.default_rng((seed, G))
            search = specification.search(
                problem, rng, fewer if isinstance(fewer, Search) else None
            )
            found[G] = search.detached()
        except Exception as error:
            found[G] = _reason(error)
    return [found[G] for G in counts]


def _reason(error: Exception) -> str:
    """Of any error, a plugin's too, since one candidate must not end the rest."""
    kind = "" if isinstance(error, FitError) else f"{type(error).__name__}: "
    return f"failed: {kind}{error}"


def fit_families(
    prepared: PreparedData,
    candidates: Sequence[Specification],
    search: Search | str,
    may_stop_early: bool,
) -> list[FitResult | str]:
    """For options that differ only in the family: each one's fit, or why there is none."""
    if isinstance(search, str):
        return [search] * len(candidates)
    nested = [
        [embedding(small.family, large.family) for small in candidates] for large in candidates
    ]
    results: list[FitResult | str] = [""] * len(candidates)
    for k in np.argsort([sum(e is not None for e in row) for row in nested], kind="stable"):
        specification = candidates[k]
        try:
            problem = prepared.problem(specification, search.problem.n_components)
            smaller = [
                (fit, embed(fit.parameters, convert))
                for fit, convert in zip(results, nested[k], strict=True)
                if convert is not None and isinstance(fit, FitResult) and not fit.degeneracy
            ]
            # A surplus component has no rows of its own to settle on, and would crawl.
            searched = problem.roughly() if may_stop_early and search.is_surplus else problem
            run = search.best(searched, specification.max_iter, [start for _, start in smaller])
            problem = run.problem.replace(tol=problem.tol)
            best = prepared.result(run, renumber=True)
            for fit, start in smaller:
                best = _at_least(best, fit, start, problem, prepared, specification.max_iter)
            results[k] = best
        except Exception as error:
            results[k] = _reason(error)
    return results


def _at_least(
    best: FitResult,
    special: FitResult,
    start: Parameters,
    problem: Problem,
    prepared: PreparedData,
    max_iter: int,
) -> FitResult:
    """Improve on `best` if it is less likely than a special case.

    The search ranks by the objective, and the priors may favour a slightly less likely model. So
    climb from the special case, and failing that stay at it, unless that would hide that this
    family degenerates.
    """
    for iterations in (max_iter,) if best.degeneracy else (max_iter, 0):
        if _standing(best) >= _standing(special, slack=problem.tol * problem.total_weight):
            break
        state = problem.resume(start, special.peak)
        if iterations:
            run = Run(problem, state).advance(iterations)
        else:
            run = Run(problem, state, [state.objective], special.converged)
        if run.is_sound:
            best = max(best, prepared.result(run, renumber=True), key=_standing)
    return best


def _standing(result: FitResult, slack: float = 0.0) -> tuple[bool, float]:
    return result.degeneracy is None, result.totals.fair_log_likelihood - slack
