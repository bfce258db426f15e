"""Errors and warnings as records, which each front end words for its own options.

A `Message` is the text that a Python user reads. It also keeps the pieces that it was made of, so
that the command line can name its options and a file's rows without rewriting any sentence.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import attrs

_MOST_ROWS_LISTED = 5


@attrs.frozen
class Argument:
    """An argument of an estimator, with the value that it has or should have, if one is meant."""

    name: str
    value: Any = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return f"{self.name}={value}"


@attrs.frozen
class RowNumbers:
    """The positions of some rows, counted from 0. `table` is "X" or "y", if it is to be said."""

    positions: Sequence[int]
    table: str = ""

    def listed(self, name_row: Callable[[int], str] = str) -> str:
        """The first few, each by the name that a function gives it."""
        names = [name_row(int(row)) for row in self.positions[:_MOST_ROWS_LISTED]]
        return ", ".join(names + ["..."] * (len(self.positions) > _MOST_ROWS_LISTED))

    def __str__(self) -> str:
        return self.listed() + (f" of {self.table}" if self.table else "")


Piece: TypeAlias = str | Argument | RowNumbers


class Message(str):
    """What is wrong and what to do about it. `link` is the punctuation between the two."""

    cause: Sequence[Piece]
    remedy: Sequence[Piece]
    link: str

    def __new__(
        cls, cause: Sequence[Piece], remedy: Sequence[Piece] = (), link: str = "; "
    ) -> Self:
        message = super().__new__(cls, _joined(cause, remedy, link, str))
        message.cause, message.remedy, message.link = cause, remedy, link
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.remedy, self.link)


def worded(problem: BaseException | str, word: Callable[[Piece], str]) -> str:
    """The text of an error or a warning, with each piece of its `Message` put by `word`."""
    message = problem.args[0] if isinstance(problem, BaseException) and problem.args else problem
    if not isinstance(message, Message):
        return str(problem)
    return _joined(message.cause, message.remedy, message.link, word)


def _joined(
    cause: Sequence[Piece], remedy: Sequence[Piece], link: str, word: Callable[[Piece], str]
) -> str:
    return link.join("".join(map(word, pieces)) for pieces in (cause, remedy) if pieces)


class Note(NamedTuple):
    """A warning that has not been raised yet."""

    category: type[Warning]
    message: str


def warn(notes: Iterable[Note]) -> None:
    """Raise the notes at the line that called the caller."""
    for category, message in notes:
        warnings.warn(category(message), stacklevel=3)
