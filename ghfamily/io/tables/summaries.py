"""Rows that sum up the others, and footnotes: neither is an observation.

A row is a summary if its values are a statistic of other rows, by too much for chance. A label
only lowers what is too much: SD is also a state, and "Mean Girls" a film.
"""

import re
from collections import Counter

import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.table import Table
from ghfamily.io.tables import numbers
from ghfamily.io.tables.header import about_remarks, is_remark
from ghfamily.io.tables.names import says
from ghfamily.messages import Argument, Message

_CLEAR = r"(grand |sub-?)?totals?|sum|means?|averages?|median"
_WORD = _CLEAR + (
    r"|totale|summe|somme|suma|gesamt|avg|mittelwert|durchschnitt|moyenne|media|promedio|stabw"
    r"|s\.?[de]\.?(m\.?)?|std|(std?\.?|standard) ?(dev(iation)?|err(or)?)|var(iance)?|%? ?(cv|rsd)"
    r"|(min|max)(imum)?|n|count|range|iqr|q[13]|(25|50|75)%|mode|skew(ness)?|kurtosis|overall|all"
)
_LABEL = rf"(?i)^\s*({_WORD})(\W.{{0,24}})?$|\s({_WORD})\W*$"
_KEEP = Argument("keep_summaries", ...)
_LAST_ROWS = 12  # among which an unlabelled summary or a footnote is looked for
_LONG = 100_000  # rows, beyond which a table is a program's, and only its end is searched
_MOST_COLUMNS, _MOST_LABELS = 12, 2000  # that are compared; more labels are those of a category
_SIGNIFICANCE_LEVELS = (
    1e-4,
    0.02,
    1.0,
)  # that an observation is taken for a summary, by the number of hints


def without_summaries(table: Table) -> Table:
    """Drop a table's summary rows and footnotes, and record that in its guesses."""
    n = len(table)
    while n > max(1, len(table) - _LAST_ROWS) and is_remark(table.row(n - 1)):
        n -= 1
    if n < len(table):
        table = table.without(range(n, len(table)), about_remarks(table.row_numbers[n:]))
    labels, values, summaries = _labels(table), _numeric_columns(table), dict[int, int]()
    is_plain = ~np.isin(np.arange(n), list(labels))
    start, end = 0, 1 + np.flatnonzero(np.r_[True, is_plain[1:]])[-1]  # of the last labelled rows
    for i in sorted({*labels, *range(max(4, n - (_LAST_ROWS if n <= _LONG else 1)), n)}):
        label, follows, is_outer = labels.get(i, ""), i - 1 in summaries, i == 0 or i >= end
        if label:
            groups = [np.flatnonzero(is_plain[start:i]) + start] + [is_plain] * bool(is_outer)
            hints = int(bool(re.fullmatch(rf"(?i)({_WORD})\W*([(\[].*)?", label)))
            hints += bool(is_outer and re.match(rf"(?i)({_CLEAR})\b", label))
        else:
            groups = [is_plain & (np.arange(n) < i)]
            lacks_name = not table.row(i)[0] and not cells.is_blank(table.columns[0][:i]).any()
            hints = 2 if follows else lacks_name
        chance = min(
            _coincidence_probability(values, i, rows, label or "min max" * follows)
            for rows in groups
        )
        if (follows and label and label != labels.get(i - 1)) or chance < _SIGNIFICANCE_LEVELS[
            hints
        ]:
            summaries[i] = summaries[i - 1] if follows else i  # the first row of its block
            is_plain[i], end = False, min(end, i + 1) if not label else end
        start = i + 1 if label else start
    # A category's label also stands on observations, and what has no label must be at the end.
    uses, hits = Counter(labels.values()), Counter(labels.get(i) for i in summaries)
    sound = {i for i in summaries.keys() & labels if hits[labels[i]] > 0.75 * uses[labels[i]]}
    sound |= {i for i in summaries.keys() - labels if summaries.keys() >= set(range(i, n))}
    kept = [i for i, first in summaries.items() if {i, first} <= sound]
    for i in sorted(set(range(end, n)) & labels.keys() - set(kept)):
        if re.fullmatch(rf"(?i)({_CLEAR})\W*", labels[i]) and uses[labels[i]] == 1:
            row = f"row {table.row_numbers[i]} is a {labels[i]!r} row"
            remedy = "delete it, or use ", _KEEP
            raise ValueError(Message(f"{row}, but not of those above", remedy))
    shown = listing([labels.get(i, "no label") for i in kept], 5)
    reason, rows = f"the values are statistics of other rows ({shown})", table.row_numbers[kept]
    guess = Guess(reason, "the summary is skipped", Message([_KEEP, " keeps it"]), rows)
    return table.without(kept, guess) if kept else table


