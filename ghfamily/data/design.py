"""Covariates as users give them, coded as numbers, and whitened for fitting."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.arrays import Frame, is_dask, is_null, to_floats, unwrap
from ghfamily.data.columns import Names, describe_columns, positions, to_names
from ghfamily.data.inputs import to_matrix
from ghfamily.data.summary import LARGEST_VALUE

_COLLINEAR = 1e-10  # of a covariate's variance, that the earlier ones leave


class Table(NamedTuple):
    """The columns of X, each (n,). `orders` has the levels of pandas's categorical ones."""

    columns: list[Array]
    names: Names
    orders: dict[int, list[str]]

    @classmethod
    def of(cls, X: Any) -> "Table":
        """A frame may have text. Anything else must be numbers."""
        found = unwrap(X, "X")
        if is_dask(found.values):
            raise ValueError("covariates must be in memory; compute() the Dask collection")
        if not isinstance(found.values, Frame) or 0 in found.values.shape:
            matrix = to_matrix(X)
            return cls(list(matrix.values.T), matrix.columns, {})
        orders = {
            j: list(map(str, kind.categories))
            for j, kind in enumerate(getattr(X, "dtypes", ()))
            if hasattr(X, "iloc") and hasattr(kind, "categories")
        }
        columns = [found.values.column(j) for j in range(found.values.shape[1])]
        return cls(columns, to_names(found.labels, "X"), orders)

    @classmethod
    def of_one_row(cls, x: Any, known: Names) -> "Table":
        """From a sequence, a Series, a dictionary, or a table of one row."""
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

    def chosen(self, wanted: Any, argument: str) -> list[int]:
        """The positions of "all", None, or some names or positions."""
        p = len(self.columns)
        if wanted is None or (isinstance(wanted, str) and wanted == "all"):
            return [] if wanted is None else list(range(p))
        found = []
        for item in np.atleast_1d(np.array(wanted, object)):
            if isinstance(item, str):
                try:
                    found += positions([item], self.names, argument)
                except ValueError as error:
                    raise ValueError(str(error).replace("the model has", "X has")) from None
            elif (
                isinstance(item, int | np.integer) and not isinstance(item, bool) and -p <= item < p
            ):
                found.append(int(item) % p)
            else:
                raise ValueError(f"{argument} must name columns of X, which has {p}; got {item!r}")
        return list(dict.fromkeys(found))

    def levels(self, j: int, is_used: Array) -> list[str] | None:
        """Those that the used rows have, if the column is text or categorical."""
        column = self.columns[j]
        is_text = column.dtype.kind in "OU" and any(isinstance(cell, str) for cell in column)
        if not (is_text or j in self.orders):
            return None
        seen = set(self._text(j)[is_used].tolist())
        if len(seen) > max(is_used.sum() / 2, 10):
            raise ValueError(
                f"{self.describe(j)} of X has {len(seen)} levels in {is_used.sum()} rows, "
                "so it looks like an identifier; leave it out of experts and gating"
            )
        return [level for level in self.orders.get(j, sorted(seen)) if level in seen]

    def coded(self, j: int, levels: list[str] | None, is_used: Array | bool) -> Array:
        """Shape (n, 1), or with a column for each level but the first."""
        if levels is None:
            if self.columns[j].dtype.kind in "mM":
                raise ValueError(f"{self.describe(j)} of X holds times; convert them to numbers")
            values = to_floats(self.columns[j], f"{self.describe(j)} of X")
            self._refuse(j, ~(np.abs(values) <= LARGEST_VALUE), "is missing (NaN) or infinite")
            return values[:, None]
        text = self._text(j)
        is_level = text[:, None] == np.array(levels)
        if (is_new := ~is_level.any(axis=1) & is_used).any():
            shown = ", ".join(map(repr, levels[:10])) + ", ..." * (len(levels) > 10)
            level = str(text[is_new][0])
            self._refuse(j, is_new, f"has the level {level!r}, and the fit saw only {shown}")
        return is_level[:, 1:].astype(float)

    def _text(self, j: int) -> Array:
        cells = self.columns[j].tolist()
        self._refuse(j, np.array([is_null(cell) for cell in cells]), "is missing (NaN)")
        return np.array(list(map(str, cells)))

    def _refuse(self, j: int, is_wrong: Array, complaint: str) -> None:
        if is_wrong.any():
            raise ValueError(
                f"in row {is_wrong.argmax()} of X, the covariate in {self.describe(j)} {complaint}"
            )


