"""Which columns of a table are measurements, and their values."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ghfamily.common import Array
from ghfamily.io import numbers
from ghfamily.io.table import Table

_IDENTIFIER = re.compile(r"(.*[ _.])?id|index|row|no\.?|#", re.IGNORECASE)


class NotNumeric(ValueError):
    """Most of a column is text."""


class Columns:
    """Reads the columns of `table` by name, with the decimal mark given or else inferred."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self.table, self.decimal = table, decimal
        self.cells = dict(zip(table.names, table.columns, strict=True))
        self.parsed: dict[str, Array] = {}

    def find(self, name: str) -> str:
        """The column that a user or a model means; only an exact match may be ambiguous."""
        if name in self.cells:
            return name
        if len(alike := [own for own in self.cells if _fold(own) == _fold(name)]) == 1:
            return alike[0]
        close = difflib.get_close_matches(name, self.table.names[:1000], 1)
        hint = f"did you mean {close[0]!r}?" if close else f"it has {listing(self.table.names)}"
        raise ValueError(f"the file has no column {name!r}; {hint}")

    def find_each(self, names: Iterable[str]) -> list[str]:
        """`find` for many, with one error for all that are absent."""
        names, own = list(names), set(map(_fold, self.cells))
        if len(absent := [repr(name) for name in names if _fold(name) not in own]) > 1:
            raise ValueError(f"the file has no columns {listing(absent)}")
        return [self.find(name) for name in names]

    def find_all(self, lists: Sequence[str]) -> list[str]:
        """Resolve repeated, comma-separated options. A name may itself hold a comma."""
        split = (n for item in lists for n in ([item] if item in self.cells else item.split(",")))
        return list(dict.fromkeys(self.find_each(name.strip() for name in split)))

    def measurements(self, candidates: Sequence[str]) -> tuple[list[str], dict[str, str]]:
        """The candidates that are measurements, and the reason against each of the others."""
        left_out = {}
        for name in candidates:
            try:
                reason = self.table.not_data.get(name) or self._objection(name)
            except NotNumeric:
                reason = "text"
            if reason:
                left_out[name] = reason
        return [name for name in candidates if name not in left_out], left_out

    def _objection(self, name: str) -> str | None:
        cells = self.cells[name]
        named_so = _IDENTIFIER.fullmatch(name) and len(set(cells)) == len(cells) > 4
        if named_so and not any(set(str(cell)) & {".", ","} for cell in cells[:100]):
            return "identifiers"
        if name.lower() in ("date", "datetime", "timestamp"):  # which may be saved as numbers
            return "dates"
        values = self.values(name)
        if np.isnan(values).all():
            return "empty"
        is_count = len(values) > 4 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        return "row numbers" if is_count else None

    def values(self, name: str) -> Array:
        """A numeric column, with NaN where missing. Any cell that is neither is an error."""
        if name not in self.parsed:
            cells = self.cells[name]
            values = cells.astype(float) if isinstance(cells, np.ndarray) else self._parse(name)
            if np.isinf(values).any():
                raise ValueError(self.about(name, int(np.isinf(values).argmax()), "is infinite"))
            self.parsed[name] = values
        return self.parsed[name]

    def labels(self, name: str) -> Array:
        """A column as text, with None where it is blank."""
        cells = self.cells[name]
        if isinstance(cells, np.ndarray):
            cells = [str(value).removesuffix(".0") for value in cells.tolist()]
        return np.array([None if c.lower() in numbers.NO_LABEL else c for c in cells], object)

    def about(self, name: str, i: int, complaint: str) -> str:
        """A message about one cell."""
        cell = str(self.cells[name][i])[:60]
        return f"row {self.table.row_numbers[i]}, column {name!r}: {cell!r} {complaint}"

    def _parse(self, name: str) -> Array:
        cells = numbers.without_symbol(self.cells[name])
        mark = self.decimal or numbers.decimal_mark(cells)
        doubtful = None
        if mark is None:
            doubtful = next((i for i, cell in enumerate(cells) if numbers.is_ambiguous(cell)), None)
            mark = self._file_mark if doubtful is not None else "."
        if mark is None and doubtful is not None and "." in cells[doubtful]:
            mark = self.table.usual_decimal
        if mark == "." and (plain := numbers.parse_plain(cells)) is not None:
            return plain

        values, bad = numbers.parse(cells, mark or ".")
        if len(bad) > np.count_nonzero(~np.isnan(values)):
            complaint = "is not a number" + f" with --decimal '{mark}'" * (self.decimal is not None)
            misread = self.decimal is not None and numbers.is_number(cells[bad[0]])
            raise (ValueError if misread else NotNumeric)(self.about(name, bad[0], complaint))
        if bad:
            more = f" (nor are {len(bad) - 1} more cells)" if len(bad) > 1 else ""
            advice = "; correct it, leave it blank, or --exclude the column"
            raise ValueError(self.about(name, bad[0], f"is not a number{more}{advice}"))
        if mark is not None and self.decimal is None:
            doubtful = _lone_grouping(cells, values, mark)
        if doubtful is not None:
            advice = "could hold a decimal mark or a thousands separator; use --decimal . or ,"
            raise ValueError(self.about(name, doubtful, advice))
        return values

    @cached_property
    def _file_mark(self) -> str | None:
        texts = (c[:1000] for c in self.table.columns if not isinstance(c, np.ndarray))
        marks = {
            numbers.decimal_mark(c) for c in texts if 2 * sum(map(numbers.is_number, c)) > len(c)
        }
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None


def _lone_grouping(cells: Sequence[str], values: Array, mark: str) -> int | None:
    """A 1,234 among values like 1.234 is more likely a slip than a thousand."""
    if np.count_nonzero(~np.isnan(values)) < 3:
        return None
    second, first = np.argsort(np.nan_to_num(np.abs(values)))[-2:]
    lone = abs(values[first]) > 100 * abs(values[second]) and mark not in cells[first]
    return int(first) if lone and numbers.is_ambiguous(cells[first]) else None


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def listing(items: Sequence[str], most: int = 40) -> str:
    """Comma-separated, and cut short if very long."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
