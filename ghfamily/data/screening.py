"""What a model does not read: outlying values, and columns that the others determine."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy.linalg import solve_triangular

from ghfamily.common import Array
from ghfamily.data.columns import Names
from ghfamily.data.rows import CENSORED, Rows, covariates_among, without_other_cells
from ghfamily.data.summary import SAMPLE_ROWS, DataSummary
from ghfamily.messages import Argument, Message, RowNumbers

MINORITY, FEW = (
    0.075,
    5,
)  # the most of a column's rows, and of its distinct values, that are outlying
FAR, OUTLYING = 8.0, 20.0  # times as far out as the other values: what is reported, and set aside
_LOG_ODDS = 8.0  # against a gap this wide in any column, if its tail went on as it began
THINNEST = 1e-11  # of a variance given the other columns, against its own: above rounding error


@attrs.frozen(eq=False)
class Screen:
    """Exact cells outside `limits` (2, p) are read as missing, and only `kept` columns are read.

    `relation` (p, 1 + kept) gives every column from 1 and the kept ones. If only constant columns
    are left out, it may be just its first column. With `drops_rows`, such a cell takes its row.
    """

    limits: Array | None = None
    kept: Array | None = None
    relation: Array | None = None
    drops_rows: bool = False

    def __bool__(self) -> bool:
        return self.limits is not None or self.kept is not None

    def __call__(self, rows: Rows) -> Rows:
        values, auxiliary = rows.values, rows.auxiliary
        if self.limits is not None:
            exact = rows.exact().values
            outlying = (exact < self.limits[0]) | (exact > self.limits[1])
            if self.drops_rows:
                outlying = outlying.any(axis=1)[:, None]
                auxiliary = without_other_cells(auxiliary, outlying)
            values = np.where(outlying, np.nan, values)
        if self.kept is not None:
            values = values[:, self.kept]
            if CENSORED in auxiliary:
                auxiliary = {**auxiliary, CENSORED: auxiliary[CENSORED][:, self.kept]}
        return attrs.evolve(rows, values=values, auxiliary=auxiliary)

    def names_read(self, names: Names) -> Names:
        """The names of the kept columns, from those of all."""
        return names if names is None or self.kept is None else tuple(names[j] for j in self.kept)

    def spread_out(self, differences: Array) -> Array:
        """Differences between rows, from the kept columns (n, kept) to all of them (n, p)."""
        assert self.relation is not None
        if self.relation.shape[1] > 1:
            return differences @ self.relation[:, 1:].T
        whole = np.zeros((len(differences), len(self.relation)))
        whole[:, self.kept] = differences
        return whole

    def restore(self, values: Array) -> Array:
        """Rows, from the kept columns to all of them."""
        return values if self.relation is None else self.spread_out(values) + self.relation[:, 0]


def find_limits(
    summary: DataSummary, names: Sequence[str], table: str
) -> tuple[Array | None, list[str]]:
    """The limits beyond which values are outlying, if any are, and what to say of `table`."""
    unlimited, notes = np.outer([-np.inf, np.inf], np.ones(len(names))), {}
    limits = unlimited.copy()
    is_far = np.abs(summary.extent - summary.centre) > (FAR - 1) * summary.spread
    for j, end in np.argwhere(is_far.T).tolist():
        for limit, ratio, gap in _gaps(summary, j, end):
            tried = unlimited.copy()
            tried[end, j] = limit
            cells, far = summary.outside(tried)
            share = far.weights_or_ones().sum() / summary.total_weight
            if not 0 < share <= MINORITY or summary.is_most_of_a_class(far):
                continue
            if _is_explained(summary, j, far):
                continue
            seen = np.unique(far.values)
            shown = ", ".join(f"{value:g}" for value in seen[:: max(seen.size - 1, 1)])
            rows = RowNumbers(cells[:, 0].tolist(), table)
            cause = "in row(s) ", rows, f", {names[j]} has values far from all others ({shown})"
            is_group = seen.size > FEW or (seen.size > 2 and np.ptp(seen) < gap / FAR)
            if ratio > OUTLYING and not is_group:
                limits[end, j] = limit
                remedy = "They are taken to be missing, unless ", Argument("screen", False)
                notes[j, end] = Message(cause, remedy, ". ")
                break
            advice = "They are fitted; if they are errors or fill values, use NaN"
            notes[j, end] = Message(cause, [advice], ". ")
    return limits if np.isfinite(limits).any() else None, list(notes.values())


def _is_explained(summary: DataSummary, j: int, far: Rows) -> bool:
    """Whether covariates account for most of the `far` values of column j.

    They do if a regression on all other rows predicts them to within half of their distance.
    """
    sample, centre = summary.sample.exact(), summary.centre[j]
    distances = far.values[:, 0] - centre
    usual = sample[np.abs(sample.values[:, j] - centre) < np.abs(distances).min()]
    rows = Rows.join([attrs.evolve(usual, values=usual.values[:, [j]]), far])
    design = np.hstack([np.ones((len(rows), 1)), *covariates_among(rows.auxiliary)])
    weighted = design.T * rows.weights_or_ones()
    inverse = np.linalg.pinv(weighted @ design, hermitian=True)
    own = design[len(usual) :]
    residuals = distances - own @ inverse @ weighted @ (rows.values[:, 0] - centre)
    leverage = np.minimum(far.weights_or_ones(), summary.unit) * np.vecdot(own @ inverse, own)
    # Left out, a row has its residual over 1 - its leverage. A level's only row has no prediction.
    is_predicted = np.abs(residuals) < (1 - leverage - 1e-9) * np.abs(distances) / 2
    return bool(is_predicted.mean() > 0.5)


def _gaps(summary: DataSummary, j: int, end: int) -> Iterator[tuple[float, float, float]]:
    """Each unlikely gap in a tail of column j, from inside: a limit in it, its ratio and width."""
    side, centre, spread = 2 * end - 1, summary.centre[j], summary.spread[j]
    own = summary.levels.of_column(j)
    values = np.r_[summary.levels.values[own], summary.extent[end, j], centre]
    distances, first = np.unique((side * (values - centre)).clip(0), return_index=True)
    copies = np.where(summary.levels.copies[own], summary.levels.copies[own], summary.unit)
    copies = np.r_[copies / np.median(copies), 1, 1][first]
    ratios = (distances[1:] + spread) / (distances[:-1] + spread)
    odds = _LOG_ODDS + np.log(summary.centre.size * max(summary.n_usable / SAMPLE_ROWS, 1))
    for k in np.flatnonzero(ratios > FAR).tolist():
        top = distances[max(k - min(20, 2 + k // 5), 1) : k + 1]
        # Hill's index, with one more observation of ½. Every copy has to cross the gap.
        index = (np.log(top / top[:1]).sum() + 0.5) / max(top.size, 1) / max(copies[k + 1], 1)
        if ratios[k] > (needed := max(FAR, np.exp(odds * index))):
            limit = centre + side * (needed * (distances[k] + spread) - spread)
            yield limit, ratios[k], distances[k + 1] - distances[k]


def find_redundant(summary: DataSummary, candidates: Array, collinear: bool) -> tuple[Array, Array]:
    """The columns to keep, and the matrix (p, 1 + kept) that gives all from 1 and those.

    Of the `candidates` (p,), a column goes if it is constant, or, if that is looked for,
    `collinear`: linear in those before it.
    """
    redundant = candidates & summary.is_constant
    if not collinear:
        return np.flatnonzero(~redundant), np.where(redundant, summary.extent[0], 0)[:, None]
    values = summary.sample.exact().values[:, ~redundant]
    values = values[~np.isnan(values).any(axis=1)]
    values, varying = values[:: 1 + len(values) // 4000], np.flatnonzero(~redundant)
    mean, slopes = summary.extent[0].copy(), np.eye(redundant.size)
    if len(values) > varying.size + 1:
        mean[varying] = values.mean(axis=0)
        centred = values - mean[varying]
        triangle, lengths = np.linalg.qr(centred).R, np.linalg.norm(centred, axis=0)
        for j in range(varying.size):
            before = np.flatnonzero(~redundant[varying[:j]])
            own = triangle if before.size == j else np.linalg.qr(triangle[:, [*before, j]]).R
            k = before.size
            if candidates[varying[j]] and abs(own[k, k]) < THINNEST**0.5 * lengths[j]:
                redundant[varying[j]] = True
                slopes[varying[j], varying[before]] = solve_triangular(own[:k, :k], own[:k, k])
    kept = np.flatnonzero(~redundant)
    return kept, np.c_[mean - slopes[:, kept] @ mean[kept], slopes[:, kept]]
