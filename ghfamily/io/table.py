"""A table as read from a file, and finding one in a grid of text cells."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs

from ghfamily.io.numbers import is_missing, is_number

Line: TypeAlias = tuple[int, list[str]]  # the row's number in the file, and its trimmed cells

_LOOK_AHEAD = 200  # rows and columns that decide where the table starts
_TOTALS = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


@attrs.frozen
class Table:
    """Named columns, each a NumPy array of numbers or a sequence of text cells.

    `row_numbers` are as an editor or a spreadsheet shows them. `not_data` gives the reason for
    each column that the format itself marks as no measurement. `usual_decimal` is the mark to
    assume for 1.234 if no cell tells.
    """

    names: list[str]
    columns: list[Any]
    row_numbers: Sequence[int]
    notes: list[str] = attrs.field(factory=list)
    not_data: dict[str, str] = attrs.field(factory=dict)
    usual_decimal: str | None = "."


def distinct_names(names: Sequence[str]) -> list[str]:
    """Name the unnamed columns, and refuse two of one name."""
    names = [" ".join(name.split()) or f"column{j + 1}" for j, name in enumerate(names)]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"two columns are called {twice[0]!r}; rename one")
    return names


def find_table(lines: list[Line], header: bool | None, ragged: bool = False) -> Table:
    """Skip blank rows and titles, and find the header. With `ragged`, short rows are padded."""
    lines = [line for line in lines if any(line[1])]
    if not lines:
        raise ValueError("the file is empty")
    start, notes = _first_data_row(lines), []
    filled = [sum(map(bool, cells)) for _, cells in lines[: start + _LOOK_AHEAD]]
    wide = [k for k in range(start) if _could_head(filled[k], max(filled[start:], default=1))]
    if header is False:
        start, wide = (wide[-1] if wide else start), []
    elif header and not wide:
        start, wide = start + 1, [start]
    if len(wide) > 1 and filled[wide[-2]] >= filled[wide[-1]] > 1:
        upper, lower = lines[wide[-2]][0], lines[wide[-1]][0]
        if lower == upper + 1:
            raise ValueError(
                f"rows {upper} and {lower} both look like headers; delete one, or use --skip-rows"
            )
    top = wide[-1] if wide else start
    if top:
        notes.append(f"skipped {top} line(s) of title above row {lines[top][0]}")
    body = lines[top + bool(wide) :]
    while len(body) > 1 and body[-1][1][0].startswith("#") and not any(map(is_number, body[-1][1])):
        notes.append(f"skipped the comment in row {body.pop()[0]}")
    if not body:
        raise ValueError("the file has a header but no rows")
    if (word := body[-1][1][0]).lower().rstrip(":") in _TOTALS and all(
        c[0] != word for _, c in body[:-1]
    ):
        raise ValueError(f"row {body[-1][0]} is a {word!r} row and not an observation; delete it")

    names = list(lines[top][1]) if wide else []
    if not wide:
        notes.append("found no header, so the columns are called column1, column2, ...")
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    if names[:1] == ["#"] and len(names) > width:  # as NumPy's savetxt writes a header
        del names[0]
    elif names and names[0].startswith("# "):
        names[0] = names[0][2:]
    if ragged:
        width = max(len(names), *(len(cells) for _, cells in body))
    elif len(names) == width - 1 and wide and any(cells[-1] for _, cells in body):
        if len({cells[0] for _, cells in body}) < len(body):
            raise ValueError(f"the header has {len(names)} cells, but the rows have {width}")
        names.insert(0, "")  # R writes no header cell above its row names
    elif wide and (any(names[width:]) or any(any(cells[len(names) :]) for _, cells in body[:1])):
        raise ValueError(f"the header has {len(names)} cells, but most rows have {width}")
    names = (names + [""] * width)[:width]
    for number, cells in body:
        if len(cells) != width:
            optional = ragged or not (any(names[len(cells) :]) or not wide)
            if any(cells[width:]) or (len(cells) < width and not optional):
                raise ValueError(
                    f"row {number} has {len(cells)} cell(s), but the table has {width}"
                )
            cells[:] = (cells + [""] * width)[:width]

    columns = list(zip(*(cells for _, cells in body), strict=True))
    kept = [j for j in range(width) if names[j] or any(columns[j])]  # margins of empty cells go
    has_row_names = bool(wide) and len(kept) > 1 and names[kept[0]] in ("", "Unnamed: 0")
    names = distinct_names([names[j] for j in kept])
    not_data = {names[0]: "row names"} if has_row_names else {}
    return Table(names, [columns[j] for j in kept], [n for n, _ in body], notes, not_data)


def _could_head(filled: int, table_filled: int) -> bool:
    return filled >= min(table_filled, max(2, table_filled / 2)) - (table_filled == 2)


def _first_data_row(lines: list[Line]) -> int:
    """The first row that has numbers where the rows below it have them."""
    rows = [cells[:_LOOK_AHEAD] for _, cells in lines[:_LOOK_AHEAD]]
    below = rows[len(rows) // 2 :]
    counts = Counter(j for cells in below for j, cell in enumerate(cells) if is_number(cell))
    numeric = [j for j, count in counts.items() if 2 * count >= max(counts.values())]
    if not numeric:
        return min(1, len(lines) - 1) if len(lines) > 1 else 1
    for k, cells in enumerate(rows):
        there = [cells[j] for j in numeric if j < len(cells)]
        numbers = sum(map(is_number, there))
        text = sum(not is_missing(cell) for cell in there) - numbers
        counting = [cell for cell in cells if cell] == [
            str(j) for j in range(len(cells) - (not cells[0]))
        ]
        if k == 0 and counting and len(cells) > 2:  # the header that pandas gives unnamed columns
            continue
        under_header = k > 0 and sum(map(bool, rows[k - 1])) >= max(len(numeric), 2)
        if numbers >= max(text, 1) and (2 * numbers >= len(numeric) or under_header):
            return k
        if k > 0 and not text and any(there):  # a row of NA
            return k
    return len(rows) // 2
