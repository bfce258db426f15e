"""Where a table begins in the first rows of a file, and what its columns are called."""

import re
from collections import Counter
from itertools import pairwise
from typing import TypeAlias

import attrs

from ghfamily.io.tables.numbers import is_censored, is_missing, is_number

Line: TypeAlias = tuple[int, list[str]]  # the row's number in the file, and its trimmed cells

_LOOK_AHEAD = 200  # rows and columns that decide where the table starts
_YEAR = re.compile(r"(1[89]\d\d|20\d\d|2100)(\.0)?")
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
_LEVELS = frozenset({"ticker", "tickers", "symbol", "symbols"})  # as price services name a row


@attrs.frozen
class Layout:
    """The columns' headings, blank where there is none, and the first row of the body."""

    headings: list[str]
    first_row: int
    has_header: bool
    notes: list[str]


def find_layout(lines: list[Line], header: bool | None, ragged: bool = False) -> Layout:
    """Skip blank rows and titles, and find the header. With `ragged`, rows differ in length."""
    lines = [line for line in lines if any(line[1])]
    if not lines:
        raise ValueError("the file is empty")
    rows = [cells[:_LOOK_AHEAD] for _, cells in lines[:_LOOK_AHEAD]]
    numeric = _numeric_columns(rows)
    start = _first_data_row(rows, numeric, header)
    filled = [sum(map(bool, cells)) for _, cells in lines[: start + _LOOK_AHEAD]]
    heads = [k for k in range(start) if _could_head(filled[k], max(filled[start:], default=1))]
    extras = [k for k in range(1, start) if _is_annotation(rows, k, numeric)]
    heads = [k for k in heads if k not in extras]
    if header is False:
        start, heads = (heads[-1] if heads else start), []
    elif header and not heads:
        start, heads = start + 1, [start]

    headings: list[str] = []
    top, notes = start, []
    if heads:
        top, start, headings = _read_header(lines, heads, filled)
        if any(map(is_number, headings)) and header is None:
            notes.append(f"took row {lines[top][0]} for a header; if it is data, use --no-header")
        while start in extras:
            notes.append(f"skipped row {lines[start][0]}, which holds units or dashes")
            start += 1
    else:
        notes.append("found no header, so the columns are called column1, column2, ...")
    if top:
        notes.insert(0, f"skipped {top} line(s) of title above row {lines[top][0]}")
    if not (body := [cells for _, cells in lines[start:]]):
        raise ValueError("the file has a header but no rows")
    return Layout(_align(headings, body, ragged), lines[start][0], bool(heads), notes)


def is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment or a footnote."""
    is_alone = not any(cells[1:])
    is_prose = is_alone and bool(re.search(r"^\*|\w: |(\S+ ){3}", cells[0]))
    return (cells[0].startswith("#") or is_prose) and not any(map(is_number, cells))


def _read_header(
    lines: list[Line], heads: list[int], filled: list[int]
) -> tuple[int, int, list[str]]:
    """The header's first line, the line after it, and the headings."""
    last = heads[-1]
    if last > 1 and filled[last] == 1 and lines[last - 1][1][0].lower() in _LEVELS:
        last -= 1  # above one column of prices, the index's name looks like a header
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
        raise ValueError(
            f"rows {lines[last - 1][0]} and {lines[last][0]} both look like headers; "
            "delete one, or use --skip-rows"
        )
    return last, last + 1, lower


def _repeats(cells: list[str]) -> bool:
    names = [cell for cell in cells if cell]
    return len(set(names)) < len(names)


def _join(upper: list[str], lower: list[str], is_prices: bool) -> list[str]:
    """One heading from two. A merged cell heads all below it, and one ticker goes unsaid."""
    padded = (upper + [""] * len(lower))[: len(lower)]
    spanned = padded[:1]
    for cell in padded[1:]:
        spanned.append(cell or spanned[-1])
    levels = [spanned, lower]
    if is_prices:
        levels = [row for row in levels if len(set(row[1:])) > 1] or [spanned]
    return [" ".join(parts).strip() for parts in zip(*levels, strict=True)]


def _align(headings: list[str], body: list[list[str]], ragged: bool) -> list[str]:
    """As many headings as the rows have cells."""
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


def _could_head(filled: int, table_filled: int) -> bool:
    return filled >= min(table_filled, max(2, table_filled / 2)) - (table_filled == 2)


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    below = rows[len(rows) // 2 :]
    counts = Counter(j for cells in below for j, cell in enumerate(cells) if is_number(cell))
    return sorted(j for j, count in counts.items() if 2 * count >= max(counts.values()))


def _pick(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[j] if j < len(cells) else "" for j in columns]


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
        if k and above >= sum(map(bool, cells)) and (numbers or any(map(is_censored, there))):
            return k  # with cells that are wrong, which the error will name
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
        return not any(map(is_number, above)) or all(map(_YEAR.fullmatch, above))
    stated = [cell for cell in there if not is_missing(cell) and cell != "1"]
    if above.count("") > 1 or any(is_number(cell) or is_censored(cell) for cell in stated):
        return False
    if cells[0].lower().strip("#:()[] ") in ("unit", "units"):
        return True
    if not stated or sum(map(bool, names)) < max(sum(map(bool, cells)), len(numeric)):
        return False
    if is_missing(cells[0]) and 0 not in numeric and all(names) and not _repeats(names):
        return len(names) == len(cells)  # words for the numbers alone, under a complete header
    # Single letters under a title are more likely names, which neither repeat nor leave gaps.
    could_be_names = max(map(len, stated)) == 1 and all(cells) and not _repeats(cells)
    n_units = sum(bool(_UNIT.fullmatch(cell)) for cell in stated)
    return 2 * n_units > len(stated) and not could_be_names


def _is_numbered_header(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row's numbers are years, or steps such as wavelengths, unlike the rest."""
    cells = rows[0]
    names = cells if cells[0] else cells[1:]
    if len(cells) > 2 and names == [str(j) for j in range(len(names))]:
        return True  # as pandas heads unnamed columns
    columns = [j for j in numeric if j < len(cells) and is_number(cells[j])]
    first, *below = (_pick(row, columns) for row in rows[:20])
    if _are_years(first) and sum(map(bool, cells)) > 1:
        alike = [bool(_YEAR.fullmatch(cell)) for row in below for cell in row]
        if 5 * sum(alike) < len(alike):
            return True
    return len(below) > 2 and _are_steps(first) and not any(map(_are_steps, below))


def _are_years(cells: list[str]) -> bool:
    in_order = sorted(set(cells))
    return all(map(_YEAR.fullmatch, cells)) and cells in (in_order, in_order[::-1])


def _are_steps(cells: list[str]) -> bool:
    try:
        steps = [b - a for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells)]
    except ValueError:
        return False
    return len(cells) >= 5 and all(abs(step - steps[0]) < 0.01 * abs(steps[0]) for step in steps)
