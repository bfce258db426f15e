"""The type of each column of a user's table, and where the model keeps that column."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.categorical import Categorical
from ghfamily.columns.log_scale import LogScale
from ghfamily.columns.part import OtherColumns
from ghfamily.columns.zero_inflated import ZeroInflated
from ghfamily.common import Array
from ghfamily.data.columns import Names, to_names
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import OTHER_COLUMNS, Auxiliary, Rows
from ghfamily.parts.composition import Parts

CONTINUOUS, LOG = "continuous", "log"


@attrs.frozen(eq=False, slots=False)
class Schema:
    """A table of `n_columns` columns, which are continuous unless something else is said of them.

    The GH components describe the `continuous` columns, and `OtherColumns` those with `models`. A
    zero-inflated column is among both.

    Attributes
    ----------
    names : tuple of str or None
    models : dict
        By position and in its order, a column's model for all rows together.
    logs : tuple of int
        The positions of the columns that are fitted on the log scale.
    declared : frozenset of int
        The positions of the columns whose type the user gave. It is not saved.
    table : str
        What messages call the table.
    limits : dict
        By position, the two limits at which a column is censored. Either may be infinite.
    """

    names: Names
    n_columns: int
    models: Mapping[int, ColumnModel] = attrs.field(factory=dict)
    logs: tuple[int, ...] = ()
    declared: frozenset[int] = frozenset()
    table: str = "X"
    limits: Mapping[int, tuple[float, float]] = attrs.field(factory=dict)

    @classmethod
    def of(cls, matrix: Matrix) -> "Schema":
        """That of the table which a matrix was made from."""
        return matrix.schema or cls(matrix.columns, matrix.shape[1])

    @property
    def is_plain(self) -> bool:
        """Whether every column is continuous, on its own scale."""
        return not (self.models or self.logs)

    @property
    def types(self) -> dict[str | int, str]:
        """Each column's type as a word, by name or else by position."""
        return dict(zip(self.keys, self.words, strict=True))

    @property
    def keys(self) -> Sequence[str | int]:
        """The columns' names, or else their positions."""
        return self.names or range(self.n_columns)

    @property
    def words(self) -> list[str]:
        """Each column's type as a word."""
        words = dict.fromkeys(self.logs, LOG) | {j: model.name for j, model in self.models.items()}
        return [words.get(j, CONTINUOUS) for j in range(self.n_columns)]

    def describe(self, j: int) -> str:
        """How messages refer to a column."""
        return f"column {self.keys[j]!r}"

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The columns' names, or x0, x1, ..."""
        return self.names or tuple(f"{self.table.lower()}{j}" for j in range(self.n_columns))

    # Where the columns go

    @cached_property
    def zero_inflated(self) -> list[int]:
        """The positions of the zero-inflated columns."""
        return [j for j, model in self.models.items() if isinstance(model, ZeroInflated)]

    @cached_property
    def continuous(self) -> list[int]:
        """The positions of the columns that the components describe."""
        apart = self.models.keys() - self.zero_inflated
        return [j for j in range(self.n_columns) if j not in apart]

    @cached_property
    def continuous_names(self) -> Names:
        """The names of those, such as "log(income)" for a column on the log scale."""
        return self.names if self.is_plain else tuple(map(self.fitted_name, self.continuous))

    def fitted_name(self, j: int) -> str:
        """The name of a column among the continuous ones."""
        if j not in self.logs:
            return self.labels[j]
        name = f"log({self.labels[j]})"
        while name in self.labels:
            name += "'"
        return name

    @property
    def log_names(self) -> list[str]:
        """The fitted names of the columns on the log scale."""
        return [self.fitted_name(j) for j in self.logs]

    @property
    def other_names(self) -> tuple[str, ...]:
        """The names of the columns that have `models`."""
        return tuple(self.labels[j] for j in self.models)

    @property
    def other_models(self) -> tuple[ColumnModel, ...]:
        """Those models."""
        return tuple(self.models.values())

    @property
    def descriptions(self) -> dict[str, "Schema"]:
        """The schema itself, under the name of each part that its columns need."""
        needs = {OtherColumns.name: self.models, LogScale.name: self.logs}
        return {name: self for name, columns in needs.items() if columns}

    def matrix(self, values: Any, auxiliary: Auxiliary) -> Matrix:
        """The matrix of rows that are coded as the model reads them."""
        return Matrix(values, self.continuous_names, auxiliary, self.table, self.descriptions, self)

    def zero_cells(self, auxiliary: Auxiliary, columns: Names) -> Array | bool:
        """Mask (n, p) of the cells of these continuous `columns` that stand for an exact zero."""
        if not (self.zero_inflated and columns):
            return False
        others = auxiliary[OTHER_COLUMNS]
        is_zero = np.zeros((len(others), len(columns)), bool)
        for k, j in enumerate(self.models):
            if j in self.zero_inflated and self.fitted_name(j) in columns:
                is_zero[:, columns.index(self.fitted_name(j))] = others[:, k] == 0
        return is_zero

    # Back to the user's units

    @cached_property
    def dtype(self) -> type:
        """The type of an array that can hold any row: object if some level is text."""
        categorical = (model for model in self.other_models if isinstance(model, Categorical))
        has_text = any(isinstance(level, str) for model in categorical for level in model.levels)
        return object if has_text else float

    def in_own_units(self, values: Array) -> Array:
        """Values of the continuous columns (..., p), with those on the log scale taken back."""
        if not self.logs:
            return values
        with np.errstate(over="ignore"):  # a heavy tail can pass the largest float
            return np.where(np.isin(self.continuous, self.logs), np.exp(values), values)

    def cells(self, rows: Rows) -> Array:
        """Complete rows as the user would write them, shape (n, n_columns).

        The continuous value of a zero-inflated column is multiplied by its other value.
        """
        if self.is_plain:
            return rows.values
        cells: Array = np.empty((len(rows), self.n_columns), self.dtype)
        cells[:, self.continuous] = self.in_own_units(rows.values)
        for k, (j, model) in enumerate(self.models.items()):
            own = rows.auxiliary[OTHER_COLUMNS][:, k]
            if isinstance(model, Categorical):
                cells[:, j] = np.array(model.levels, self.dtype)[own.astype(np.intp)]
            elif isinstance(model, ZeroInflated):
                cells[:, j] = own * np.where(own == 0, 0.0, cells[:, j].astype(float))
            else:
                cells[:, j] = own
        return cells

    def caveats(self) -> list[str]:
        """How the components' distribution differs from that of the user's columns."""
        logs, zeros = self.log_names, [self.labels[j] for j in self.zero_inflated]
        return [
            *[f"this figure is on the log scale in {', '.join(map(repr, logs))}"] * bool(logs),
            *[f"this figure leaves out the zeros of {', '.join(map(repr, zeros))}"] * bool(zeros),
        ]

    # Files

    def encode(self) -> dict[str, Any] | None:
        """Its entry in a saved model, if it needs one. The part `OtherColumns` has the models."""
        if self.is_plain:
            return None
        return {
            "table": self.table,
            "names": self.names,
            "n_columns": self.n_columns,
            "other_columns": list(self.models),
            "log_columns": self.logs,
        }

    @classmethod
    def decode(cls, entry: dict[str, Any] | None, parts: Parts, columns: Names, p: int) -> Self:
        """The inverse of `encode`, for a model with these parts and p continuous `columns`."""
        if entry is None:
            return cls(columns, p)
        pooled = parts.by_name[OTHER_COLUMNS].pooled if entry["other_columns"] else ()
        models = dict(zip(map(int, entry["other_columns"]), pooled, strict=True))
        logs, n_columns = tuple(map(int, entry["log_columns"])), int(entry["n_columns"])
        names, table = to_names(entry["names"], "X"), str(entry["table"])
        schema = cls(names, n_columns, models, logs, table=table)
        fits = n_columns <= p + len(models) and len(schema.labels) == n_columns
        fits = fits and set(range(n_columns)) >= {*models, *logs} and len(schema.continuous) == p
        if not (fits and schema.continuous_names == (columns or ())):
            raise ValueError("its column types and its components do not match")
        return schema
