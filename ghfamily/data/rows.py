"""Cutting rows into blocks that fit the cache and share a number of observed coordinates."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from ghfamily import kernel
from ghfamily.common import Array
from ghfamily.data.covariates import joined

# The columns that the parts of a model read, as an array (n, ·) under the name of each part.
# Covariates that have many levels are `Covariates`, which stand for such an array.
Auxiliary: TypeAlias = Mapping[str, Any]

# The name of the auxiliary columns that the model describes, as it does the continuous ones. They
# may have missing cells. Those of any other part are covariates, which it takes as given.
OTHER_COLUMNS = "other columns"
# The name of the auxiliary columns (n, p) that mark the censored cells among the values: -1 if the
# truth is at most the value, +1 if it is at least the value, and 0 if the value is exact.
CENSORED = "censored"
OUTCOMES = (OTHER_COLUMNS, CENSORED)

UNLABELLED = -1  # the code of a row without a label
# A pattern of missing cells with this many rows gets blocks of its own, and with them a table.
_COMMON_PATTERN = 1000


@attrs.frozen(eq=False)
class Rows:
    """Rows as they are stored: values (n, p) of any real dtype, which are never copied whole.

    `labels` are integers (n,), with `UNLABELLED` for unknown, or responsibilities (n, G).
    """

    values: Array
    weights: Array | None = None
    labels: Array | None = None
    auxiliary: Auxiliary = attrs.field(factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Rows":
        weights, labels = (None if a is None else a[index] for a in (self.weights, self.labels))
        return Rows(self.values[index], weights, labels, take_rows(self.auxiliary, index))

    @classmethod
    def join(cls, parts: "list[Rows]") -> "Rows":
        """Stack the parts. Those without weights count once."""
        labels = [part.labels for part in parts if part.labels is not None]
        if any(CENSORED in part.auxiliary for part in parts):
            parts = [part.with_sides(part.sides()) for part in parts]
        return cls(
            np.concatenate([part.values for part in parts], dtype=float),
            np.concatenate([part.weights_or_ones() for part in parts]),
            np.concatenate(labels) if labels else None,
            {name: joined([part.auxiliary[name] for part in parts]) for name in parts[0].auxiliary},
        )

    def weights_or_ones(self) -> Array:
        """The weights as floats, shape (n,)."""
        return np.ones(len(self)) if self.weights is None else np.asarray(self.weights, float)

    def sides(self) -> Array:
        """The `CENSORED` columns, which are 0 where a value is missing and if there are none."""
        if CENSORED not in self.auxiliary:
            return np.broadcast_to(np.int8(0), self.values.shape)
        return np.where(np.isnan(self.values), np.int8(0), self.auxiliary[CENSORED])

    def with_sides(self, sides: Array) -> "Rows":
        """The same rows with these `CENSORED` columns."""
        return attrs.evolve(self, auxiliary={**self.auxiliary, CENSORED: sides})

    def exact(self) -> "Rows":
        """The same rows, with their censored cells as missing ones."""
        if CENSORED not in self.auxiliary:
            return self
        values = np.where(self.auxiliary[CENSORED], np.nan, self.values)
        auxiliary = {name: own for name, own in self.auxiliary.items() if name != CENSORED}
        return attrs.evolve(self, values=values, auxiliary=auxiliary)


class CensoredCells(NamedTuple):
    """The censored cells of B rows that have equally many. Each array has the shape (B, k)."""

    columns: Array
    sides: Array
    limits: Array


@attrs.frozen(eq=False)
class Block:
    """B rows, each with k cells that are missing or censored. Both are NaN in `values`.

    Attributes
    ----------
    values : (p, B), a view in float32 or float64
    index : where the rows came from
    weights, labels, auxiliary : as in `Rows`
    patterns : (P, k), the missing columns of each pattern; None if k = 0
    pattern : (B,), each row's pattern; None if there is only one
    censored : which of those cells are censored, if any are; then every row has as many
    """

    values: Array
    index: Array
    weights: Array | None = None
    labels: Array | None = None
    patterns: Array | None = None
    pattern: Array | None = None
    auxiliary: Auxiliary = attrs.field(factory=dict, kw_only=True)
    censored: CensoredCells | None = attrs.field(default=None, kw_only=True)

    @property
    def dimension(self) -> int:
        """The number of exact coordinates of a row."""
        return len(self.values) - (0 if self.patterns is None else self.patterns.shape[1])

    @property
    def has_continuous_cells(self) -> bool:
        """Whether the rows say anything of the continuous columns."""
        return self.dimension > 0 or self.censored is not None

    @property
    def key(self) -> tuple[int, ...] | None:
        """The missing columns if all rows share them, else None."""
        if self.pattern is not None:
            return None
        return () if self.patterns is None else tuple(self.patterns[0].tolist())

    def keep(self, mask: Array) -> Self:
        """The block with only the rows in `mask`."""
        if mask.all():
            return self
        names = ("index", "weights", "labels", "pattern")
        kept = {n: getattr(self, n)[mask] for n in names if getattr(self, n) is not None}
        values, auxiliary = (
            np.ascontiguousarray(self.values[:, mask]),
            take_rows(self.auxiliary, mask),
        )
        censored = self.censored and CensoredCells(*(field[mask] for field in self.censored))
        return attrs.evolve(self, values=values, auxiliary=auxiliary, censored=censored, **kept)

    def rows(self) -> Rows:
        """The rows that the block was made from."""
        rows = Rows(self.values.T, self.weights, self.labels, self.auxiliary)
        if self.censored is None:
            return rows
        values, sides = rows.values.copy(), np.zeros(rows.values.shape, np.int8)
        np.put_along_axis(values, self.censored.columns, self.censored.limits, axis=1)
        np.put_along_axis(sides, self.censored.columns, self.censored.sides, axis=1)
        return attrs.evolve(rows, values=values).with_sides(sides)


def take_rows(auxiliary: Auxiliary, index: Any) -> Auxiliary:
    """Some rows of each array."""
    return {name: columns[index] for name, columns in auxiliary.items()}


def covariates_among(auxiliary: Auxiliary) -> list[Any]:
    """The arrays that the model takes as given."""
    return [columns for name, columns in auxiliary.items() if name not in OUTCOMES]


def has_other_cell(auxiliary: Auxiliary) -> Any:
    """Mask of the rows with an observed cell among the `OTHER_COLUMNS`, or else False."""
    return OTHER_COLUMNS in auxiliary and ~np.isnan(auxiliary[OTHER_COLUMNS]).all(axis=1)


def has_observed_cell(values: Array, auxiliary: Auxiliary) -> Array:
    """Mask (n,) of the rows in which the model has something to describe."""
    absent = np.isnan(values)
    if values.shape[1] and not absent.any():
        return np.ones(len(values), bool)
    return ~absent.all(axis=1) | has_other_cell(auxiliary)


def without_other_cells(auxiliary: Auxiliary, where: Array | bool = True) -> Auxiliary:
    """The columns, with the `OTHER_COLUMNS` missing where a mask (n, 1) or (n, k) is true."""
    if OTHER_COLUMNS not in auxiliary:
        return auxiliary
    return {**auxiliary, OTHER_COLUMNS: np.where(where, np.nan, auxiliary[OTHER_COLUMNS])}


def block_rows(n_components: int, n_features: int) -> int:
    """Rows to a block: few enough for the cache, enough to hide Python's overhead."""
    each = n_components * (n_features + 4)
    least = 4_000_000 // each if kernel.routines else 0  # the kernel keeps to the cache by itself
    # Wide rows must not fill the memory.
    fewest = int(np.clip(2_000_000 // max(n_features, 1), 16, 1024))
    return int(np.clip(max(1_200_000 // each, min(least, 5000)), fewest, 32768))


def even_slices(n: int, most: int) -> list[slice]:
    """Cover range(n) with few slices of at most `most`, of nearly equal lengths."""
    count = -(-n // most)
    count += count % 2 * (count > 1)  # so that two threads finish together
    return [slice(a, b) for a, b in pairwise(n * k // max(count, 1) for k in range(count + 1))]


def make_blocks(rows: Rows, size: int, maybe_missing: bool = True) -> Iterator[Block]:
    """Blocks of at most `size` rows that together hold every row once."""
    if CENSORED in rows.auxiliary:
        yield from _blocks_with_censoring(rows, size)
        return

    def block(part: Rows, index: Array, *missing: Array | None) -> Block:
        values = part.values.T
        if values.dtype not in (np.float32, np.float64):
            values = values.astype(float)
        return Block(values, index, part.weights, part.labels, *missing, auxiliary=part.auxiliary)

    absent = np.isnan(rows.values) if maybe_missing else None
    if absent is None or not absent.any():
        for part in even_slices(len(rows), size):
            yield block(rows[part], np.arange(part.start, part.stop))
        return

    packed = np.packbits(absent, axis=1)
    order = np.lexsort(packed.T)
    is_first = np.r_[True, (packed[order[1:]] != packed[order[:-1]]).any(axis=1)]
    masks, which = absent[order[is_first]], np.cumsum(is_first) - 1
    # Rare patterns are pooled by their number of missing cells; a common one stands alone.
    rare = np.bincount(which) < _COMMON_PATTERN
    of_pattern = np.where(rare, -1 - masks.sum(axis=1), np.arange(len(masks)))
    group = of_pattern[which]
    for name in np.unique(of_pattern):
        members = np.flatnonzero(group == name)
        for part in even_slices(members.size, size):
            index, starts = order[members[part]], is_first[members[part]]
            starts[0] = True
            used, pattern = which[members[part][starts]], starts.cumsum() - 1
            columns = np.nonzero(masks[used])[1].reshape(used.size, -1)
            yield block(
                rows[index],
                index,
                columns if columns.size else None,
                pattern if used.size > 1 else None,
            )


def _blocks_with_censoring(rows: Rows, size: int) -> Iterator[Block]:
    """The rows are divided by their number of censored cells, and then as missing cells are."""
    sides, exact = rows.sides(), rows.exact()
    counts = np.count_nonzero(sides, axis=1)
    for k in np.unique(counts).tolist():
        members = np.flatnonzero(counts == k)
        fewer = max(size // max(k, 1), 1)  # a censored cell costs as much as a row
        for block in make_blocks(exact[members], fewer):
            index = members[block.index]
            columns = np.nonzero(sides[index])[1].reshape(index.size, k)
            places = index[:, None], columns
            cells = CensoredCells(columns, sides[places], rows.values[places].astype(float))
            yield attrs.evolve(block, index=index, censored=cells if k else None)


def permitted(allowed: Array, labels: Array) -> Array:
    """The components (n, G) that rows may belong to, from those (K, G) of each class."""
    return allowed[labels.clip(0)] | (labels == UNLABELLED)[:, None]


def informative(block: Block) -> Block:
    """Drop the rows that have no weight, or no observed cell."""
    keep = np.full(block.index.size, block.has_continuous_cells)
    if not block.has_continuous_cells:
        keep |= has_other_cell(block.auxiliary)
    return block.keep(keep if block.weights is None else keep & (block.weights > 0))
