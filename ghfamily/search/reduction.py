"""A small problem on principal components, in which to look for the groups of wide rows."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import STRUCTURES
from ghfamily.data.dataset import ArrayData, Blocking
from ghfamily.data.rows import Rows, block_rows
from ghfamily.data.summary import DataSummary
from ghfamily.data.ties import Ties
from ghfamily.em.priors import Priors
from ghfamily.em.problem import Problem
from ghfamily.search import settings
from ghfamily.search.partitions import principal_components


def reduced(problem: Problem, rows: Rows) -> Problem:
    """A pilot with full matrices, on the scores of `rows` in their order."""
    scores, G = _scores(problem, rows), problem.n_components
    blocking, d = Blocking(block_rows(G, scores.shape[1]), maybe_missing=False), scores.shape[1]
    data, full = (
        ArrayData(attrs.evolve(rows.exact(), values=scores), blocking=blocking),
        STRUCTURES["VVV"],
    )
    summary = DataSummary.of(data)
    return problem.replace(
        law=settings.PILOT_LAW,
        symmetric=True,
        tol=settings.PILOT_TOL,
        accelerate=False,
        data=data,
        total_weight=summary.total_weight,
        summary=summary,
        structure=full,
        priors=Priors.of(full, G, d, summary),
        ties=Ties.of(summary, summary.sample),
        reg_covar=np.zeros(d),
        parts=problem.parts.map(lambda part: part.for_scores(summary)),
        chooses_factors=False,
    )


def _scores(problem: Problem, rows: Rows) -> Array:
    """Return the principal components of the rows, in the units of the structure's noise.

    Missing cells count as the column's centre.
    """
    summary, weights = problem.summary, rows.weights_or_ones()
    points = np.nan_to_num(summary.standardize(rows.values))
    points -= np.average(points, axis=0, weights=weights)
    if problem.structure.is_isotropic:
        points *= summary.spread / summary.spread.max()
    else:
        # At unit variance the few values of a nearly constant column would look like a group.
        added = (
            problem.reg_covar / summary.spread**2 + settings.PILOT_BLUR * summary.modal_shares**2
        )
        points /= np.sqrt(np.average(points**2, axis=0, weights=weights) + added)
    affordable = max(len(rows) // settings.ROWS_PER_PRINCIPAL_COMPONENT, 2)
    count = min(settings.PRINCIPAL_COMPONENTS, affordable)
    if points.shape[1] <= count:
        return points
    scores = principal_components(points, weights, count)
    return _above_noise(scores, points, problem.n_components)


def _above_noise(scores: Array, points: Array, least: int) -> Array:
    """Keep the scores whose variance exceeds Marchenko and Pastur's bound for pure noise."""
    (n, p), k, squares = points.shape, scores.shape[1], (scores**2).sum(axis=0)
    noise = (np.vdot(points, points) - squares.sum()) / max((n - k) * (p - k), 1)
    return scores[:, : max((squares > noise * (n**0.5 + p**0.5) ** 2).sum(), least)]
