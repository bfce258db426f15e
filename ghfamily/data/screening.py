"""What a model does not read: gross values, and columns that the others determine."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.linalg import solve_triangular

from ghfamily.common import Array
from ghfamily.data.rows import UNLABELLED, Rows
from ghfamily.data.survey import SAMPLE_ROWS, Survey

MINORITY = 0.075  # the largest share of a column that can be gross values
# In multiples of how far out the other values go: what is reported, and what is set aside
# even if it could be a group of tied values, or of distinct ones.
FAR, FAR_IF_TIED, FAR_IF_DISTINCT = 8.0, 20.0, 300.0
_LOG_ODDS = 8.0  # against a gap this wide in a tail as heavy as that of the other values
_EXACT = 1e-6  # a residual this small against its column is the rounding of single precision


@attrs.frozen(eq=False)
class Screen:
    """Cells outside `limits` (2, p) are read as missing, and only the `kept` columns are read.

    `relation` (p, 1 + kept) gives every column from 1 and the kept ones. If only constant columns
    are left out, it may be just its first column.
    """

    limits: Array | None = None
    kept: Array | None = None
    relation: Array | None = None

    def __bool__(self) -> bool:
        return self.limits is not None or self.kept is not None

    def __call__(self, rows: Rows) -> Rows:
        values = rows.values
        if self.limits is not None:
            values = np.where((values < self.limits[0]) | (values > self.limits[1]), np.nan, values)
        return attrs.evolve(rows, values=values if self.kept is None else values[:, self.kept])

    def spread_out(self, differences: Array) -> Array:
        """Differences between rows, from the kept columns (n, kept) to all of them (n, p)."""
        assert self.relation is not None
        if self.relation.shape[1] > 1:
            return differences @ self.relation[:, 1:].T
        found = np.zeros((len(differences), len(self.relation)))
        found[:, self.kept] = differences
        return found

    def restore(self, values: Array) -> Array:
        """Rows, from the kept columns to all of them."""
        return values if self.relation is None else self.spread_out(values) + self.relation[:, 0]


def find_limits(
    survey: Survey, names: Sequence[str], every_column: bool = True
) -> tuple[Array | None, list[str]]:
    """The limits beyond which values are gross, if any are, and what to tell the user.

    Unless `every_column`, those in which four in five rows have one value are not looked at. Among
    thousands, many have only a few other values, and a gap between those by chance.
    """
    limits, notes = np.outer([-np.inf, np.inf], np.ones(len(names))), []
    levels = survey.levels
    centres = levels.quantiles(levels.values, 0.5)
    bulks = levels.quantiles(np.abs(levels.values - centres[levels.columns]), 0.8)
    bulks[(bulks == 0) & (not every_column)] = np.inf
    for j in np.flatnonzero(
        np.abs(survey.extent - centres).max(axis=0) > (FAR - 1) * bulks
    ).tolist():
        name, rows = names[j], attrs.evolve(survey.sample, values=survey.sample.values[:, j])
        rows = rows[~np.isnan(rows.values)]
        values, weights = rows.values, rows.weights_or_ones()
        found = (
            _far_limits(rows, survey, survey.extent[:, j], centres[j], bulks[j])
            if len(rows) > 9
            else None
        )
        if found is None:
            continue
        inner, far = found[0], (values < found[0][0]) | (values > found[0][1])
        extreme = survey.extent[int(survey.extent[1, j] > inner[1]), j]
        seen = np.unique(np.r_[values[far], extreme])
        share = weights[far].sum() / weights.sum()
        is_group = weights[far].sum() > 2.5 * survey.unit and np.ptp(seen) < found[2]
        is_group &= found[1] < (FAR_IF_TIED if seen.size == 1 else FAR_IF_DISTINCT)
        if share > MINORITY or _fills_a_class(rows, far):
            continue
        shown = ", ".join(f"{value:g}" for value in seen[:: max(seen.size - 1, 1)])
        places = _first_rows(survey, j, inner)
        what = f"in row(s) {places} of X, {name} has values far from all others ({shown})"
        if is_group:
            notes.append(f"{what}. They are fitted; if they are errors or fill values, use NaN")
        else:
            limits[:, j] = inner
            notes.append(f"{what}. As outliers or fill values, they are taken to be missing")
    return limits if np.isfinite(limits).any() else None, notes


def _far_limits(
    rows: Rows, survey: Survey, extent: Array, centre: float, bulk: float
) -> tuple[Array, float, float] | None:
    """Limits inside the far values, then the ratio and the width of the gap before them.

    Four in five of the rows lie within `bulk` of their median, `centre`.
    """
    values, weights = rows.values, rows.weights_or_ones()
    odds = _LOG_ODDS + np.log(max(survey.n_usable / SAMPLE_ROWS, 1))
    if (scattered := _scattered(np.abs(values - centre), weights / survey.unit, bulk)) is not None:
        return centre + np.array([-scattered, scattered]), np.inf, 0.0
    limits, gaps = np.array([-np.inf, np.inf]), []
    for end, side in enumerate((-1, 1)):
        distances = side * (np.r_[values, extent[end]] - centre)
        levels, where = np.unique(distances.clip(0) + bulk, return_inverse=True)
        beyond = 1 - np.bincount(where, np.r_[weights, 0]).cumsum() / weights.sum()
        wide = (levels[1:] > FAR * levels[:-1]) & (levels[:-1] > 0) & (beyond[:-1] <= MINORITY)
        for k in np.flatnonzero(wide).tolist():
            top = levels[max(k - min(20, 2 + k // 5), 1) : k + 1] - bulk
            tail_index = np.log(top[1:] / top[0]).mean() if top.size > 1 else 0.0  # Hill's
            ratio, needed = levels[k + 1] / levels[k], max(FAR, np.exp(odds * tail_index))
            if ratio > needed:
                limits[end] = centre + side * (needed * levels[k] - bulk)
                gaps.append((ratio, levels[k + 1] - levels[k]))
                break
    return (limits, *min(gaps)) if gaps else None


def _scattered(distances: Array, weights: Array, bulk: float) -> float | None:
    """A limit, if far values leave no gap but are many more than the inner tail would give."""
    shares = [1 - 3 * MINORITY, 1 - MINORITY]
    inner, edge = np.quantile(distances, shares, weights=weights, method="inverted_cdf")
    far = distances + bulk > FAR * (edge + bulk)
    count, n = weights[far].sum(), weights.sum()
    if (
        not 0 < inner < edge
        or count < max(3, n / 500)
        or np.ptp(distances[far]) < distances[far].min() / 2
    ):
        return None
    # A Pareto tail through the two quantiles, and the Poisson deviance of the count from it.
    log_expected = np.log(MINORITY * n) - np.log(3) * np.log(FAR) / np.log(edge / inner)
    excess = np.log(count) - log_expected
    is_many = excess > np.log(10) and count * (excess - 1) > _LOG_ODDS
    return float(np.sqrt(FAR) * (edge + bulk) - bulk) if is_many else None


def _first_rows(survey: Survey, column: int, limits: Array) -> str:
    def find(rows: Rows, start: int) -> Array:
        values = rows.values[:, column]
        return start + np.flatnonzero((values < limits[0]) | (values > limits[1]))[:6]

    starts = np.cumsum([0] + [scan.n_rows for scan in survey.scans[:-1]]).tolist()
    found = np.concatenate(list(survey.data.map_pieces(find, starts)))
    return ", ".join(map(str, found[:5])) + ", ..." * (found.size > 5)


def _fills_a_class(rows: Rows, far: Array) -> bool:
    if rows.labels is None:
        return False
    return any(far[rows.labels == k].mean() > 0.5 for k in set(rows.labels[far]) - {UNLABELLED})


def find_redundant(survey: Survey, candidates: Array, collinear: bool) -> tuple[Array, Array]:
    """The columns to keep, and the matrix (p, 1 + kept) that gives all from 1 and those.

    Of the `candidates` (p,), a column goes if it is constant, or, if that is looked for,
    `collinear`: linear in those before it.
    """
    redundant = candidates & (np.ptp(survey.extent, axis=0) == 0)
    if not collinear:
        return np.flatnonzero(~redundant), np.where(redundant, survey.extent[0], 0)[:, None]
    values = survey.sample.values[:, ~redundant]
    values = values[~np.isnan(values).any(axis=1)]
    values, varying = values[:: 1 + len(values) // 4000], np.flatnonzero(~redundant)
    mean, slopes = survey.extent[0].copy(), np.eye(redundant.size)
    if len(values) > varying.size + 1:
        mean[varying] = values.mean(axis=0)
        centred = values - mean[varying]
        triangle, lengths = np.linalg.qr(centred).R, np.linalg.norm(centred, axis=0)
        for j in range(varying.size):
            before = np.flatnonzero(~redundant[varying[:j]])
            own = triangle if before.size == j else np.linalg.qr(triangle[:, [*before, j]]).R
            k = before.size
            if candidates[varying[j]] and abs(own[k, k]) < _EXACT * lengths[j]:
                redundant[varying[j]] = True
                slopes[varying[j], varying[before]] = solve_triangular(own[:k, :k], own[:k, k])
    kept = np.flatnonzero(~redundant)
    return kept, np.c_[mean - slopes[:, kept] @ mean[kept], slopes[:, kept]]
