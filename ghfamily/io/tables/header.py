"""Where a table begins in the first rows of a file, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import count
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats.cells import Line
from ghfamily.io.guesses import Guess
from ghfamily.io.tables.numbers import is_censored, is_missing, is_number
from ghfamily.messages import Argument, Message

_LOOK_AHEAD = 200  # rows and columns that decide where the table starts
_RULE = re.compile(r"[-–—=_:]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%‰°µμ$€£¥]\S{0,8}|\S{1,8}([²³]|\^-?\d)|[^\s/]{1,6}(/[^\s/]{1,8})+"
    r"|(?-i:[pnumcdhkMG]?(m|g|s|[lL]|mol|M|Hz|Pa|N|J|W|Wh|V|A|K|bar|eV|cal|Gy|Sv|Bq|S|B)(-?[123])?)"
    r"|deg ?[cf]?|c|f|h|hrs?|min|sec|d|yrs?|t|ha|in|ft|lbs?|oz|mph|psi|atm|pp[mbt]|[br]pm|mmhg|db"
    r"|[ai]\.?u\.?|rfu|mfi|usd|eur|gbp|chf|jpy|percent|pct|ratio|none|unitless|dimensionless"
    r"|(count|unit|year|month|week|day|hour|minute|second|degree|cell|point|dollar|pound|gram)s?"
    r"|(milli|centi|kilo)?(met(er|re)|lit(er|re)|gram)s?|inch(es)?|celsius|kelvin",
    re.IGNORECASE,
)
_SKIP_ROWS = Argument("skip_rows", ...)
_HEADER = Argument("header", ...)
_SKIP = Message([_SKIP_ROWS, " and ", _HEADER, " say where the table begins"])
_NUMBERED = "it is taken for a header", Message([Argument("header", False), " reads it as data"])
_UNNAMED = (
    "there is no header, and the columns are column1, ...",
    Message([_HEADER, " reads it as names"]),
)
_LEVELS = frozenset({"ticker", "tickers", "symbol", "symbols"})  # as price services name a row


@attrs.frozen
class Layout:
    """The columns' headings, blank where there is none, and the first row of the body."""

    headings: list[str]
    first_row: int
    has_header: bool
    is_ragged: bool
    guesses: list[Guess]


