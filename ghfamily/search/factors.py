"""How many factors: as many as raise the likelihood of rows that the fit has not seen.

BIC will not do. With fewer rows than columns it always prefers one factor more.
"""

import math
from functools import cache, partial

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.data.rows import Block
from ghfamily.data.summary import DataSummary
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.rowwise import memberships
from ghfamily.em.problem import Problem
from ghfamily.messages import Argument, Message
from ghfamily.search import settings
from ghfamily.search.sample import SearchSample, on_sample


def first_factors(structure: Structure, summary: DataSummary, n_components: int) -> int:
    """The number that was asked for, if the data allow it, or else the first to try."""
    q, p, n = structure.n_factors, summary.centre.size, len(summary.sample)
    if p < 2:
        raise ValueError("factors need at least 2 columns that vary, and X has n_features=1")
    if q is None:
        return min(settings.FIRST_FACTORS, most_factors(p, n / n_components))
    if q >= p or q > max(n - n_components - 1, 1):
        cause = (
            Argument("n_factors", q),
            f" is too many for {p} varying columns and {n} distinct rows",
        )
        remedy = "it must be less than the columns, and than the rows less the components"
        raise ValueError(Message(cause, [remedy], ": "))
    return q


def most_factors(p: int, rows: float) -> int:
    """Ledermann's bound, beyond which Λ is not identified, or what so many rows leave room for."""
    identified = (2 * p + 1 - math.sqrt(8 * p + 1)) / 2
    return int(max(min(identified, rows * settings.FACTORS_PER_ROW, settings.MOST_FACTORS), 1))


def choose_factors(sample: SearchSample, problem: Problem, labels: Array) -> int:
    """For the clusters `labels` of the sample's rows: double or halve, then bisect."""
    if not problem.chooses_factors:
        return problem.structure.n_factors or 0
    folds = _folds(labels, problem.summary.centre.size, sample.rng)
    weights = sample.partitioner.weights
    rows = len(labels) / (problem.n_components if problem.structure.has_own_loadings else 1)
    most = most_factors(problem.summary.centre.size, rows)
    tested = np.concatenate([weights[fold] for fold in folds])

    @cache
    def held_out(q: int) -> Array:
        resized = problem.resized(problem.n_components, q)
        return np.concatenate([_held_out(sample, resized, labels, fold) for fold in folds])

    def is_better(more: int, fewer: int) -> bool:
        """By more than the standard error of the difference."""
        if not np.isfinite(held_out(more).sum() + held_out(fewer).sum()):
            return bool(np.isfinite(held_out(more).sum()))
        gains = held_out(more) - held_out(fewer)
        mean = np.average(gains, weights=tested)
        return bool(mean * tested.sum() > np.linalg.norm((gains - mean) * tested))

    if most == 1 or not tested.size:
        return 1
    best = min(problem.structure.n_factors or 1, most)
    while best < most and is_better(min(2 * best, most), best):
        best = min(2 * best, most)
    if best == most > settings.EXACT_FACTORS:
        return best  # it was still rising
    while best > 1 and not is_better(best, best // 2):
        best //= 2
    below, above = best // 2, min(2 * best, most + 1)
    while max(best - below, above - best) > max(best // settings.EXACT_FACTORS, 1):
        if best - below >= above - best:
            trial = (below + best) // 2
            below, best, above = (
                (trial, best, above) if is_better(best, trial) else (below, trial, best)
            )
        else:
            trial = (best + above) // 2
            below, best, above = (
                (best, trial, above) if is_better(trial, best) else (below, best, trial)
            )
    return best


def _folds(labels: Array, p: int, rng: np.random.Generator) -> list[Array]:
    """Masks of rows to hold out, evenly from each cluster, which all keep a row."""
    order = np.lexsort([rng.random(labels.size), labels])
    fold = np.empty(labels.size, int)
    fold[order] = np.arange(labels.size) % settings.FOLDS
    fold[np.unique(labels, return_index=True)[1]] = -1
    wanted = max(settings.HELD_OUT_ROWS, settings.HELD_OUT_CELLS / p)
    count = math.ceil(wanted * settings.FOLDS / labels.size)
    return [fold == k for k in range(min(count, settings.FOLDS))]


def _held_out(sample: SearchSample, problem: Problem, labels: Array, fold: Array) -> Array:
    """The log density of the rows of a fold, under a short fit to the others."""
    rest = sample.on_rows(sample.rows[~fold])
    local = on_sample(problem, rest.rows).replace(
        tol=settings.FOLD_TOL * problem.summary.centre.size
    )
    for run in rest.runs(local, rest.starts(local, [labels[~fold]])):
        evaluator = Evaluator(run.advance(settings.FOLD_ITERATIONS).state.parameters)
        data = attrs.evolve(sample.data, rows=sample.rows[fold]).with_blocking(prepare=None)
        return data.map_rows(partial(_log_density, evaluator, problem.allowed), np.empty(0))
    return np.full(fold.sum(), -np.inf)


def _log_density(evaluator: Evaluator, allowed: Array | None, block: Block) -> Array:
    return memberships(evaluator, block, allowed)[0]
