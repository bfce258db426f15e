"""Reading delimited text, in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import attrs

from ghfamily.io.numbers import is_number
from ghfamily.io.table import Line, Table, find_table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ONE_COLUMN = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie


def read_delimited(
    content: bytes, encoding: str | None, delimiter: str | None, header: bool | None, skip: int
) -> Table:
    """Decode, split and find the table."""
    text, notes = _decode(content, encoding)
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\x00")
    if declared := re.match(r'"?sep=(.)"?[ \t,;]*[\r\n]', text):  # Excel's own hint
        delimiter, skip = delimiter or declared[1], max(skip, 1)
    delimiter = delimiter or _sniff(text[:1_000_000], skip)
    table = find_table(list(_lines(text, delimiter, skip)), header)
    return attrs.evolve(
        table, notes=notes + table.notes, usual_decimal=None if delimiter == ";" else "."
    )


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    notes = []
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known encoding") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"the file is not {encoding} text (see byte {error.start})") from None
        text = content.decode("cp1252", errors="backslashreplace")
        notes.append(
            "read as Windows-1252, since it is not UTF-8; if names look wrong, use --encoding"
        )
    if re.search(r"[\x00-\x08]", text[:2000].rstrip("\x00")):
        raise ValueError("the file is not text, xlsx, Parquet or FCS")
    return text, notes


def _lines(text: str, delimiter: str, skip: int, strict: bool = True) -> Iterator[Line]:
    source: Iterator[str] = islice(io.StringIO(text, newline=None), skip, None)
    if delimiter == " ":
        source = (line.replace("\t", " ").strip() + "\n" for line in source)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    number = skip
    try:
        for cells in reader:
            first, number = number + 1, skip + reader.line_num
            if (
                strict
                and number > first
                and any(_swallows_rows(c, delimiter, cells) for c in cells)
            ):
                raise ValueError(f"row {first} opens a quote that it does not close")
            yield first, [cell.strip() for cell in cells]
    except csv.Error as error:
        if strict:
            raise ValueError(f"cannot read row {number + 1}: {error}") from None


def _swallows_rows(cell: str, delimiter: str, cells: list[str]) -> bool:
    """Whether a quoted cell holds what look like further rows of numbers."""
    inner = [line.split(delimiter) for line in cell.splitlines()[1:]]
    return any(len(row) >= max(len(cells), 2) and any(map(is_number, row)) for row in inner)


def _sniff(text: str, skip: int) -> str:
    """The separator under which the rows have one length and the most cells are numbers."""

    def sample(delimiter: str) -> list[list[str]]:
        return [c for _, c in islice(_lines(text, delimiter, skip, strict=False), 200) if any(c)]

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
        return _ONE_COLUMN
    whole, split = sample(_ONE_COLUMN), sample(best)
    if best in ", " and all(is_number(row[0]) for row in whole[1:]):
        counting = [row[0] for row in split[1:]] == [str(k) for k in range(1, len(split))]
        if (len(split[0]) == 1 and not counting) or len(set(map(len, split[1:]))) > 1:
            return _ONE_COLUMN  # one column of numbers like 1,5
    return best
