"""n_components="auto": fit one number of components after another, and choose among them."""

import math
from itertools import count

import attrs
import numpy as np

from ghfamily.common import Array, ProgressBar
from ghfamily.data.memory import check_memory
from ghfamily.em.result import FitResult
from ghfamily.fitting.group_score import group_score
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.solving import solve
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.starts import Searched
from ghfamily.fitting.tried import Tried
from ghfamily.search.search import Search

_BEYOND_PEAK = 2  # fits that follow the best one, before it counts as a peak
# While the evidence rises, so many are tried. Few components overlap on many evenly spaced groups,
# so that the group score falls before it rises.
_ALWAYS_TRIED = 16


def choose(
    prepared: PreparedData, specification: Specification, rng: np.random.Generator
) -> tuple[FitResult, tuple[Tried, ...]]:
    """The fit with the highest group score, and a record of all that were tried."""
    summary, fits, search = prepared.summary, list[FitResult | str](), None
    with ProgressBar(
        desc="numbers of components", unit=" fits", disable=not specification.verbose
    ) as bar:
        for G in count(1):
            fit, search = _fit(prepared, specification, G, rng, search)
            fits.append(fit)
            bar.update()
            log_likelihood, evidence, scores = np.array([_figures(fit) for fit in fits]).T
            if len(summary.sample) == G or _has_ended(evidence, scores):
                break
    order = np.argsort(-scores, kind="stable")  # NaN comes last
    ranks, drops = order.argsort() + 1, _drops(log_likelihood)
    columns = zip(ranks.tolist(), evidence.tolist(), drops.tolist(), scores.tolist(), strict=True)
    tried = tuple(Tried(G, *row, _reason(fits[G - 1])) for G, row in enumerate(columns, 1))
    chosen = fits[order[0]]
    assert isinstance(chosen, FitResult)  # as one component is, or `_fit` has raised its error
    return chosen, tried


def _fit(
    prepared: PreparedData,
    specification: Specification,
    G: int,
    rng: np.random.Generator,
    fewer: Search | None,
) -> tuple[FitResult | str, Search | None]:
    """The fit, or why there is none, and its search. That one component fails is an error."""
    specification = attrs.evolve(specification.sized(G), verbose=False)
    try:
        problem = prepared.problem(specification)
        if problem.structure.is_dense:
            check_memory(G, problem.summary.centre.size)
        search = specification.search(problem, rng, fewer).detached()
        result, run = solve(specification, prepared, Searched(lambda _: search))
    except ValueError as error:
        if G == 1:
            raise
        return f"failed: {error}", None
    if run.is_sound and result.n_shapeless:
        return "too few rows for so many groups", search  # a given G is fitted all the same
    return result, search


def _reason(fit: FitResult | str) -> str | None:
    if isinstance(fit, str):
        return fit
    return fit.degeneracy and f"degenerate: {fit.degeneracy}"


def _figures(fit: FitResult | str) -> tuple[float, float, float]:
    """The log-likelihood, the log evidence and the group score, or NaN if the fit is unusable."""
    if isinstance(fit, str) or fit.degeneracy or fit.evidence is None:
        return math.nan, math.nan, math.nan
    return fit.totals.fair_log_likelihood, fit.evidence, group_score(fit)


def _has_ended(evidence: Array, scores: Array) -> bool:
    """Whether the evidence has peaked, or else the group score in the last half of many fits."""
    G = evidence.size
    if G <= 1 + _BEYOND_PEAK:  # one group is given one more chance to be beaten
        return False
    return _has_peaked(evidence) or (G >= _ALWAYS_TRIED and _has_peaked(scores[G // 2 :]))


def _has_peaked(values: Array) -> bool:
    return int(np.nan_to_num(values, nan=-np.inf).argmax()) < values.size - _BEYOND_PEAK


def _drops(log_likelihood: Array) -> Array:
    """The gain from each component over that from the next, or NaN unless both gain."""
    gains = np.diff(log_likelihood, prepend=np.nan, append=np.nan)
    gains = np.where(gains > 0, gains, np.nan)
    return gains[:-1] / gains[1:]
