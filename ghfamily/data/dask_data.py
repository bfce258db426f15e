"""Rows in a Dask array. Each chunk is a piece, and only what is computed from it travels."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Self, TypeVar
from uuid import uuid4

import attrs

from ghfamily.common import Array, import_extra
from ghfamily.data.arrays import fill_masked
from ghfamily.data.dataset import ArrayData, Blocking, Dataset, call_through
from ghfamily.data.rows import Block, Rows
from ghfamily.data.threads import computing

T = TypeVar("T")


@attrs.frozen(eq=False)
class DaskData(Dataset):
    """`values` is chunked by rows only. `weights` and `labels` are Dask or NumPy arrays."""

    values: Any
    weights: Any = None
    labels: Any = None

    @cached_property
    def _chunks(self) -> list[list[Any]]:
        """The delayed chunks of the values, the weights and the labels."""
        da = import_extra("dask.array", "dask")
        columns = [list(self.values.to_delayed().ravel())]
        for extra in (self.weights, self.labels):
            if extra is None:
                columns.append([None] * len(columns[0]))
            else:
                chunks = (self.values.chunks[0], *extra.shape[1:])
                columns.append(list(da.asarray(extra).rechunk(chunks).to_delayed().ravel()))
        return columns

    def map_pieces(
        self, function: Callable[..., T], arguments: Sequence[Any] | None = None
    ) -> Iterable[T]:
        dask = import_extra("dask", "dask")
        function = partial(call_through, self.screen, function)
        # A name of its own, or fits that share a cluster would run each other's function.
        task = dask.delayed(_Task(function), name=f"ghfamily-{uuid4().hex}", traverse=False)
        columns = self._chunks if arguments is None else [*self._chunks, arguments]
        return dask.compute(*(task(*piece) for piece in zip(*columns, strict=True)))

    def map_rows(self, function: Callable[[Block], Array], like: Array) -> Any:
        return self.values.map_blocks(
            partial(_map_chunk, function, self.blocking, self.screen, like),
            chunks=(self.values.chunks[0], *like.shape[1:]),
            drop_axis=[1] if like.ndim == 1 else [],
            meta=like,
        )

    def with_labels(self, labels: Array | None) -> Self:
        return attrs.evolve(self, labels=labels)


@attrs.frozen
class _Task:
    """A function of `Rows`, wrapped so that Dask does not look inside it."""

    function: Callable[..., Any]

    def __call__(self, values: Array, weights: Array, labels: Array, *arguments: Any) -> Any:
        with computing():
            return self.function(Rows(fill_masked(values), weights, labels), *arguments)


def _map_chunk(
    function: Callable[[Block], Array], blocking: Blocking, screen: Any, like: Array, values: Array
) -> Array:
    with computing():
        return ArrayData(Rows(fill_masked(values)), blocking=blocking, screen=screen).map_rows(
            function, like
        )
