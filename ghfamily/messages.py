"""Errors and warnings as records, which each front end words for its own options.

A `Message` is the text that a Python user reads. It also keeps the pieces that it was made of, so
that the command line can name its options and a file's rows without rewriting any sentence.
An f-string keeps only the text, so a message is extended by `prefixed`, or as a piece of another.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self, TypeAlias

import attrs

_MOST_ROWS_LISTED = 5


@attrs.frozen
class Argument:
    """An argument in Python, with the value that it has or should have, if one is meant.

    The value `...` is one that the user is to choose, and reads as "name=".
    """

    name: str
    value: Any = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        if self.value is ...:
            return f"{self.name}="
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


@attrs.frozen
class FrontEnd:
    """That which applies a model to files, as the subject of a sentence."""

    def __str__(self) -> str:
        return "a Workflow"


Piece: TypeAlias = str | Argument | RowNumbers | FrontEnd
Wording: TypeAlias = Callable[[Piece], Piece]  # it returns unchanged what it has no words for


class Message(str):
    """What is wrong and what to do about it. `link` is the punctuation between the two.

    Each of the two is a text or a sequence of pieces, and a piece may itself be a message.
    """

    cause: Sequence[Piece]
    remedy: Sequence[Piece]
    link: str

    def __new__(
        cls, cause: Sequence[Piece], remedy: Sequence[Piece] = (), link: str = "; "
    ) -> Self:
        cause, remedy = _pieces(cause), _pieces(remedy)
        clauses = ("".join(map(str, pieces)) for pieces in (cause, remedy) if pieces)
        message = super().__new__(cls, link.join(clauses))
        message.cause, message.remedy, message.link = cause, remedy, link
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.remedy, self.link)


def _pieces(clause: Sequence[Piece]) -> tuple[Piece, ...]:
    """Return the pieces of a cause or a remedy. A text is one piece, or none if it is empty."""
    return (clause,) if clause and isinstance(clause, str) else tuple(clause)


def message_of(problem: BaseException | str) -> Message:
    """Return the record of an error, a warning or a text. A plain text is all cause."""
    content = problem.args[0] if isinstance(problem, BaseException) and problem.args else problem
    return content if isinstance(content, Message) else Message(str(problem))


def prefixed(prefix: Sequence[Piece], problem: BaseException | str) -> Message:
    """Return a problem's record with something before its cause, such as the name of a file."""
    message = message_of(problem)
    return Message([*_pieces(prefix), *message.cause], message.remedy, message.link)


def reworded(problem: BaseException | str, word: Wording) -> Message:
    """Return a problem's record with each piece replaced by what `word` makes of it."""

    def replaced(piece: Piece) -> Piece:
        return reworded(piece, word) if isinstance(piece, Message) else word(piece)

    message = message_of(problem)
    cause = [replaced(piece) for piece in message.cause]
    remedy = [replaced(piece) for piece in message.remedy]
    return Message(cause, remedy, message.link)


def worded(problem: BaseException | str, word: Wording) -> str:
    """Return the final text of `reworded`. A piece that `word` leaves reads as in Python."""
    return str(reworded(problem, word))


@contextmanager
def rewording_errors(word: Wording) -> Iterator[None]:
    """Reword the record of any `ValueError` that has one."""
    try:
        yield
    except ValueError as error:
        if error.args and isinstance(error.args[0], Message):
            error.args = (reworded(error, word), *error.args[1:])
        raise


def renaming(words: Mapping[str, str]) -> Wording:
    """Return the wording that puts these words for the arguments of these names."""
    return lambda piece: words.get(piece.name, piece) if isinstance(piece, Argument) else piece


def naming_rows(name_row: Callable[[int], str]) -> Wording:
    """Return the wording that calls each row by the name that a function gives its position."""
    return lambda piece: piece.listed(name_row) if isinstance(piece, RowNumbers) else piece


class Note(NamedTuple):
    """A warning that has not been raised yet."""

    category: type[Warning]
    message: str


def warn(notes: Iterable[Note]) -> None:
    """Raise the notes at the line that called the caller."""
    for category, message in notes:
        warnings.warn(category(message), stacklevel=3)