def find_layout(lines: list[Line], header: bool | None, ragged: bool = False) -> Layout:
    """Skip blank rows and titles, and find the header. With `ragged`, rows differ in length."""
    numbers, lines = [number for number, _ in lines], [line for line in lines if any(line[1])]
    if not lines:
        raise ValueError("the file is empty")
    rows = [cells[:_LOOK_AHEAD] for _, cells in lines[:_LOOK_AHEAD]]
    numeric = _numeric_columns(rows)
    filled = [sum(map(bool, cells)) for _, cells in lines[: 2 * _LOOK_AHEAD]]
    first = _after_settings(lines[: len(rows) // 2 + 1], filled, numeric)
    start = first + _first_data_row(rows[first:], numeric, header)
    most = max(filled[start:], default=1)
    least = min(most, max(2, most / 2)) - (most == 2)  # cells of a header
    extras = [k for k in range(first + 1, start) if _is_annotation(rows, k, numeric)]
    heads = [k for k in range(first, start) if filled[k] >= least and k not in extras]
    # Under a header, a row that has nothing where the numbers are is data with gaps.
    heads[1:] = [k for k in heads[1:] if not all(map(is_missing, _pick(rows[k], numeric)))]
    if header is False:
        start, heads = (heads[-1] if heads else start), []
    elif header and not heads:
        start, heads = start + 1, [start]

    top, end, headings = _read_header(lines, heads, filled) if heads else (start, start, [])
    start = next(k for k in count(end) if k not in extras) if heads else start
    is_numbered = end == top + 1 and header is None and any(map(is_number, headings))
    decisions = [  # the rows that each is about, of which there may be none
        (lines[:top], "this is no part of the table", f"skipped {top} line(s) of title", _SKIP),
        (lines[top:end] * (end > top + 1), "the names take several rows", "they are joined", _SKIP),
        (lines[top:end] * is_numbered, "its numbers are unlike those below", *_NUMBERED),
        (lines[end:start], "it holds units or dashes", "it is skipped", _SKIP),
        (lines[top : top + (header is None and not heads)], "it is like those below", *_UNNAMED),
    ]
    guesses = [Guess(why, what, how, [*dict(own)]) for own, why, what, how in decisions if own]
    if not (body := [cells for _, cells in lines[start:]]):
        raise ValueError("the file has a header but no rows")
    first_row = numbers[numbers.index(lines[start - 1][0]) + 1] if heads else lines[start][0]
    return Layout(_align(headings, body, ragged), first_row, bool(heads), ragged, guesses)


def is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment or a footnote."""
    is_alone = not any(cells[1:])
    is_prose = is_alone and bool(re.search(r"^\*|\w: |(\S+ ){3}", cells[0]))
    return (cells[0].startswith("#") or is_prose) and not any(map(is_number, cells))


def about_remarks(rows: Sequence[int] | Array) -> Guess:
    """The record of comments and footnotes."""
    return Guess("there is prose and no number", "the comment is skipped", "", rows)


def _read_header(lines: list[Line], heads: list[int], filled: list[int]) -> tuple[int, int, Any]:
    """The header's first line, the line after it, and the headings."""
    last = heads[-1]
    lower = list(lines[last][1])
    if last == 0 or lines[last - 1][0] != lines[last][0] - 1:
        return last, last + 1, lower
    upper = lines[last - 1][1]
    is_full = last - 1 in heads and filled[last - 1] >= filled[last] > 1
    is_prices = bool(_LEVELS & {upper[0].lower(), lower[0].lower()})
    repeats = filled[last - 1] > 1 and (_repeats(lower) or (is_full and _repeats(upper)))
    # pandas writes the name of its index in a row of its own.
    following = lines[last + 1][1] if last + 1 < len(lines) else [""]
    is_word = following[0].isalpha() and not is_missing(following[0])
    names_index = filled[last - 1] > 1 and is_word and not any(following[1:])
    if len(upper) > 1 and (repeats or (is_full and (is_prices or names_index))):
        headings = _join(upper, lower, is_prices)
        if names_index or is_prices:
            headings[0] = following[0] if names_index else ""
        return last - 1, last + 1 + names_index, headings
    if is_full:
        both = f"rows {lines[last - 1][0]} and {lines[last][0]}"
        remedy = "delete one, or use ", _SKIP_ROWS
        raise ValueError(Message(f"{both} both look like headers", remedy))
    return last, last + 1, lower


def _repeats(cells: list[str]) -> bool:
    names = [cell for cell in cells if cell]
    return len(set(names)) < len(names)


def _join(upper: list[str], lower: list[str], is_prices: bool) -> list[str]:
    """Join two rows of headings into one.

    A merged cell heads all the columns below it, and a ticker that all share is left out.
    """
    padded = (upper + [""] * len(lower))[: len(lower)]
    spanned = padded[:1]
    for cell in padded[1:]:
        spanned.append(cell or spanned[-1])
    levels = [spanned, lower]
    if is_prices:
        levels = [row for row in levels if len(set(row[1:])) > 1] or [spanned]
    return [" ".join(parts).strip() for parts in zip(*levels, strict=True)]


def _align(headings: list[str], body: list[list[str]], ragged: bool) -> list[str]:
    """Pad or trim the headings to as many as the rows have cells, or refuse them."""
    body = [cells for cells in body if not is_remark(cells)] or body
    width = Counter(map(len, body)).most_common(1)[0][0]
    if headings[:1] == ["#"] and len(headings) > width:  # as NumPy's savetxt writes a header
        del headings[0]
    elif headings and headings[0].startswith("# "):
        headings[0] = headings[0][2:]
    if ragged:
        width = max(len(headings), *map(len, body))
    elif headings and len(headings) == width - 1 and any(cells[-1] for cells in body):
        if len({cells[0] for cells in body}) < len(body):
            raise ValueError(f"the header has {len(headings)} cells, but the rows have {width}")
        headings.insert(0, "")  # R writes no header cell above its row names
    elif headings and (any(headings[width:]) or any(body[0][len(headings) :])):
        raise ValueError(f"the header has {len(headings)} cells, but most rows have {width}")
    return (headings + [""] * width)[:width]


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    below = rows[len(rows) // 2 :]
    counts = Counter(j for cells in below for j, cell in enumerate(cells) if is_number(cell))
    return sorted(j for j, count in counts.items() if 2 * count >= max(counts.values()))


def _pick(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[j] if j < len(cells) else "" for j in columns]


def _resembles(cells: list[str], below: list[list[str]], numeric: list[int]) -> bool:
    """Whether a row's labels recur in their columns, but for their digits, as s1 does in s2."""
    labels = [(j, re.sub(r"\d+", "0", c)) for j, c in enumerate(cells) if c and j not in numeric]
    others = {(j, re.sub(r"\d+", "0", c)) for row in below[:50] for j, c in enumerate(row)}
    return bool(labels) and 2 * len(others.intersection(labels)) > len(labels)


def _after_settings(lines: list[Line], filled: list[int], numeric: list[int]) -> int:
    """Return the line of a header that follows settings, like an instrument's "Gain,1.5", or 0."""
    for k in range(1, len(lines)):
        is_apart = lines[k][0] > lines[k - 1][0] + 1 and any(map(is_number, lines[0][1]))
        is_words = not any(is_number(c) or is_missing(c) for c in _pick(lines[k][1], numeric))
        if is_words and filled[k] + (is_apart and filled[k] == 2) > max(filled[:k]):
            return k * any(is_number(cell) for _, cells in lines[:k] for cell in cells)
    return 0


def _first_data_row(rows: list[list[str]], numeric: list[int], header: bool | None) -> int:
    """The first row that has numbers where the rows below it have them."""
    if not numeric:
        return 1
    for k, cells in enumerate(rows):
        if k and (_is_annotation(rows, k, numeric) or cells[0].lower() in _LEVELS):
            continue
        there = _pick(cells, numeric)
        numbers = sum(map(is_number, there))
        text = sum(not is_missing(cell) for cell in there) - numbers
        above = sum(map(bool, rows[k - 1])) if k else 0
        under_header = above >= max(len(numeric), 2)
        if numbers and above < sum(map(bool, cells)) and _is_numbered_header(rows[k:], numeric):
            if header is False:
                return k
            continue
        if numbers >= max(text, 1) and (2 * numbers >= len(numeric) or under_header):
            return k
        if k and above >= sum(map(bool, cells)):
            is_odd = any(is_censored(cell) or re.match(r"#\S+[!?]", cell) for cell in there)
            if numbers or is_odd or (text and _resembles(cells, rows[k + 1 :], numeric)):
                return k  # with words among its numbers
        if k and not text and any(there):  # a row of NA
            return k
    return len(rows) // 2


def _is_annotation(rows: list[list[str]], k: int, numeric: list[int]) -> bool:
    """Whether row k holds units or dashes, under names for the numeric columns."""
    names, cells = rows[k - 1], rows[k]
    above, there = _pick(names, numeric), _pick(cells, numeric)
    if len(cells) == 1:
        return bool(re.fullmatch(r"[(\[].*[)\]]|-{3,}", cells[0])) and not is_number(cells[0])
    if all(map(_RULE.fullmatch, cells)):
        return not any(map(is_number, above)) or _is_numbered_header(rows[k - 1 :], numeric)
    stated = [cell for cell in there if not is_missing(cell) and cell != "1"]
    if above.count("") > 1 or any(is_number(cell) or is_censored(cell) for cell in stated):
        return False
    if (label := cells[0].lower().strip("#:()[] ")) in ("unit", "units", *_LEVELS):
        return label not in _LEVELS  # V and MS are also tickers
    if not stated or sum(map(bool, names)) < max(sum(map(bool, cells)), len(numeric)):
        return False
    if is_missing(cells[0]) and 0 not in numeric and all(names) and not _repeats(names):
        return len(names) == len(cells)  # words for the numbers alone, under a complete header
    # Single letters under a title are more likely names, which neither repeat nor leave gaps.
    could_be_names = max(map(len, stated)) == 1 and all(cells) and not _repeats(cells)
    n_units = sum(bool(_UNIT.fullmatch(cell)) for cell in stated)
    return 2 * n_units > len(stated) and not could_be_names


def _is_numbered_header(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row's numbers, such as years or wavelengths, are unlike the other rows'."""
    cells = rows[0]
    names = cells if cells[0] else cells[1:]
    if len(cells) > 2 and names == [str(j) for j in range(len(names))]:
        return True  # as pandas heads unnamed columns
    columns = [j for j in numeric if j < len(cells) and is_number(cells[j])]
    values = np.array([[_rough_value(cell) for cell in _pick(row, columns)] for row in rows[:50]])
    first, below, k = values[0], values[1:], len(columns)
    if sum(map(bool, cells)) < 2 or len(set(first)) < k or not len(below):
        return False
    steps = np.diff(values)
    is_sorted = (steps > 0).all(axis=1) | (steps < 0).all(axis=1)
    patterns: list[Any] = [is_sorted & np.isin(values, np.arange(1800, 2101)).all(axis=1)]
    if len(below) > 2 and k >= 3:
        low, high = np.fmin.reduce(below), np.fmax.reduce(below)
        if (np.maximum(first - high, low - first) > 3 * (high - low)).all():
            return True
        is_even = (np.abs(steps - steps[:, :1]) < 0.01 * np.abs(steps[:, :1])).all(axis=1)
        patterns += [is_even] * (k >= 5) + [is_sorted] * (k >= 7)
    return any(has_pattern[0] and has_pattern[1:].mean() < 0.2 for has_pattern in patterns)


def _rough_value(cell: str) -> float:
    is_plain = re.fullmatch(r"[+-]?\d*[.,]?\d+([eE][+-]?\d\d?)?", cell)
    return float(cell.replace(",", ".")) if is_plain else np.nan
