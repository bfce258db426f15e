"""Numbers as people write them. A notation belongs to a whole column, or is not applied."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.formats.cells import MISSING, pc
from ghfamily.io.table import Dialect


def _pattern(decimal: str, grouping: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    grouped = grouped if grouping == "," else grouped.partition("|")[0]  # lakhs have commas
    return rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


_NUMBER = {".": re.compile(_pattern(".", ",")), ",": re.compile(_pattern(",", "."))}
_CLEANING = {mark: {".,".replace(mark, ""): "", mark: ".", " ": "", "'": ""} for mark in (".", ",")}
_EITHER = r"^[^\d.,]*[1-9]\d{0,2}[%s]\d{3}[^\d.,]*$"  # is another number under each mark
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_NONE = np.empty(0, int)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_UNLIKE = frozenset("⁰¹²³⁴⁵⁶⁷⁸⁹")  # exponents and footnotes must not become digits
_SYMBOL = re.compile("[%$€£¥]")
_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")
_POWERS = {"k": 3, "K": 3, "M": 6, "B": 9, "bn": 9, "T": 12}
_MULTIPLE = re.compile(rf"([+-]?\d[\d.,]*)({'|'.join(_POWERS)})")
_NEGATIVES, _MULTIPLES = "negative numbers like (1) or 1-", "letters for thousands or millions"
_CENSORED = re.compile(
    r"(oor ?)?([<≤]|(?P<above>[>≥])).*|([\d.,]+(e[+-]?\d+)? |\d*[.,]\d+)U"
    r"|(n\.?d\.?|b?[dqr]l|mdl|b?lo[dq]|blq|trace|not detected|undetect(able|ed))( ?[(<].*)?",
    re.IGNORECASE,
)
# All digits of a limit are in its number or its unit: 1:40, 10^3, 5 x10^3 and 5k are not read.
_LIMIT = re.compile(
    r"[^\d]*?(?P<number>-?[.,]?\d[\d.,' ]*?([eE][+-]?\d+)?)"
    r"(?![kKMBT]\b) *(?P<unit>(?![xXeE] ?[+-]?\d)/?[a-zA-Zµμ°%‰][^)]*)?[ )*]*"
)


class Numbers(NamedTuple):
    """A column, with NaN where it is missing and at the positions of `words` and `censored` cells.

    `notations` has the positions of the cells whose value each notation decides, and `unclear`
    those of cells like 1,234 whose meaning nothing tells.
    """

    values: Array
    words: Array = _NONE
    censored: Array = _NONE
    unclear: Array = _NONE
    notations: tuple[tuple[str, Array], ...] = ()
    mark: str = "."


def _without_notation(cell: str) -> tuple[str, str]:
    """Return a cell with a plain sign and exponent, and the name of the notation that it had."""
    if not cell.isascii() and _UNLIKE.isdisjoint(cell):
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    if negative := _NEGATIVE.fullmatch(cell):
        return f"-{negative[1] or negative[2]}", _NEGATIVES
    if multiple := _MULTIPLE.fullmatch(cell):
        return f"{multiple[1]}e{_POWERS[multiple[2]]}", _MULTIPLES
    return cell, ""


def _marks(cell: str) -> list[str]:
    """The decimal marks under which a cell could be a number, in any notation."""
    cell = _without_notation(_SYMBOL.sub("", cell).strip())[0]
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def _value(cell: str, mark: str) -> float:
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(str.maketrans(_CLEANING[mark])))
    return float(cell) if _INFINITY.fullmatch(cell) else np.nan


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell could be a finite number. Alone, 2B is more likely a code than a multiple."""
    is_code = cell[-1:].isalpha() and not set(cell) & {".", ","}
    return not is_code and bool(_marks(cell))


def is_censored(cell: str) -> bool:
    """Whether a cell, like <0.5, >100 or ND, says only that its value lies beyond a limit."""
    return bool(_CENSORED.fullmatch(cell)) and not is_missing(cell)


def are_mostly_numbers(column: Sequence[str]) -> bool:
    """Tell whether most of the cells that are not blank are numbers."""
    return 2 * sum(map(is_number, column)) > sum(map(bool, column))


def is_below(censored: str) -> bool:
    """Whether a censored cell says that its value lies below the limit, and not above."""
    match = _CENSORED.fullmatch(censored)
    return not (match and match["above"])


def stated_limit(censored: str, mark: str) -> tuple[float, str]:
    """Return a censored cell's limit and its unit. NaN means that no number can be read from it."""
    match = _LIMIT.fullmatch(censored.translate(_SIGNS).replace("\xa0", " "))
    if match is None:
        return np.nan, ""
    unit = unicodedata.normalize("NFKC", match["unit"] or "").casefold().replace("μ", "u")
    words = [word for word in unit.strip("*").split() if word != "u"]  # U is for undetected
    return _value(match["number"].strip(), mark), " ".join(words)


def has_leading_zero(cell: str) -> bool:
    """Whether a cell is a whole number like 007, which as a value would lose its zeros."""
    return len(cell) > 1 and cell[0] == "0" and cell.isdecimal()


