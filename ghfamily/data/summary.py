"""A summary of the data: one pass for totals and extremes, and a sample for all else."""

from functools import cached_property, partial
from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.covariates import Covariates, stored
from ghfamily.data.dataset import Dataset
from ghfamily.data.levels import Levels
from ghfamily.data.rows import CENSORED, OTHER_COLUMNS, OUTCOMES, Rows, has_observed_cell

SAMPLE_ROWS = 20_000
LARGEST_VALUE = 1e150  # squares must not overflow


class Scan(NamedTuple):
    """One piece's totals. A row is usable if it has weight and an observed cell."""

    n_rows: int
    n_usable: int
    n_incomplete: int
    n_censored: int  # of the usable rows, as `n_incomplete` is
    total_weight: float
    extent: Array  # (2, p): the least and the greatest value in each column, or NaN
    bad_cell: tuple[int, int] | None
    bad_weight: int | None


def usable(rows: Rows) -> Array:
    """Mask of the rows that say something about the parameters."""
    mask = has_observed_cell(rows.values, rows.auxiliary)
    return mask if rows.weights is None else mask & (rows.weights > 0)


def scan_piece(rows: Rows) -> Scan:
    """Totals, extremes and the first invalid entries."""
    values, weights = np.ascontiguousarray(rows.values.T, float), rows.weights_or_ones()
    bad_cell = bad_weight = None
    if (huge := np.abs(values) > LARGEST_VALUE).any():
        row = int(huge.any(axis=0).argmax())
        bad_cell = row, int(huge[:, row].argmax())
    if (invalid := ~((weights >= 0) & (weights < np.inf))).any():
        bad_weight = int(invalid.argmax())
    mask = usable(rows)
    kept = values if mask.all() else values[:, mask]
    extent = np.array([f.reduce(kept, axis=1, initial=np.nan) for f in (np.fmin, np.fmax)])
    n_incomplete = int(np.isnan(kept).any(axis=0).sum())
    total = 0.0 if bad_weight is not None else float(weights[mask].sum())
    n_censored = int(rows.sides()[mask].any(axis=1).sum()) if CENSORED in rows.auxiliary else 0
    return Scan(
        len(rows), kept.shape[1], n_incomplete, n_censored, total, extent, bad_cell, bad_weight
    )