@attrs.frozen(eq=False)
class Terms:
    """Some columns of X as D coded ones, and these as the d that are fitted.

    `levels` has None for a numeric column. The fitted covariates are (coded - `centre`) @
    `whitener`, of shape (D, d), whose row is 0 for a coded column that the earlier ones determine.
    """

    columns: list[int]
    levels: list[list[str] | None]
    centre: Array
    whitener: Array

    @classmethod
    def of(cls, table: Table, columns: list[int], weights: Array) -> "Terms":
        """Learn the levels and the whitening from the rows that have weight."""
        levels = [table.levels(j, weights > 0) for j in columns]
        terms = cls(columns, levels, np.empty(0), np.empty(0))
        coded, shares = terms.coded(table, weights > 0), weights / weights.sum()
        centre = shares @ coded
        is_constant = np.ptp(coded[weights > 0], axis=0) == 0
        centred = np.where(is_constant, 0, coded - centre) * np.sqrt(shares)[:, None]
        return attrs.evolve(terms, centre=centre, whitener=_whitener(centred))

    def coded(self, table: Table, is_used: Array | bool = True) -> Array:
        """Shape (n, D). Only a row that is used must have known levels."""
        pairs = zip(self.columns, self.levels, strict=True)
        nothing = np.empty((len(table.columns[0]), 0))
        return np.hstack([nothing, *(table.coded(j, levels, is_used) for j, levels in pairs)])

    def whitened(self, table: Table, is_used: Array | bool = True) -> Array:
        """Shape (n, d)."""
        return (self.coded(table, is_used) - self.centre) @ self.whitener

    def names(self, columns: Names) -> list[str]:
        """Of the coded columns, such as "age" and "sex[male]"."""
        found = []
        for j, levels in zip(self.columns, self.levels, strict=True):
            name = columns[j] if columns else f"x{j}"
            found += [name] if levels is None else [f"{name}[{level}]" for level in levels[1:]]
        return found

    @property
    def size(self) -> int:
        """d, the number of covariates that are fitted."""
        return self.whitener.shape[1]

    @property
    def sources(self) -> list[int]:
        """The column of X that each coded one comes from."""
        pairs = zip(self.columns, self.levels, strict=True)
        return [j for j, levels in pairs for _ in (levels[1:] if levels else [None])]

    def in_given_units(self, at_centre: Array, slopes: Array) -> tuple[Array, Array]:
        """Intercepts and coefficients (..., D), from values at the centre and slopes (..., d)."""
        coefficients = slopes @ self.whitener.T
        return at_centre - coefficients @ self.centre, coefficients

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Terms":
        """From the fields as lists."""
        centre, levels = np.array(entry["centre"], float), list(entry["levels"])
        whitener = np.array(entry["whitener"], float).reshape(centre.size, -1 if centre.size else 0)
        return cls([int(j) for j in entry["columns"]], levels, centre, whitener)


def _whitener(centred: Array) -> Array:
    """By Gram and Schmidt, so that of collinear columns the first ones stay."""
    triangle: Any = np.linalg.qr(centred, mode="r")  # as the rows, but short
    kept = np.zeros((centred.shape[1], 0))
    for j, column in enumerate(triangle.T):
        combination = np.eye(1, len(kept), j)[0]
        for _ in range(2):  # the second time removes the rounding of the first
            combination -= kept @ ((triangle @ kept).T @ (triangle @ combination))
        if (length := np.linalg.norm(triangle @ combination)) ** 2 > _COLLINEAR * column @ column:
            kept = np.c_[kept, combination / length]
    return kept


class Design(NamedTuple):
    """The covariates that move the locations, and those that move the weights."""

    experts: Terms
    gating: Terms

    @property
    def levels(self) -> dict[int, list[str] | None]:
        """For each column of X that is used, its levels, or None if it is numeric."""
        return {j: own for t in self for j, own in zip(t.columns, t.levels, strict=True)}

    def describe_redundant(self, columns: Names) -> str | None:
        """A warning, if some coefficients cannot be estimated."""
        names = {
            repr(name): None
            for terms in self
            for name, row in zip(terms.names(columns), terms.whitener, strict=True)
            if not row.any()
        }
        if not names:
            return None
        shown = ", ".join(list(names)[:5]) + ", ..." * (len(names) > 5)
        return (
            f"the covariate(s) {shown} are constant, or collinear with earlier ones, so their "
            "coefficients are 0"
        )
