"""The columns of a table by name, as numbers or as labels."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.channels import antigen, titles
from ghfamily.io.formats import cells
from ghfamily.io.table import Table, listing
from ghfamily.io.tables import numbers


class NotNumeric(ValueError):
    """Most of a column is text."""


class Columns:
    """Reads the columns of `table`. A channel goes by its detector, and is found by its marker."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.cells = dict(zip(table.names, table.columns, strict=True))
        self.parsed: dict[str, Array] = {}
        self.titles = {name: name for name in table.names} | titles(table.channels.values())

    @cached_property
    def _spellings(self) -> list[dict[str, list[str]]]:
        """The columns that each spelling may mean, from the most exact to the least."""
        markers = [(c.marker, name) for name, c in self.table.channels.items() if c.marker]
        exact = [(title, name) for name, title in self.titles.items()]
        folded = [(fold(text), name) for text, name in (*exact, *markers)]
        folded += [(fold(name), name) for name in self.cells]
        antigens = [(fold(antigen(marker)), name) for marker, name in markers]
        return [_grouped(pairs) for pairs in (exact, folded, antigens)]

    def candidates(self, name: str) -> list[str]:
        """The columns that a user or a model may mean."""
        if name in self.cells:
            return [name]
        exact, folded, antigens = self._spellings
        return exact.get(name) or folded.get(fold(name)) or antigens.get(fold(name), [])

    def find(self, name: str) -> str:
        """The one column that is meant."""
        if len(found := self.candidates(name)) == 1:
            return found[0]
        if found:
            raise ValueError(f"{name!r} could be any of {listing(list(map(repr, found)))}")
        known = list(dict.fromkeys([*self.titles.values(), *self.cells]))
        close = difflib.get_close_matches(name, known[:1000], 1)
        hint = f"did you mean {close[0]!r}?" if close else f"it has {self.listing(self.cells)}"
        raise ValueError(f"the file has no column {name!r}; {hint}")

    def find_each(self, names: Iterable[str]) -> list[str]:
        """`find` for many, with one error for all that are absent."""
        names = list(names)
        if len(absent := [repr(name) for name in names if not self.candidates(name)]) > 1:
            raise ValueError(f"the file has no columns {listing(absent)}")
        return [self.find(name) for name in names]

    def find_all(self, lists: Sequence[str]) -> list[str]:
        """Resolve repeated, comma-separated options. A name may itself hold a comma."""
        split = (
            n for item in lists for n in ([item] if self.candidates(item) else item.split(","))
        )
        return list(dict.fromkeys(self.find_each(name.strip() for name in split)))

    def listing(self, names: Iterable[str]) -> str:
        """Columns for a message, each channel with both its names."""
        markers = {name: channel.marker for name, channel in self.table.channels.items()}
        return listing([f"{markers[n]} ({n})" if markers.get(n) else n for n in names])

    def values(self, name: str) -> Array:
        """A numeric column, with NaN where missing. Any cell that is neither is an error."""
        if name not in self.parsed:
            column = self.cells[name]
            is_read = isinstance(column, np.ndarray)
            values = column.astype(float, copy=False) if is_read else self._parse(name)
            if np.isinf(values).any():
                raise ValueError(self.about(name, int(np.isinf(values).argmax()), "is infinite"))
            self.parsed[name] = values
        return self.parsed[name]

    def text(self, name: str) -> list[str]:
        """A column as it is written, trimmed."""
        column = self.cells[name]
        if isinstance(column, np.ndarray):
            column = cells.to_text(self.table.originals([name])[0])
        return cells.to_strings(column)

    def labels(self, name: str) -> Array:
        """A column as text, with None where it is blank."""
        return np.array(
            [None if c.lower() in numbers.NO_LABEL else c for c in self.text(name)], "O"
        )

    def padded_labels(self, name: str) -> list[str]:
        """The labels that the column has both with and without spaces around them."""
        if isinstance(self.cells[name], np.ndarray):
            return []
        written = cells.to_text(self.table.originals([name])[0]).unique().to_pylist()
        groups = _grouped((label.strip(), label) for label in written)
        return [label for label, spellings in groups.items() if label and len(spellings) > 1]

    def about(self, name: str, i: int, complaint: str) -> str:
        """A message about one cell."""
        cell = self.text(name)[i][:60]
        return f"row {self.table.row_numbers[i]}, column {name!r}: {cell!r} {complaint}"

    def _parse(self, name: str) -> Array:
        dialect, column = self.table.dialect, self.cells[name]
        begins_plain = cells.plain_numbers(column[:100], dialect.decimal) is not None
        if begins_plain and (plain := cells.plain_numbers(column, dialect.decimal)) is not None:
            return plain
        # A long column of text is told from a sample.
        if len(sample := cells.spread(column)) < len(column):
            text = _without_signs(cells.to_strings(sample))
            words = [c for c in text if not (numbers.is_number(c) or numbers.is_missing(c))]
            if len(words) > 4 * sum(map(numbers.is_number, text)):
                first = cells.pc.index(cells.pc.utf8_trim_whitespace(column), words[0]).as_py()
                row = self.table.row_numbers[max(first, 0)]
                raise NotNumeric(f"row {row}, column {name!r}: {words[0][:60]!r} is not a number")
        return self._parse_each(name, _without_signs(cells.to_strings(column)))

    def _parse_each(self, name: str, text: Sequence[str]) -> Array:
        dialect = self.table.dialect
        mark = dialect.decimal if dialect.is_decimal_given else numbers.decimal_mark(text)
        doubtful = None
        if mark is None:
            doubtful = next((i for i, cell in enumerate(text) if numbers.is_ambiguous(cell)), None)
            if doubtful is None or dialect.is_decimal_seen or "." in text[doubtful]:
                mark = dialect.decimal if doubtful is not None else "."

        values, bad = numbers.parse(text, mark or ".")
        if len(bad) > np.count_nonzero(~np.isnan(values)):
            complaint = "is not a number" + f" with --decimal '{mark}'" * dialect.is_decimal_given
            misread = dialect.is_decimal_given and numbers.is_number(text[bad[0]])
            raise (ValueError if misread else NotNumeric)(self.about(name, bad[0], complaint))
        if bad:
            more = f" (nor are {len(bad) - 1} more cells)" if len(bad) > 1 else ""
            advice = "; correct it, leave it blank, or --exclude the column"
            raise ValueError(self.about(name, bad[0], f"is not a number{more}{advice}"))
        if mark is not None and not dialect.is_decimal_given:
            doubtful = _lone_grouping(text, values, mark)
        if doubtful is not None:
            advice = "could hold a decimal mark or a thousands separator; use --decimal . or ,"
            raise ValueError(self.about(name, doubtful, advice))
        return values


def _without_signs(text: Sequence[str]) -> Sequence[str]:
    return numbers.without_multiples(numbers.without_symbol(text))


def _lone_grouping(text: Sequence[str], values: Array, mark: str) -> int | None:
    """A 1,234 among values like 1.234 is more likely a slip than a thousand."""
    if np.count_nonzero(~np.isnan(values)) < 3:
        return None
    second, first = np.argsort(np.nan_to_num(np.abs(values)))[-2:]
    lone = abs(values[first]) > 100 * abs(values[second]) and mark not in text[first]
    return int(first) if lone and numbers.is_ambiguous(text[first]) else None


def fold(name: str) -> str:
    """A name without regard to case, spacing and the form of its letters."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def similar_labels(labels: Iterable[str | None]) -> list[list[str]]:
    """The sets of labels that differ only in case or spaces."""
    distinct = sorted(label for label in set(labels) if label is not None)
    groups = _grouped(("".join(fold(label).split()), label) for label in distinct)
    return [group for group in groups.values() if len(group) > 1]


def _grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    groups: dict[str, dict[str, None]] = defaultdict(dict)
    for key, value in pairs:
        groups[key][value] = None
    return {key: list(values) for key, values in groups.items()}
