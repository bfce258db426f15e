"""Splitting lines of text into cells, and finding the separator that does it."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from ghfamily.io.tables.header import Line
from ghfamily.io.tables.numbers import is_number

ONE_COLUMN = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie


def split(
    lines: Iterable[str], delimiter: str, before: int
) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's first and last line, with `before` lines above them all, and its cells."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = before
    try:
        for cells in reader:
            first, last = last + 1, before + reader.line_num
            if last > first and any(_swallows_rows(cell, delimiter, cells) for cell in cells):
                raise ValueError(f"row {first} opens a quote that it does not close")
            yield first, last, cells
    except csv.Error as error:
        raise ValueError(f"cannot read row {last + 1}: {error}") from None


def split_head(lines: list[str], delimiter: str, before: int = 0) -> Iterator[Line]:
    """Rows of trimmed cells, up to the first that cannot be read."""
    with suppress(ValueError):
        for first, _, cells in split(lines, delimiter, before):
            yield first, [cell.strip() for cell in cells]


def _swallows_rows(cell: str, delimiter: str, cells: list[str]) -> bool:
    """Whether a quoted cell holds what look like further rows of numbers."""
    inner = [line.split(delimiter) for line in cell.splitlines()[1:]]
    return any(len(row) >= max(len(cells), 2) and any(map(is_number, row)) for row in inner)


def find_delimiter(lines: list[str]) -> str:
    """The separator under which the rows have one length and the most cells are numbers."""

    def sample(delimiter: str) -> list[list[str]]:
        return [c for _, c in islice(split_head(lines, delimiter), 200) if any(c)]

    def merit(delimiter: str) -> float:
        rows = sample(delimiter)
        rows = rows[len(rows) // 3 :]  # past any title
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        cells = [cell for row in rows for cell in row[:50] if cell]
        if width < 2 or not cells:
            return 0.0
        return count / len(rows) * (0.5 + sum(map(is_number, cells)) / len(cells))

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    # Spaces and commas also occur inside numbers and text, so they need to be the only choice.
    clear = [d for d in _DELIMITERS[:4] if merits[d] > 0.55 and merits[d] >= 0.6 * merits[","]]
    best = clear[0] if clear else max(merits, key=merits.__getitem__)
    if merits[best] == 0:
        return ONE_COLUMN
    whole, split = sample(ONE_COLUMN), sample(best)
    if best in ", " and all(is_number(row[0]) for row in whole[1:]):
        counting = [row[0] for row in split[1:]] == [str(k) for k in range(1, len(split))]
        if (len(split[0]) == 1 and not counting) or len(set(map(len, split[1:]))) > 1:
            return ONE_COLUMN  # one column of numbers like 1,5
    return best
