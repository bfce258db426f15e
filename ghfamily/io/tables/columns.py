"""The columns of a table by name, as numbers or as labels."""

import difflib
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.channels import antigen, titles
from ghfamily.io.formats import cells
from ghfamily.io.guesses import Guess, listing, merged
from ghfamily.io.options import AS_LIMITS, ReadOptions
from ghfamily.io.table import Table
from ghfamily.io.tables.limits import at_limits, read_limits
from ghfamily.io.tables.numbers import Numbers, is_censored, is_number, read_column
from ghfamily.messages import Argument, Message, prefixed

_DECIMAL = Argument("decimal", ...)
_AT_A_LIMIT = Message(
    "lies beyond a limit of measurement, and is not missing at random",
    [
        Argument("censored", AS_LIMITS),
        " fits such cells as censored. ",
        Argument("censored", "missing"),
        " reads such cells as missing, and ",
        Argument("censored", 0.5),
        " as half of the limit",
    ],
)
_UNCLEAR = Message(
    "could hold a decimal mark or a thousands separator", ["use ", _DECIMAL, " . or ,"]
)
_NOT_FINITE = Message(["is not a finite number, as ", Argument("strict", ...), " demands"])
_OTHER_MARK = Message(["is not a number with that ", _DECIMAL, " mark"])
_OPTIONS = {"limit": "censored", "mark": "decimal"}


class NotNumeric(ValueError):
    """This error says that most of a column is text."""


