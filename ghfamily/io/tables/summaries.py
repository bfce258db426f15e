"""Rows that sum up the others, and footnotes: neither is an observation."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.table import Table, listing
from ghfamily.io.tables import numbers
from ghfamily.io.tables.header import is_remark
from ghfamily.io.tables.names import Heading

Statistic: TypeAlias = Callable[[Array], list[float]]

# Each statistic's words, and the values that a row so labelled may hold.
_STATISTICS: dict[str, Statistic] = {
    r"(grand |sub-?)?totals?|totale|sum|summe|somme|suma|gesamt": lambda x: [x.sum()],
    r"means?|averages?|avg|mittelwert|durchschnitt|moyenne|media|promedio": lambda x: [x.mean()],
    r"median": lambda x: [np.median(x)],
    r"s\.?e\.?(m\.?)?|(std?\.?|standard) ?err(or)?": lambda x: [x.std(ddof=1) / np.sqrt(len(x))],
    r"s\.?d|std|(std?\.?|standard) ?dev(iation)?|stabw": lambda x: [x.std(), x.std(ddof=1)],
    r"var(iance)?": lambda x: [x.var(), x.var(ddof=1)],
    r"min(imum)?": lambda x: [x.min()],
    r"max(imum)?": lambda x: [x.max()],
    r"n|count": lambda x: [len(x)],
    r"%? ?(cv|rsd)": lambda x: [k * x.std(ddof=1) / (x.mean() or 1) for k in (1, 100)],
    r"range|iqr|q[13]|(25|50|75)%|mode|skew(ness)?|kurtosis|overall|all": lambda x: [],
}
_WORD = "|".join(_STATISTICS)
_LABEL = rf"(?i)^\s*({_WORD})(\W.{{0,24}})?$|\s({_WORD})\W*$"
_UNMISTAKABLE = re.compile(r"((grand |sub-?)?totals?|sum|mean|average|median)\W*", re.IGNORECASE)
_LAST_ROWS = 12  # among which an unlabelled summary or a footnote is looked for
_LONG = 100_000  # rows, beyond which a table is a program's, and only its end is searched
_MOST_COLUMNS = 12  # that are compared
_MOST_LABELS = 2000  # beyond which the words are those of a category
# The chance that an observation is taken for a summary, without and with a hint in its label.
_CHANCE, _LABELLED_CHANCE = 1e-4, 0.02


def without_summaries(table: Table) -> Table:
    """Drop the rows whose values are statistics of the other rows, and say so."""
    if footnotes := _footnotes(table):
        table = table.without(footnotes, [f"skipped the comment in {_rows(table, footnotes)}"])
    labels = _labelled_rows(table)
    values = _numeric_columns(table)
    found = _confirmed(labels, values, len(table)) if labels else []
    last = len(table)
    while last - 1 in labels:
        last -= 1
    found += _unlabelled(table, values, last if last in found else len(table), found)
    uses = Counter(labels.values())
    for i in sorted(set(range(last, len(table))) - set(found)):
        if _UNMISTAKABLE.fullmatch(labels[i]) and uses[labels[i]] == 1:
            raise ValueError(
                f"row {table.row_numbers[i]} is a {labels[i]!r} row, though not of the rows above "
                f"it; delete {_rows(table, list(range(i, len(table))))}, or use --keep-summaries"
            )
    if not found:
        return table
    note = (
        f"skipped the summary in {_rows(table, sorted(found), labels)}; --keep-summaries keeps it"
    )
    return table.without(found, [note])


def _rows(table: Table, positions: list[int], labels: dict[int, str] | None = None) -> str:
    named = [
        f"{table.row_numbers[i]}" + (f" ({labels[i]})" if labels and i in labels else "")
        for i in positions
    ]
    return f"row{'s' * (len(named) > 1)} {listing(named, 10)}"


def _text_columns(table: Table) -> list[Any]:
    return [column for column in table.columns if not isinstance(column, np.ndarray)]


def _footnotes(table: Table) -> list[int]:
    def row(i: int) -> list[str]:
        return [
            ("" if np.isnan(c[i]) else "0") if isinstance(c, np.ndarray) else c[i].as_py().strip()
            for c in table.columns[:200]
        ]

    first = len(table)
    while first > max(1, len(table) - _LAST_ROWS) and is_remark(row(first - 1)):
        first -= 1
    return list(range(first, len(table)))


def _labelled_rows(table: Table) -> dict[int, str]:
    """The rows that have a statistic's name in one of the first columns of text."""
    labels: dict[int, str] = {}
    for column in _text_columns(table)[2::-1]:
        first = len(column) - _LAST_ROWS if len(column) > _LONG else 0
        searched = column[first:]
        rows = np.flatnonzero(cells.matches(searched, _LABEL))
        rows = rows[-_LAST_ROWS:] if len(rows) > _MOST_LABELS else rows
        labels |= zip((first + rows).tolist(), cells.to_strings(searched.take(rows)), strict=True)
    return dict(sorted(labels.items()))


