"""Sources of rows. A source can do one thing: apply a function to each of its pieces."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any, Self, TypeAlias, TypeVar

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block, Rows, even_slices, make_blocks
from ghfamily.data.threads import share_out

T = TypeVar("T")
Prepare: TypeAlias = Callable[[Block], Block]

_CACHED_CELLS = 5_000_000  # data up to this size keep their blocks between passes
_BLOCKS_PER_PIECE = 4
_ROWS_TO_SORT = 131_072  # incomplete rows are grouped by pattern within pieces of this size


@attrs.frozen
class Blocking:
    """How rows become blocks. `prepare` may drop rows from a block or annotate them."""

    size: int
    maybe_missing: bool = True
    prepare: Prepare | None = None

    def __call__(self, rows: Rows) -> Iterator[Block]:
        for part in even_slices(len(rows), _ROWS_TO_SORT):
            for block in make_blocks(rows[part], self.size, self.maybe_missing):
                block = attrs.evolve(block, index=block.index + part.start)
                if self.prepare is not None:
                    block = self.prepare(block)
                if block.index.size:
                    yield block


@attrs.frozen(eq=False, kw_only=True)
class Dataset(ABC):
    """Rows that can be passed over any number of times."""

    blocking: Blocking
    screen: Any = None  # applied to each piece as it is read

    @abstractmethod
    def map_pieces(
        self, function: Callable[..., T], arguments: Sequence[Any] | None = None
    ) -> Iterable[T]:
        """`function` of each piece's `Rows` and, if given, its entry of `arguments`, in order."""

    @abstractmethod
    def map_rows(self, function: Callable[[Block], Array], like: Array) -> Any:
        """One result for each row, from a function of blocks. `like` is an empty such result."""

    @abstractmethod
    def with_labels(self, labels: Array | None) -> Self:
        """The same rows with other labels."""

    def sum(self, function: Callable[[Block], T]) -> T:
        """Add `function` over all blocks, always in one order, so threads change no digit."""
        return add_up(self.map_pieces(partial(_sum_piece, function, self.blocking)))

    def screened(self, screen: Any) -> Self:
        """The rows as `screen` shows them. One that is false changes nothing."""
        return (
            attrs.evolve(self, screen=screen).with_blocking(maybe_missing=True) if screen else self
        )

    def with_blocking(self, **changes: Any) -> Self:
        """The same rows, blocked differently."""
        return attrs.evolve(self, blocking=attrs.evolve(self.blocking, **changes))


@attrs.frozen(eq=False)
class ArrayData(Dataset):
    """Rows in memory or in a memory-mapped file."""

    rows: Rows
    n_threads: int = 1

    @cached_property
    def _pieces(self) -> list[slice]:
        return even_slices(len(self.rows), _BLOCKS_PER_PIECE * self.blocking.size)

    @cached_property
    def _blocks(self) -> list[Block]:
        return list(self.blocking(through(self.screen, self.rows)))

    def map_pieces(
        self, function: Callable[..., T], arguments: Sequence[Any] | None = None
    ) -> Iterable[T]:
        extra = [] if arguments is None else [arguments]
        function = partial(call_through, self.screen, function)
        return self._map(function, [self.rows[piece] for piece in self._pieces], *extra)

    def sum(self, function: Callable[[Block], T]) -> T:
        if self.rows.values.size <= _CACHED_CELLS:
            return add_up(self._map(function, self._blocks))
        if self.blocking.maybe_missing:
            pieces = [self.rows[part] for part in even_slices(len(self.rows), _ROWS_TO_SORT)]
            summing = partial(
                call_through, self.screen, partial(_sum_piece, function, self.blocking)
            )
            return add_up(self._map(summing, pieces))
        return super().sum(function)

    def map_rows(self, function: Callable[[Block], Array], like: Array) -> Array:
        result = np.empty((len(self.rows), *like.shape[1:]), like.dtype)

        def fill(piece: slice) -> None:
            for block in self.blocking(through(self.screen, self.rows[piece])):
                result[piece][block.index] = function(block)

        self._map(fill, self._pieces)
        return result

    def with_labels(self, labels: Array | None) -> Self:
        return attrs.evolve(self, rows=attrs.evolve(self.rows, labels=labels))

    def _map(self, function: Callable[..., T], *columns: Sequence[Any]) -> list[T]:
        return share_out(function, list(zip(*columns, strict=True)), self.n_threads)


def add_up(terms: Iterable[Any]) -> Any:
    """The sum of the terms that are not None, or None."""
    present = (term for term in terms if term is not None)
    return reduce(operator.add, present, next(present, None))


def _sum_piece(function: Callable[[Block], T], blocking: Blocking, rows: Rows) -> T:
    return add_up(map(function, blocking(rows)))


def through(screen: Callable[[Rows], Rows] | None, rows: Rows) -> Rows:
    """The rows as a screen, if there is one, shows them."""
    return rows if screen is None else screen(rows)


def call_through(screen: Any, function: Callable[..., T], rows: Rows, *arguments: Any) -> T:
    """A function of the screened rows."""
    return function(through(screen, rows), *arguments)
