"""Fitting several families at once, each larger one also from the fits of its special cases."""

from collections.abc import Sequence

import attrs
import numpy as np

from ghfamily.density.parameters import Parameters
from ghfamily.em.result import FitResult
from ghfamily.exceptions import FitError
from ghfamily.families import Embedding, embedding, get_family
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.solving import solve
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.starts import Resumed, Searched, Unmoved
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
    searches: dict[int, Search | str] = {}
    # The pilots need no family, and so no plugin can spoil them for all.
    neutral = attrs.evolve(specification, family=get_family("gaussian"))
    for G in sorted(counts):
        fewer = searches.get(G - 1)
        try:
            problem, rng = prepared.problem(neutral.sized(G)), np.random.default_rng((seed, G))
            search = specification.search(
                problem, rng, fewer if isinstance(fewer, Search) else None
            )
            searches[G] = search.detached()
        except Exception as error:
            searches[G] = _reason(error)
    return [searches[G] for G in counts]


def _reason(error: Exception) -> str:
    """The text for any error, a plugin's too, since one candidate must not end the rest."""
    kind = "" if isinstance(error, FitError) else f"{type(error).__name__}: "
    return f"failed: {kind}{error}"


def fit_families(
    prepared: PreparedData,
    candidates: Sequence[Specification],
    search: Search | str,
    may_stop_early: bool,
) -> list[FitResult | str]:
    """For specifications that differ only in the family: each one's fit, or why there is none."""
    if isinstance(search, str):
        return [search] * len(candidates)
    nested = [
        [embedding(small.family, large.family) for small in candidates] for large in candidates
    ]
    results: list[FitResult | str] = [""] * len(candidates)
    for k in np.argsort([sum(e is not None for e in row) for row in nested], kind="stable"):
        special_cases = [
            (fit, convert)
            for fit, convert in zip(results, nested[k], strict=True)
            if convert is not None and isinstance(fit, FitResult) and not fit.degeneracy
        ]
        try:
            specification = candidates[k].sized(search.problem.n_components)
            results[k] = _fit_family(prepared, specification, search, special_cases, may_stop_early)
        except Exception as error:
            results[k] = _reason(error)
    return results


def _fit_family(
    prepared: PreparedData,
    specification: Specification,
    search: Search,
    special_cases: Sequence[tuple[FitResult, Embedding]],
    may_stop_early: bool,
) -> FitResult:
    """The best fit from the shared search, and from the fits of the family's special cases."""
    rivals = [embed(fit.parameters, convert) for fit, convert in special_cases]
    # A surplus component has no rows of its own to settle on, and would crawl.
    searched = attrs.evolve(specification, is_rough=may_stop_early and search.is_surplus)
    best = solve(searched, prepared, Searched(lambda _: search, rivals)).result
    for (special, _), start in zip(special_cases, rivals, strict=True):
        best = _at_least(best, special, start, specification, prepared)
    return best


def _at_least(
    best: FitResult,
    special: FitResult,
    start: Parameters,
    specification: Specification,
    prepared: PreparedData,
) -> FitResult:
    """Improve on `best` if it is less likely than a special case.

    The search ranks by the objective, and the priors may favour a slightly less likely model. So
    climb from the special case, and failing that stay at it, unless that would hide that this
    family degenerates.
    """
    starts = [Resumed(start, special.peak, renumbers=True, repairs=False)]
    if not best.degeneracy:
        starts.append(Unmoved(start, special.peak, special.converged, renumbers=True))
    slack = prepared.problem(specification).tol * prepared.summary.total_weight
    for attempt in starts:
        if _standing(best) >= _standing(special, slack):
            break
        solution = solve(specification, prepared, attempt)
        if solution.run.is_sound:
            best = max(best, solution.result, key=_standing)
    return best


def _standing(result: FitResult, slack: float = 0.0) -> tuple[bool, float]:
    return result.degeneracy is None, result.totals.fair_log_likelihood - slack