def decimal_mark(column: Sequence[str], share: float = 0.2) -> str | None:
    """The mark that the cells show, if at least this share of them use it."""
    filled = [cell for cell in column if not is_missing(cell)]
    votes = Counter("".join(_marks(cell)) for cell in filled if "." in cell or "," in cell)
    mark = max(".,", key=votes.__getitem__)
    telling, needed = votes[mark], share * len(filled)
    return mark if telling and telling + min(votes[".,"], 3 * telling) >= needed else None


def read_column(column: Any, dialect: Dialect, notations: bool = True) -> Numbers:
    """An Arrow column of text as numbers. Without `notations`, (1.5) and 27.4M are odd."""
    if (plain := cells.plain_numbers(column, dialect.decimal)) is not None:
        return Numbers(plain)
    text, sample, lacks_symbol = column, cells.sample(column, 300), np.zeros(1, bool)
    mark, unclear = _column_mark(column, sample, dialect)
    symbols = Counter(symbol for cell in sample for symbol in set(_SYMBOL.findall(cell)))
    for symbol, count in symbols.most_common(1):
        if 2 * count > len(sample):  # 2% becomes 2, so 0.02 beside it is not the same number
            lacks_symbol = ~cells.matches(column, "%") & (symbol == "%")
            text = pc.replace_substring(column, symbol, "", max_replacements=1)

    # Arrow takes the cells that need no notation, and Python each distinct one of the others.
    values = cells.cast_matching(text, _NUMBER[mark].pattern, _CLEANING[mark])
    rest = np.flatnonzero(np.isnan(values))
    spellings, codes = cells.distinct(text.take(rest))
    bare = [_without_notation(cell) for cell in spellings]
    parsed = np.array([_value(cell, mark) for cell, _ in bare])[codes]
    kinds = np.where(np.isnan(parsed), "", np.array([kind for _, kind in bare], str)[codes])
    values[rest] = np.where(kinds == "", parsed, np.nan)
    used = list(_notations(values, parsed, kinds, spellings)) if notations else []
    values[rest] = np.where(np.isin(kinds, ["", *used]), parsed, np.nan)
    values[lacks_symbol & (values != 0)] = np.nan
    applied = [(kind, rest[kinds == kind]) for kind in used]
    if mark != (dialect.decimal or mark):
        is_marked = cells.matches(text, "[.,]") & ~np.isnan(values)
        applied.append(("a decimal mark of its own", np.flatnonzero(is_marked)))

    # A 1,234 among values like 1.234 is more likely a slip than a thousand.
    large = np.flatnonzero(np.abs(values) > np.fmax.reduce(np.abs(values)) / 100)
    if len(large) == 1 < len(sample) - 1 and not (dialect.is_decimal_given or len(unclear)):
        unclear = large[cells.matches(text.take(large), _EITHER % ".,".replace(mark, ""))]
    censored = rest[np.array(list(map(is_censored, spellings)), bool)[codes]]
    blank = rest[np.array(list(map(is_missing, spellings)), bool)[codes]]
    words = np.setdiff1d(np.flatnonzero(np.isnan(values)), np.r_[censored, blank])
    return Numbers(values, words, censored, unclear, tuple(applied), mark)


def _column_mark(column: Any, sample: list[str], dialect: Dialect) -> tuple[str, Array]:
    """Return a column's decimal mark, and the positions of the cells that it leaves unclear.

    The mark is the file's, unless the whole column shows the other one.
    """
    usual, is_seen = dialect.decimal, dialect.is_decimal_seen
    own = usual if dialect.is_decimal_given else decimal_mark(sample, 0.5 if is_seen else 0.2)
    if own or is_seen:
        return own or usual or ".", _NONE
    told = decimal_mark(cells.sample(column.filter(cells.matches(column, "[.,]"))), 0)
    if told and usual in (None, told):
        return told, _NONE
    return usual or ".", np.flatnonzero(cells.matches(column, _EITHER % ("," if usual else ".,")))


def _notations(values: Array, parsed: Array, kinds: Array, spellings: list[str]) -> Iterator[str]:
    """Yield the notations that apply to a column.

    Much of the column must use one, or its values must go on from where the plain ones end.
    """
    plain = values[np.isfinite(values)]
    if len(own := -parsed[kinds == _NEGATIVES]) > 3 * np.count_nonzero(plain < 0):
        is_common = 3 * len(own) >= len(plain) and (len(plain) or (own % 1).any())  # not 1935-
        gap = own.min() + plain.min(initial=np.inf)
        is_money = any(re.search(r"[.,]\d{2,3}\)$", cell) for cell in spellings)
        if is_common or is_money or (len(own) > 1 and gap <= np.ptp(np.r_[own, plain])):
            yield _NEGATIVES
    # With no fraction in the column, 1B and 2B are more likely codes.
    lettered = [match for cell in spellings if (match := _MULTIPLE.fullmatch(cell))]
    own, plain = np.abs(parsed[kinds == _MULTIPLES]), np.abs(plain[plain != 0])
    if len(own) and any(set(match[1]) & {".", ","} for match in lettered):
        is_common = len(own) > len(plain) and len({match[2] for match in lettered}) > 1
        if is_common or not len(plain) or (len(own) > 1 and 1 <= own.min() / plain.max() <= 10):
            yield _MULTIPLES
