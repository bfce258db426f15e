"""The section on what was read, and on each decision that was taken on it."""

from collections.abc import Iterator

import numpy as np

from ghfamily.common import Array
from ghfamily.fitting.prepared import PreparedData
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.report.markup import (
    Html,
    bullets,
    counted,
    paragraph,
    percent,
    remark,
    table,
    tag,
)
from ghfamily.interpretation.report.subject import SHOWN_COLUMNS, Subject
from ghfamily.interpretation.variables import COVARIATE, OUTSIDE, Variable

_TYPES = {
    "continuous": "measurement",
    "log": "measurement, fitted on the log scale",
    "zero-inflated": "measurement with exact zeros",
    "categorical": "category",
}
_ROLES = {COVARIATE: "covariate, taken as given", OUTSIDE: "described, but not fitted"}
_SHOWN_NOTES = 60


def notes_on_the_fit(grouped: GroupedRows) -> list[str]:
    """The warnings that a fit to these rows gives. A model does not keep them."""
    specification = grouped.fit.specification
    try:
        notes = PreparedData(grouped.matrix, specification, grouped.weights).notes
    except ValueError:  # too few rows for a fit, so the model was fitted to others
        return []
    return [str(note.message) for note in notes + grouped.result.notes(specification.tol)]


def section(subject: Subject) -> Iterator[Html]:
    grouped, weights = subject.grouped, subject.grouped.weights
    yield paragraph(
        f"This report is about {counted(len(grouped), 'row')}, and the model describes "
        f"{counted(grouped.schema.n_columns, 'column')}.",
        f"The rows have weights, by which they count as {weights.sum():,.6g}."
        * bool((weights != 1).any()),
        f"The model was fitted to other rows or weights, {grouped.result.seen:,.0f} in all."
        * (not grouped.are_its_rows and grouped.result.seen > 0),
    )
    yield from _columns(subject)
    yield tag("h3", "Decisions and warnings")
    if not (notes := list(dict.fromkeys([*subject.notes, *_decisions(subject)]))):
        yield paragraph("Every cell was used as it stands, and the fit gave no warning.")
        return
    more = [f"There were {len(notes) - _SHOWN_NOTES} more."] * (len(notes) > _SHOWN_NOTES)
    yield bullets([*map(_as_sentence, notes[:_SHOWN_NOTES]), *more])


def _as_sentence(note: str) -> str:
    """A message with a capital and a full stop, unless it starts with what may be a name."""
    first = note.partition(" ")[0].rstrip(":")
    return (note[0].upper() + note[1:] if first.isalpha() and first.islower() else note) + "." * (
        note[-1:] != "."
    )


def _columns(subject: Subject) -> Iterator[Html]:
    grouped, variables = subject.grouped, subject.variables
    p, words = grouped.schema.n_columns, grouped.schema.words
    censored: dict[int, int] = {}
    if (sides := grouped.rows.sides()).any():
        counts = np.count_nonzero(sides, axis=0).tolist()
        censored = dict(zip(grouped.schema.continuous, counts, strict=True))
    rows = []
    for j in [*range(min(p, SHOWN_COLUMNS)), *range(p, len(variables))]:
        own = variables[j]
        kind = _TYPES.get(words[j], words[j]) if j < p else _ROLES[own.role]
        is_missing = np.isnan(own.values)
        row = [own.name, kind, _extent(own, is_missing), f"{np.count_nonzero(is_missing):,}"]
        rows.append(row + [f"{censored.get(j, 0):,}"] * bool(censored))
    header = ["column", "read as", "values", "missing", *["censored"] * bool(censored)]
    yield table(header, rows, text=(0, 1, 2))
    if p > SHOWN_COLUMNS:
        yield remark(f"These are the first {SHOWN_COLUMNS} of the model's {p:,} columns.")


def _extent(variable: Variable, is_missing: Array) -> str:
    if variable.levels is not None:
        return counted(len(variable.levels), "level")
    if is_missing.all():
        return ""
    ends = np.fmin.reduce(variable.values), np.fmax.reduce(variable.values)
    return " to ".join(f"{end:,.0f}" if 1e4 <= abs(end) < 1e9 else f"{end:.4g}" for end in ends)


def _decisions(subject: Subject) -> Iterator[str]:
    """What the model does with cells that are not plain values, where there are any."""
    grouped = subject.grouped
    if any(np.isnan(own.values).any() for own in subject.variables[: grouped.schema.n_columns]):
        yield (
            "No row was dropped for a missing cell, and nothing was filled in. Such a row counts "
            "by its other cells, which assumes that the cell is missing at random."
        )
    if n_set_aside := int((np.isnan(grouped.rows.values) & ~np.isnan(grouped.matrix.values)).sum()):
        yield (
            f"The missing cells include {n_set_aside:,} with values so far from all others that "
            "they were set aside."
        )
    if share := float(grouped.rows.sides().any(axis=1).mean()):
        yield (
            f"{percent(share)} of the rows have a censored cell, which says only that its value "
            "lies beyond a limit. It counts by the probability of that."
        )
    if grouped.classes is not None:
        yield "A row with a label counts in that class, whatever the model would say of it."
    if grouped.result.parts.noise.n_groups:
        yield "Scattered rows that suit no group are assigned to the noise."