def _numeric_columns(table: Table) -> list[Array]:
    """Some of the columns as numbers, with NaN for a cell that is none."""
    found = []
    for name, column in zip(table.names[::-1], table.columns[::-1], strict=True):
        if name in table.not_data or Heading(name).is_identifier:
            continue
        if isinstance(column, np.ndarray):
            found.append(column)
        elif len(column) <= _LONG:
            sample = cells.to_strings(cells.spread(column, 50))
            if 2 * sum(map(numbers.is_number, sample)) > len(sample):
                text = [cell.strip("%$€£¥ ") for cell in cells.to_strings(column)]
                mark = numbers.decimal_mark(text) or table.dialect.decimal or "."
                values = numbers.parse(text, mark)[0]
                found += [values] * cells.are_exact(values)
        if len(found) == _MOST_COLUMNS:
            break
    return found


def _confirmed(labels: dict[int, str], values: list[Array], n: int) -> list[int]:
    """The labelled rows that hold their statistic, of all rows or of the group above them.

    A label alone proves nothing: SD is also a state, and "average" a rating.
    """
    others = np.delete(np.arange(n), list(labels))
    found: list[int] = []
    start = 0
    for _, run in groupby(enumerate(labels), lambda pair: pair[1] - pair[0]):
        rows = [i for _, i in run]
        references = [np.arange(start, rows[0])] + [others] * (rows[0] == 0 or rows[-1] == n - 1)
        for k, i in enumerate(rows):
            statistics = [f for words, f in _STATISTICS.items() if _names(labels[i], words)]
            chance = min(_chance(values, i, _of(values, r, statistics)) for r in references)
            if chance < (1.0 if _UNMISTAKABLE.match(labels[i]) else _LABELLED_CHANCE):
                # A block of summaries has each statistic once.
                found += {labels[j]: j for j in reversed(rows[k:])}.values()
                break
        start = rows[-1] + 1
    uses, hits = Counter(labels.values()), Counter(labels[i] for i in found)
    return [i for i in found if hits[labels[i]] > 0.75 * uses[labels[i]]]


def _names(label: str, words: str) -> bool:
    return bool(re.search(rf"(?<!\w)({words})(?!\w)", label, re.IGNORECASE))


def _of(values: list[Array], rows: Array, statistics: list[Statistic]) -> list[list[float]]:
    """These statistics of some rows, for each column."""
    observed = (x[~np.isnan(x)] for x in (column[rows] for column in values))
    return [[v for f in statistics for v in f(x)] if len(x) > 1 else [] for x in observed]


def _chance(values: list[Array], i: int, expected: list[list[float]]) -> float:
    """How likely an observation is to agree with the expected values as well as row i does.

    It is infinite unless most of the row's cells agree.
    """
    chances, n_compared = [], 0
    for column, candidates in zip(values, expected, strict=True):
        x = column[max(0, i - 500) : i] if i > 1 else column[i + 1 : i + 500]
        if np.isnan(column[i]) or not candidates or len(x := x[~np.isnan(x)]) < 2:
            continue
        n_compared += 1
        value, tolerance, spread = column[i], _tolerance(column[i], x), x.std()
        if any(abs(value - candidate) <= tolerance for candidate in candidates):
            seen = np.mean(np.abs(x - value) <= tolerance)
            # Rows as close as this are also counted under a t(3) density, for when none is seen.
            z = (value - x.mean()) / (spread or 1)
            smooth = 1.3 * tolerance / (spread or 1) / (1 + z * z) ** 2
            chances.append(min(0.99, max(seen, smooth)))
    return float(np.prod(chances)) if 2 * len(chances) > n_compared else np.inf


def _tolerance(value: float, x: Array) -> float:
    """A statistic is shown rounded, and may be of the values before they were rounded."""
    decimals = len(np.format_float_positional(value).partition(".")[2])
    is_sum = abs(value) > np.abs(x).max() and (x != np.round(x)).any()
    return 0.51 * 10.0**-decimals * (1 + is_sum * np.sqrt(len(x))) + 1e-3 * float(x.std())


def _unlabelled(table: Table, values: list[Array], end: int, known: list[int]) -> list[int]:
    """The rows before `end` that are, by too much for chance, a sum or a mean and what follows."""
    values = [column[:end] for column in values]
    if inner := [i for i in known if i < end]:
        values = [np.where(np.isin(np.arange(end), inner), np.nan, column) for column in values]
    first = max(4, end - _LAST_ROWS)
    totals = np.array([np.nansum(column[:first]) for column in values])
    counts = np.array([np.count_nonzero(~np.isnan(column[:first])) for column in values])
    for i in range(first, end):
        candidates = (totals, totals / counts.clip(1))
        chance = min(_chance(values, i, c[:, None].tolist()) for c in candidates)
        if chance < (_LABELLED_CHANCE if _lacks_label(table, i) else _CHANCE):
            expected = _of(values, np.arange(i), [*_STATISTICS.values()]) if i + 1 < end else []
            if all(_chance(values, k, expected) < 1 for k in range(i + 1, end)):
                return list(range(i, end))
        row = np.array([column[i] for column in values])
        totals, counts = totals + np.nan_to_num(row), counts + ~np.isnan(row)
    return []


def _lacks_label(table: Table, i: int) -> bool:
    """Whether the first column is blank in this row, and in none above it."""
    first = table.columns[0][: i + 1]
    if isinstance(first, np.ndarray):
        return bool(np.isnan(first[i]) and not np.isnan(first[:i]).any())
    return not first[i].as_py().strip() and not cells.is_blank(first[:i]).any()
