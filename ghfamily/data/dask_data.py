"""Rows in a Dask array. Each chunk is a piece, and only what is computed from it travels."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Self, TypeVar
from uuid import uuid4

import attrs

from ghfamily.common import Array, import_extra
from ghfamily.data.arrays import fill_masked
from ghfamily.data.covariates import stored, stored_like
from ghfamily.data.dataset import ArrayData, Blocking, Dataset, call_through
from ghfamily.data.rows import Auxiliary, Block, Rows
from ghfamily.data.threads import computing

T = TypeVar("T")


@attrs.frozen(eq=False)
class DaskData(Dataset):
    """The rows of a Dask array that is chunked by rows only. The other arrays may be NumPy's."""

    values: Any
    weights: Any = None
    labels: Any = None
    auxiliary: Auxiliary = attrs.field(factory=dict)

    def _aligned(self, extra: Any) -> Any:
        """An array with an entry for each row, in the chunks of the values."""
        da = import_extra("dask.array", "dask")
        return da.asarray(extra).rechunk((self.values.chunks[0], *extra.shape[1:]))

    @property
    def _kinds(self) -> Auxiliary:
        """The auxiliary columns without their rows, for a task to read its chunks by."""
        return {name: stored_like(own, None) for name, own in self.auxiliary.items()}

    @cached_property
    def _chunks(self) -> list[list[Any]]:
        """The delayed chunks of the values, the weights, the labels and the auxiliary columns."""
        values = list(self.values.to_delayed().ravel())

        def chunks_of(extra: Any) -> list[Any]:
            if extra is None:
                return [None] * len(values)
            return list(self._aligned(extra).to_delayed().ravel())

        of_each = [chunks_of(stored(own)) for own in self.auxiliary.values()]
        auxiliary = [[own[k] for own in of_each] for k in range(len(values))]
        return [values, chunks_of(self.weights), chunks_of(self.labels), auxiliary]

    def map_pieces(
        self, function: Callable[..., T], arguments: Sequence[Any] | None = None
    ) -> Iterable[T]:
        dask = import_extra("dask", "dask")
        function = partial(call_through, self.screen, function)
        # A name of its own, or fits that share a cluster would run each other's function.
        task = dask.delayed(
            _Task(function, self._kinds), name=f"ghfamily-{uuid4().hex}", traverse=False
        )
        columns = self._chunks if arguments is None else [*self._chunks, arguments]
        return dask.compute(*(task(*piece) for piece in zip(*columns, strict=True)))

    def map_rows(self, function: Callable[[Block], Array], like: Array) -> Any:
        return import_extra("dask.array", "dask").map_blocks(
            partial(_map_chunk, function, self.blocking, self.screen, like, self._kinds),
            self.values,
            *(self._aligned(stored(own)) for own in self.auxiliary.values()),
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
    kinds: Auxiliary

    def __call__(
        self, values: Array, weights: Array, labels: Array, chunks: list[Array], *arguments: Any
    ) -> Any:
        auxiliary = _auxiliary(self.kinds, chunks)
        with computing():
            return self.function(Rows(fill_masked(values), weights, labels, auxiliary), *arguments)


def _auxiliary(kinds: Auxiliary, chunks: Sequence[Array]) -> Auxiliary:
    pairs = zip(kinds.items(), chunks, strict=True)
    return {name: stored_like(kind, chunk) for (name, kind), chunk in pairs}


def _map_chunk(
    function: Callable[[Block], Array],
    blocking: Blocking,
    screen: Any,
    like: Array,
    kinds: Auxiliary,
    values: Array,
    *chunks: Array,
) -> Array:
    rows = Rows(fill_masked(values), auxiliary=_auxiliary(kinds, chunks))
    with computing():
        return ArrayData(rows, blocking=blocking, screen=screen).map_rows(function, like)
