"""Covariates in a Dask collection, as one `Table` for each chunk of rows."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.data.arrays import is_dask, unwrap
from ghfamily.data.columns import Names, to_names
from ghfamily.data.covariate_table import Table
from ghfamily.data.inputs import to_matrix

T = TypeVar("T")


@attrs.frozen(eq=False)
class DaskTable:
    """Delayed `chunks` of these `lengths`. The methods are those of `Table`."""

    chunks: list[Any]
    lengths: list[int]
    names: Names
    n_columns: int

    @property
    def n_rows(self) -> int:
        return sum(self.lengths)

    def map(self, function: Callable[[Table, Array], T], weights: Array) -> list[T]:
        dask = import_extra("dask", "dask")
        return list(dask.compute(*(task for task, _ in self._tasks(function, weights))))

    def map_rows(
        self, function: Callable[[Table, Array], Array], weights: Array, like: Array
    ) -> Any:
        da = import_extra("dask.array", "dask")
        tasks = self._tasks(function, weights)
        return da.concatenate(
            [da.from_delayed(t, (n, *like.shape[1:]), meta=like) for t, n in tasks]
        )

    def _tasks(self, function: Callable[..., Any], weights: Array) -> Iterator[tuple[Any, int]]:
        """A delayed call for each chunk that has rows, with the number of those rows."""
        call, first = import_extra("dask", "dask").delayed(_Call(function), traverse=False), 0
        for chunk, length in zip(self.chunks, self.lengths, strict=True):
            if length:
                yield call(chunk, first, weights[first : first + length]), length
            first += length


@attrs.frozen(eq=False)
class _Call:
    """A function of a `Table`, wrapped so that Dask does not look inside it."""

    function: Callable[[Table, Array], Any]

    def __call__(self, chunk: Any, first_row: int, weights: Array) -> Any:
        return self.function(Table.of(chunk)._replace(first_row=first_row), weights)


def to_table(X: Any) -> Table | DaskTable:
    """The covariates X, in memory or in Dask. A frame may have text."""
    values = unwrap(X, "X").values
    if not is_dask(values):
        return Table.of(X)
    if not hasattr(values, "columns"):
        matrix = to_matrix(X)
        chunks = list(matrix.values.to_delayed().ravel())
        return DaskTable(chunks, list(matrix.values.chunks[0]), matrix.columns, matrix.shape[1])
    lengths, n_columns = np.ravel(values.map_partitions(len).compute()), len(values.columns)
    if not (lengths.sum() and n_columns):
        raise ValueError(f"X is empty: its shape is ({lengths.sum()}, {n_columns})")
    return DaskTable(
        values.to_delayed(), lengths.tolist(), to_names(list(values.columns), "X"), n_columns
    )