def _labels(table: Table) -> dict[int, str]:
    """The rows that have a statistic's name in one of the first columns of text."""
    labels, first = dict[int, str](), len(table) - _LAST_ROWS if len(table) > _LONG else 0
    for column in [c[first:] for c in table.columns if not isinstance(c, np.ndarray)][2::-1]:
        rows = np.flatnonzero(cells.matches(column, _LABEL))
        rows = rows[-_LAST_ROWS:] if len(rows) > _MOST_LABELS else rows
        labels |= {first + i: column[i].as_py().strip() for i in rows.tolist()}
    return labels


def _numeric_columns(table: Table) -> list[Array]:
    """Some of the columns as numbers, with NaN for a cell that is none."""
    columns: list[Array] = []
    for name, column in zip(table.names[::-1], table.columns[::-1], strict=True):
        if len(columns) == _MOST_COLUMNS or name in table.not_data or says(name, "identifier"):
            continue
        if isinstance(column, np.ndarray):
            columns.append(column)
        elif len(column) <= _LONG and numbers.are_mostly_numbers(cells.sample(column, 50)):
            values = numbers.read_column(column, table.dialect).values
            columns += [values] * cells.are_exact(values)
    return columns


def _statistics(x: Array, label: str) -> list[float]:
    statistics = [x.sum(), x.mean()]
    if label:
        sd = x.std(ddof=1)
        statistics += [x.std(), sd, x.var(), sd**2, sd / len(x) ** 0.5]
        statistics += [len(x), *(k * sd / (statistics[1] or 1) for k in (1, 100))]
    if re.search(r"(?i)\b(min|max|median)", label):  # which observations have too
        statistics += [np.median(x), x.min(), x.max()]
    return statistics


def _coincidence_probability(values: list[Array], i: int, rows: Array, label: str) -> float:
    """How likely an observation is to be as near as row i is to one statistic of these rows."""
    chances, agreements = [], []
    for column in values:
        nearby = column[max(0, i - 500) : i] if i > 1 else column[i + 1 : i + 500]
        summed, x = (these[~np.isnan(these)] for these in (column[rows], nearby))
        if not abs(value := column[i]) > 0 or min(len(summed), len(x)) < 2:  # much rounds to 0
            continue
        # A statistic is shown rounded, and may be of the values before they were rounded.
        decimals, spread = len(np.format_float_positional(value).partition(".")[2]), x.std() or 1
        is_sum = abs(value) > np.abs(x).max() and (x != np.round(x)).any()
        near = 0.51 * 10.0**-decimals * (1 + is_sum * len(x) ** 0.5) + 1e-3 * x.std()
        agreements.append(np.abs(value - np.array(_statistics(summed, label))) <= near)
        # Rows as close as this are also counted under a t(3) density, for when none is seen.
        smooth = 1.3 * near / spread / (1 + ((value - x.mean()) / spread) ** 2) ** 2
        chances.append([min(0.99, max(np.mean(np.abs(x - value) <= near), smooth))])
    # Most cells must agree, and each that does not makes an observation a hundred times likelier.
    is_most = 2 * np.sum(agreements, axis=0) > len(chances)
    return float(np.where(is_most, np.where(agreements, chances, 100.0).prod(axis=0), np.inf).min())
