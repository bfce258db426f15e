"""Covariates as users give them: numbers, text or categories."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ghfamily.common import Array
from ghfamily.data.arrays import Frame, is_dask, is_null, to_floats, unwrap
from ghfamily.data.categories import distinct_cells, level_key
from ghfamily.data.columns import Names, describe_columns, positions, to_names
from ghfamily.data.inputs import to_matrix
from ghfamily.data.summary import LARGEST_VALUE
from ghfamily.messages import Message, RowNumbers

T = TypeVar("T")


class Table(NamedTuple):
    """The columns of X, each (n,). `orders` is as in `Frame.categories`."""

    columns: list[Array]
    names: Names
    orders: dict[int, list[str]]
    first_row: int = 0  # where it begins, if it is a piece of X

    @classmethod
    def of(cls, X: Any) -> "Table":
        """Convert X. A frame may have text, and anything else must be numbers."""
        given = unwrap(X, "X")
        if is_dask(given.values):
            raise ValueError("X must be in memory here; compute() the Dask collection")
        if not isinstance(given.values, Frame) or 0 in given.values.shape:
            matrix = to_matrix(X)
            return cls(list(matrix.values.T), matrix.columns, {})
        columns = [given.values.column(j) for j in range(given.values.shape[1])]
        return cls(columns, to_names(given.labels, "X"), given.values.categories())

    @classmethod
    def of_one_row(cls, x: Any, known: Names) -> "Table":
        """The table of one row, given as a sequence, a Series, a dictionary or a table."""
        if hasattr(x, "keys") and np.ndim(x) < 2:
            row = dict(x)
            names = to_names(row, "x")
            names = known if known and names and set(known) <= set(names) else names
            cells = [row[name] for name in names] if names else list(row.values())
        elif len(np.shape(x)) < 2:
            names, cells = known, np.atleast_1d(np.array(x, object)).tolist()
            names = names if names and len(names) == len(cells) else None
        elif np.shape(x)[0] == 1:
            return cls.of(x)
        else:
            raise ValueError(f"x must be one row of X, got shape {np.shape(x)}")
        return cls([np.array([cell], object) for cell in cells], names, {})

    def describe(self, j: int) -> str:
        """How messages refer to a column."""
        return describe_columns(self.names, len(self.columns))[j]

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    @property
    def n_columns(self) -> int:
        """The number of columns, used or not."""
        return len(self.columns)

    def map(self, function: "Callable[[Table, Array], T]", weights: Array) -> list[T]:
        """A function of each piece of the table and its rows' weights. In memory there is one."""
        return [function(self, weights)]

    def map_rows(
        self, function: "Callable[[Table, Array], Array]", weights: Array, like: Array
    ) -> Array:
        """Apply a function that has a result for each row. `like` is an empty such result."""
        return function(self, weights)

    def is_categorical(self, j: int) -> bool:
        """Whether a column has text, or is stored as categories."""
        column = self.columns[j]
        is_text = column.dtype.kind in "OU" and any(isinstance(cell, str) for cell in column)
        return is_text or j in self.orders

    def seen_levels(self, j: int, is_used: Array) -> set[str]:
        """The levels that the used rows have in a categorical column."""
        spellings, which = self._spellings(j)
        return {spellings[k] for k in np.unique(which[is_used]).tolist()}

    def coded(self, j: int, levels: list[str] | None, is_used: Array | bool) -> Array:
        """Column j as numbers, or as the positions of its cells among the `levels`, shape (n,)."""
        if levels is None:
            if self.columns[j].dtype.kind in "mM":
                raise ValueError(f"{self.describe(j)} of X holds times; convert them to numbers")
            values = to_floats(self.columns[j], f"{self.describe(j)} of X")
            self._refuse(j, ~(np.abs(values) <= LARGEST_VALUE), "is missing (NaN) or infinite")
            return values
        # A cell is the level that is spelt as it is, or else the one of its value: 1.0 is 1.
        spellings, which = self._spellings(j)
        by_value = {level_key(level.strip()): k for k, level in enumerate(levels)}
        exact = {level: k for k, level in enumerate(levels)}
        known = [exact.get(own, by_value.get(level_key(own.strip()), -1)) for own in spellings]
        codes = np.array(known)[which]
        if (is_new := (codes < 0) & is_used).any():
            shown = ", ".join(map(repr, levels[:10])) + ", ..." * (len(levels) > 10)
            level = spellings[which[is_new.argmax()]]
            self._refuse(j, is_new, f"has the level {level!r}, and the fit saw only {shown}")
        return codes.clip(0).astype(float)

    def _spellings(self, j: int) -> tuple[list[str], Array]:
        """A column's distinct cells as text, and each row's position among them."""
        cells, which = distinct_cells(self.columns[j])
        self._refuse(j, np.array(list(map(is_null, cells)))[which], "is missing (NaN)")
        return [str(own.item() if isinstance(own, np.generic) else own) for own in cells], which

    def _refuse(self, j: int, is_wrong: Array, complaint: str) -> None:
        if is_wrong.any():
            row = RowNumbers([self.first_row + int(is_wrong.argmax())], "X")
            cause = "in row ", row, f", the covariate in {self.describe(j)} {complaint}"
            raise ValueError(Message(cause))


def chosen_columns(names: Names, p: int, wanted: Any, argument: str) -> list[int]:
    """The positions among p columns of "all", None, or some names or positions."""
    if wanted is None or (isinstance(wanted, str) and wanted == "all"):
        return [] if wanted is None else list(range(p))
    chosen = []
    for item in np.atleast_1d(np.array(wanted, object)):
        if isinstance(item, str):
            chosen += positions([item], names, argument, owner="X")
        elif isinstance(item, int | np.integer) and not isinstance(item, bool) and -p <= item < p:
            chosen.append(int(item) % p)
        else:
            raise ValueError(f"{argument} must name columns of X, which has {p}; got {item!r}")
    return list(dict.fromkeys(chosen))