@attrs.frozen(eq=False, slots=False)  # so that what is cached travels to other processes
class DataSummary:
    """What is known about the data before any model is fitted."""

    data: Dataset
    scans: list[Scan]

    @classmethod
    def of(cls, data: Dataset) -> "DataSummary":
        """Pass over the data once."""
        return cls(data, list(data.map_pieces(scan_piece)))

    @cached_property
    def n_usable(self) -> int:
        return sum(scan.n_usable for scan in self.scans)

    @cached_property
    def n_incomplete(self) -> int:
        return sum(scan.n_incomplete for scan in self.scans)

    @cached_property
    def n_censored(self) -> int:
        return sum(scan.n_censored for scan in self.scans)

    @cached_property
    def censored_shares(self) -> Array:
        """The shares (2, p) of each column's cells that are censored below and above."""
        sides, weights = self.sample.sides(), self.sample.weights_or_ones()
        totals = (weights @ ~np.isnan(self.sample.values)).clip(1e-300)
        return np.array([weights @ (sides == side) for side in (-1, 1)]) / totals

    @cached_property
    def total_weight(self) -> float:
        return sum(scan.total_weight for scan in self.scans)

    @cached_property
    def extent(self) -> Array:
        corners = np.concatenate([scan.extent for scan in self.scans])
        return np.array([np.fmin.reduce(corners), np.fmax.reduce(corners)])

    @property
    def is_constant(self) -> Array:
        """Mask (p,) of the columns with one value, which is no limit."""
        has_limits = self.censored_shares.any(axis=0) if self.n_censored else False
        return (np.ptp(self.extent, axis=0) == 0) & np.logical_not(has_limits)

    @cached_property
    def n_other_columns(self) -> int:
        """The columns that the model describes beside the continuous ones."""
        others = self.sample.auxiliary.get(OTHER_COLUMNS)
        return 0 if others is None else others.shape[1]

    @property
    def is_exhaustive(self) -> bool:
        """Whether `sample` holds every usable row."""
        return self.n_usable <= SAMPLE_ROWS

    @cached_property
    def sample(self) -> Rows:
        """The distinct rows of `drawn`, sorted, each with the summed weight of its copies."""
        return merge_ties(self.drawn)

    @cached_property
    def drawn(self) -> Rows:
        """Some usable rows. The seed is fixed so that the objective depends on the data alone."""
        return self.draw(SAMPLE_ROWS, np.random.default_rng(0))

    def draw(self, size: int, rng: np.random.Generator) -> Rows:
        """At most `size` usable rows, uniformly. The draw does not depend on the pieces."""
        n = self.n_usable
        ranks = np.arange(n) if n <= size else np.sort(rng.choice(n, size, replace=False))
        starts = np.cumsum([0] + [scan.n_usable for scan in self.scans])
        parts = np.split(ranks, np.searchsorted(ranks, starts[1:-1]))
        local = [part - start for part, start in zip(parts, starts, strict=False)]
        return Rows.join(list(self.data.map_pieces(_take_usable, local)))

    def examples(self, per_class: int) -> Rows:
        """Some labelled rows of every class, however few there are in all."""
        pick = partial(_first_of_each_class, per_class)
        return pick(Rows.join(list(self.data.map_pieces(pick))))

    def outside(self, limits: Array | None) -> tuple[Array, Rows]:
        """The places (k, 2) of the exact cells outside the limits (2, p), and their rows.

        The rows have only the columns with limits. Those without weight are left out.
        """
        if limits is None:
            return np.empty((0, 2), int), Rows(np.empty((0, 0)))
        starts = np.cumsum([0] + [scan.n_rows for scan in self.scans[:-1]]).tolist()
        cells, parts = zip(*self.data.map_pieces(partial(_outside, limits), starts), strict=True)
        return np.concatenate(cells), Rows.join(list(parts))

    def is_most_of_a_class(self, rows: Rows) -> bool:
        """Whether these are more than half of the rows that have some label."""
        if rows.labels is None:
            return False
        known, counts = np.unique(rows.labels[rows.labels >= 0], return_counts=True)
        sizes = sum(self.data.map_pieces(partial(_class_sizes, known)))
        return bool((2 * counts > sizes).any())

    @cached_property
    def unit(self) -> float:
        """The weight of one observation: at most 1, and at least that of a mean distinct row.

        Within those it is the total over Kish's effective n, or many light rows would make each
        of a few heavy ones count as many.
        """
        weights = self.drawn.weights_or_ones()
        effective = np.average(weights, weights=weights / weights.max())
        return min(1.0, float(max(effective, self.sample.weights_or_ones().mean())))

    @cached_property
    def observed_pairs(self) -> float:
        """The share of the pairs of cells in a row that are observed, as covariances need them."""
        if not (self.n_incomplete or self.n_censored):
            return 1.0
        values = self.sample.exact().values
        observed, p = (~np.isnan(values)).sum(axis=1), values.shape[1]
        return float(np.average((observed / p) ** 2, weights=self.sample.weights_or_ones()))

    @cached_property
    def levels(self) -> Levels:
        """The distinct values of the sample. A limit is one, but its cells are no copies of it."""
        values, weights = self.sample.values, self.sample.weights_or_ones()[:, None]
        if self.n_censored:
            weights = weights * (self.sample.sides() == 0)
        # Where the sample has just one value, it may have missed the rest.
        varies = np.fmin.reduce(values) < np.fmax.reduce(values)
        if varies.all():
            return Levels.of(values, weights)
        values = np.r_[values, np.where(varies, np.nan, self.extent)]
        return Levels.of(values, np.pad(weights, [(0, 2), (0, 0)]))

    @cached_property
    def centre(self) -> Array:
        """A robust centre of each column: the median of its distinct values."""
        values, starts, sizes = self.levels.values, self.levels.starts[:-1], self.levels.sizes
        return (values[starts + (sizes - 1) // 2] + values[starts + sizes // 2]) / 2

    @cached_property
    def spread(self) -> Array:
        """How far from the centre nine in ten of a column's distinct values lie."""
        levels = self.levels
        distances = levels.sorted(np.abs(levels.values - self.centre[levels.columns]))
        spread = distances[np.arange(len(distances)), (0.9 * (levels.sizes - 1)).astype(int)]
        return np.where(spread > 0, spread, np.maximum(np.ptp(self.extent, axis=0), 1.0))

    @cached_property
    def steps(self) -> Array:
        """For each of the `levels` that is tied, a typical gap between the values around it."""
        steps, (tied,) = (
            np.zeros(self.levels.values.size),
            np.nonzero(self.levels.copies > 1.999 * self.unit),
        )
        steps[tied] = self.levels.typical_gaps(tied)
        return steps

    @cached_property
    def modal_shares(self) -> Array:
        """The share of the rows that have each column's most frequent value, shape (p,)."""
        levels = self.levels
        return levels.reduce(np.maximum, levels.copies) / levels.reduce(np.add, levels.copies).clip(
            1e-300
        )

    @cached_property
    def longest_rows(self) -> dict[str, float]:
        """The greatest length of any row in each array of covariates."""
        pieces = list(self.data.map_pieces(_longest_rows))
        return {name: max(piece[name] for piece in pieces) for name in pieces[0]}

    def standardize(self, values: Array) -> Array:
        """Centre and scale robustly, and pull far values in so that none dominates."""
        return np.clip((values - self.centre) / self.spread, -6, 6)


def _longest_rows(rows: Rows) -> dict[str, float]:
    return {
        name: float(Covariates.of(own).squared_lengths().max(initial=0) ** 0.5)
        for name, own in rows.auxiliary.items()
        if name not in OUTCOMES
    }


def _take_usable(rows: Rows, ranks: Array) -> Rows:
    return rows[np.flatnonzero(usable(rows))[ranks]]


def _outside(limits: Array, rows: Rows, start: int) -> tuple[Array, Rows]:
    rows, (columns,) = rows.exact(), np.nonzero(np.isfinite(limits).any(axis=0))
    values, (low, high) = rows.values[:, columns], limits[:, columns]
    i, j = np.nonzero(((values < low) | (values > high)) & (rows.weights_or_ones() > 0)[:, None])
    return np.c_[start + i, columns[j]], attrs.evolve(rows, values=values)[np.unique(i)]


def _class_sizes(classes: Array, rows: Rows) -> Array:
    assert rows.labels is not None
    return (rows.labels[usable(rows)] == classes[:, None]).sum(axis=1)


def _first_of_each_class(count: int, rows: Rows) -> Rows:
    assert rows.labels is not None
    labels = np.where(usable(rows), rows.labels, -1)
    firsts = [np.flatnonzero(labels == k)[:count] for k in np.unique(labels[labels >= 0])]
    return rows[np.concatenate([np.empty(0, int), *firsts])]


def merge_ties(rows: Rows) -> Rows:
    """Sort the rows and merge copies, so that neither order nor repetition can matter."""
    keys = rows.values
    for more in (rows.labels, *map(stored, rows.auxiliary.values())):
        keys = keys if more is None else np.column_stack([keys, more])
    keys = np.where(np.isnan(keys), np.inf, keys)
    order = np.argsort(keys[:, 0])
    is_new = np.r_[True, keys[order[1:], 0] != keys[order[:-1], 0]]
    if is_new.all():
        return rows[order]
    # Only the rows that tie in the first column need the others.
    (places,) = np.nonzero(~(is_new & np.r_[is_new[1:], True]))
    tied = np.sort(order[places])
    order[places] = tied = tied[np.lexsort(keys[tied].T[::-1])]
    is_new[places[1:]] = (keys[tied[1:]] != keys[tied[:-1]]).any(axis=1)
    (first,) = np.nonzero(is_new)
    weights = np.add.reduceat(rows.weights_or_ones()[order], first)
    return attrs.evolve(rows[order[first]], weights=weights)
