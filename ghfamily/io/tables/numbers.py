"""Numbers as people write them: decimal commas, thousands separators and spellings of NA."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ghfamily.common import Array

NO_LABEL = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null"})
MISSING = NO_LABEL | {
    "#na",
    "n.a.",
    "-nan",
    "none",
    "nil",
    "missing",
    "\\n",
    ".",
    "-",
    "--",
    "–",
    "—",
    "?",
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_UNLIKE = frozenset("⁰¹²³⁴⁵⁶⁷⁸⁹")  # exponents and footnotes must not become digits
_ACCOUNTING = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")


def _canonical(cell: str) -> str:
    """Plain digits, spaces and signs; (1.5) and 1.5- are negative."""
    if not cell.isascii():
        cell = (
            unicodedata.normalize("NFKC", cell).translate(_SIGNS)
            if _UNLIKE.isdisjoint(cell)
            else cell
        )
    negative = cell.endswith((")", "-")) and _ACCOUNTING.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_POWERS = {"k": 3, "K": 3, "M": 6, "B": 9, "bn": 9, "T": 12}
_MULTIPLE = re.compile(rf"([+-]?\d[\d.,]*)({'|'.join(_POWERS)})")
_CENSORED = re.compile(r"[<>≤≥]=?\s*\S+|n\.?d\.?|b[dq]l|b?lo[dq]|trace|#[\w/]+[!?]", re.IGNORECASE)


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark, with or without a symbol."""
    cell = _canonical(without_symbol([cell])[0])
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_censored(cell: str) -> bool:
    """Whether a cell, like <0.5, ND or #DIV/0!, stands where a value could not be had."""
    return bool(_CENSORED.fullmatch(cell))


def has_leading_zero(cell: str) -> bool:
    """Whether a cell is a whole number like 007, which as a value would lose its zeros."""
    return len(cell) > 1 and cell[0] == "0" and cell.isdecimal()


def is_ambiguous(cell: str) -> bool:
    """Whether a cell, like 1,234, is a different number under each decimal mark."""
    return bool(_EITHER.fullmatch(_canonical(cell)))


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark that most of the telling cells use, or None if no cell tells."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, p in _NUMBER.items() if p.fullmatch(_canonical(cell))]
            if len(fits) == 1:
                votes[fits[0]] += 1
                if votes[fits[0]] > 200:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def without_symbol(cells: Sequence[str]) -> Sequence[str]:
    """Drop a percent or currency sign, if every cell has the same one. 2% becomes 2."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    for symbol in set(first) & set("%$€£¥"):
        if all(symbol in cell or is_missing(cell) for cell in cells):
            return [cell.replace(symbol, "", 1).strip() for cell in cells]
    return cells


def without_multiples(cells: Sequence[str]) -> Sequence[str]:
    """Write 27.4M as 27.4e6. With no fraction in the column, 1B and 2B are more likely codes."""
    found = [_MULTIPLE.fullmatch(cell) if cell[-1:].isalpha() else None for cell in cells]
    if not any(f and set(f[1]) & {".", ","} for f in found):
        return cells
    return [f"{f[1]}e{_POWERS[f[2]]}" if f else cell for f, cell in zip(found, cells, strict=True)]


def parse(cells: Sequence[str], decimal: str) -> tuple[Array, list[int]]:
    """The values, with NaN where missing, and the positions of the cells that are neither."""
    clean = str.maketrans({" ": "", "'": "", ".,".replace(decimal, ""): "", decimal: "."})
    values, bad, pattern = np.full(len(cells), np.nan), [], _NUMBER[decimal]
    for i, cell in enumerate(cells):
        if pattern.fullmatch(text := _canonical(cell)):
            values[i] = float(text.translate(clean))
        elif not is_missing(cell):
            bad.append(i)
    return values, bad