class Columns:
    """Reads the columns of `table`. A channel goes by its detector, and is found by its marker."""

    def __init__(self, table: Table, options: ReadOptions | None = None) -> None:
        self.table, self.options = table, options or ReadOptions()
        self.cells = dict(zip(table.names, table.columns, strict=True))
        self.parsed: dict[str, Array] = {}
        self.sides: dict[str, Array] = {}  # of the columns that are parsed, if limits are read
        self._numbers: dict[str, Numbers] = {}
        self._guesses: list[Guess] = []
        self._words: dict[str, Array] = {}
        self.titles = {name: name for name in table.names} | titles(table.channels.values())

    @cached_property
    def _spellings(self) -> list[dict[str, list[str]]]:
        """The columns that each spelling may mean, from the most exact to the least."""
        markers = [(c.marker, name) for name, c in self.table.channels.items() if c.marker]
        exact = [(title, name) for name, title in self.titles.items()]
        folded = [(fold(text), name) for text, name in (*exact, *markers)]
        folded += [(fold(name), name) for name in self.cells]
        antigens = [(fold(antigen(marker)), name) for marker, name in markers]
        return [grouped(pairs) for pairs in (exact, folded, antigens)]

    def candidates(self, name: str) -> list[str]:
        """The columns that a user or a model may mean."""
        if name in self.cells:
            return [name]
        exact, folded, antigens = self._spellings
        return exact.get(name) or folded.get(fold(name)) or antigens.get(fold(name), [])

    def find(self, name: str) -> str:
        """The one column that is meant."""
        if len(candidates := self.candidates(name)) == 1:
            return candidates[0]
        if candidates:
            raise ValueError(f"{name!r} could be any of {listing(list(map(repr, candidates)))}")
        known = list(dict.fromkeys([*self.titles.values(), *self.cells]))
        close = difflib.get_close_matches(name, known[:1000], 1)
        hint = f"did you mean {close[0]!r}?" if close else f"it has {self.listing(self.cells)}"
        raise ValueError(f"the file has no column {name!r}; {hint}")

    def find_each(self, names: Iterable[str]) -> list[str]:
        """Return the column that each name means, with one error for all that are absent."""
        names = list(names)
        if len(absent := [repr(name) for name in names if not self.candidates(name)]) > 1:
            raise ValueError(f"the file has no columns {listing(absent)}")
        return [self.find(name) for name in names]

    def split_names(self, lists: Sequence[str]) -> list[str]:
        """The names in repeated, comma-separated options. A name may itself hold a comma."""
        each = ([s] if self.candidates(s) else map(str.strip, s.split(",")) for s in lists)
        return [name for names in each for name in names]

    def find_all(self, lists: Sequence[str]) -> list[str]:
        """The columns that such options mean, each once."""
        return list(dict.fromkeys(self.find_each(map(str.strip, self.split_names(lists)))))

    def listing(self, names: Iterable[str]) -> str:
        """Columns for a message, each channel with both its names."""
        markers = {name: channel.marker for name, channel in self.table.channels.items()}
        return listing([f"{markers[n]} ({n})" if markers.get(n) else n for n in names])

    def numbers(self, name: str) -> Numbers:
        """A numeric column as it is written, before anything is decided about its odd cells."""
        if name not in self._numbers:
            self._numbers[name] = self._parse(name)
        return self._numbers[name]

    def values(self, name: str) -> Array:
        """A column to compute with: finite, or NaN where it is missing."""
        if name not in self.parsed:
            self.parsed[name] = self._resolve_odd_cells(name, self.numbers(name))
        return self.parsed[name]

    def exact_values(self, name: str) -> Array:
        """As `values`, for a column that is no measurement, and so cannot be censored."""
        values = self.values(name)
        if (sides := self.sides.get(name)) is not None and sides.any():
            complaint = "is censored, which only a fitted measurement can be"
            raise ValueError(self.about(name, int((sides != 0).argmax()), complaint))
        return values

    def guesses(self) -> list[Guess]:
        """What was decided about the cells of the columns whose values were asked for."""
        if not self._words:
            return merged(self._guesses)
        rows = self.table.row_numbers[np.concatenate(list(self._words.values()))]
        counts = Counter(c[:30] for n, own in self._words.items() for c in self.written(n, own))
        shown = listing([f"{word!r} ({count})" for word, count in counts.most_common()], 6)
        reason = f"{len(rows)} cell(s) are no finite numbers like the others: {shown}"
        decision = "they are read as missing at random, which a word seldom is"
        option = Message([Argument("strict", ...), " stops at them"])
        words = Guess(reason, decision, option, np.unique(rows), [*self._words])
        return [*merged(self._guesses), words]

    def add_guess(self, guess: Guess) -> None:
        """Record a decision about some cells, for `guesses`."""
        if all(str(guess) != str(own) for own in self._guesses):
            self._guesses.append(guess)

    def text(self, name: str) -> list[str]:
        """A column as it is written, trimmed."""
        column = self.cells[name]
        if isinstance(column, np.ndarray):
            column = cells.to_text(self.table.originals([name])[0])
        return cells.to_strings(column)

    def typed(self, names: Sequence[str]) -> dict[str, Any]:
        """Return columns for a format with types. Text becomes numbers where nothing is lost."""
        columns = dict(zip(names, self.table.originals(names), strict=True))
        if self.table.dialect.delimiter is None:
            return columns
        for name, text in columns.items():
            is_read = name in self.parsed or isinstance(self.cells[name], np.ndarray)
            is_exact = is_read and not any(map(len, self.numbers(name)[1:3]))
            columns[name] = cells.typed(text, self.numbers(name).values if is_exact else None)
        return columns

    def about(self, name: str, i: int, complaint: str) -> Message:
        """A message about one cell."""
        (cell,) = self.written(name, np.array([i]))
        place = f"row {self.table.row_numbers[i]}, column {name!r}"
        return prefixed(f"{place}: {cell[:60]!r} ", complaint)

    def written(self, name: str, positions: Array) -> list[str]:
        """Some cells of a column, as text."""
        if isinstance(column := self.cells[name], np.ndarray):
            return [f"{value:.15g}" for value in column[positions].tolist()]
        return cells.to_strings(column.take(positions))

    def _parse(self, name: str) -> Numbers:
        """Read a column as numbers, or raise `NotNumeric` if under a fifth of it is numbers.

        A long column of text is recognized from a sample.
        """
        dialect, column = self.table.dialect, self.cells[name]
        if isinstance(column, np.ndarray):
            return Numbers(column.astype(float, copy=False))
        sample = cells.sample(column, 200) if len(column) > 1000 else []
        n_words = sum(not (is_number(cell) or is_censored(cell)) for cell in sample)
        column = column[:200] if (is_text := n_words > max(0.9 * len(sample), 20)) else column
        numbers = read_column(column, dialect, not self.options.plain_numbers)
        n, words = np.count_nonzero(~np.isnan(numbers.values)), numbers.words
        first = next(iter([*words[:1], *numbers.censored[:1]]), 0)
        if dialect.is_decimal_given and len(words) > n and is_number(column[first].as_py()):
            raise ValueError(self.about(name, first, _OTHER_MARK))
        if (
            is_text
            or len(words) > 4 * (n + len(numbers.censored))
            or (n == 0 < len(numbers.censored) and not self.options.reads_limits)
        ):
            raise NotNumeric(self.about(name, first, "is not a number"))
        return numbers

    def _resolve_odd_cells(self, name: str, numbers: Numbers) -> Array:
        """Return a column's values, with its words and censored cells refused or replaced.

        Each replacement and each notation is kept for `guesses`.
        """
        values, share, infinite = numbers.values, self.options.censored, np.isinf(numbers.values)
        words, notes = np.union1d(numbers.words, np.flatnonzero(infinite)), list(numbers.notations)
        refused = {_UNCLEAR: numbers.unclear, _AT_A_LIMIT: numbers.censored, _NOT_FINITE: words}
        are_limits = self.options.reads_limits
        for complaint in compress(
            refused, [True, share is None and not are_limits, self.options.strict]
        ):
            if len(refused[complaint]):
                raise ValueError(self.about(name, refused[complaint][0], complaint))
        if len(words):
            self._words[name], values = words, np.where(infinite, np.nan, values)
        if are_limits:
            values, self.sides[name] = read_limits(self, name, numbers, values)
        elif len(numbers.censored):
            values[numbers.censored] = at_limits(self, name, numbers, share)
            notes.append((f"{len(numbers.censored)} cell(s) beyond a limit", numbers.censored))
        for what, positions in notes:
            (cell,), value = self.written(name, positions[:1]), values[positions[0]]
            decision = f"{cell!r} is read as {'missing' if np.isnan(value) else f'{value:.12g}'}"
            option = next((o for word, o in _OPTIONS.items() if word in what), "plain_numbers")
            rows = self.table.row_numbers[positions]
            reason, advice = f"it has {what}", Message([Argument(option, ...), " changes that"])
            self._guesses.append(Guess(reason, decision, advice, rows, [name]))
        return values


def fold(name: str) -> str:
    """A name without regard to case, spacing and the form of its letters."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """The distinct values of each key."""
    groups: dict[str, dict[str, None]] = defaultdict(dict)
    for key, value in pairs:
        groups[key][value] = None
    return {key: list(values) for key, values in groups.items()}
