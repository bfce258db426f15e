"""Warnings about coefficients of levels on which the data are silent."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.columns import describe_columns
from ghfamily.data.rows import Rows
from ghfamily.data.summary import SAMPLE_ROWS
from ghfamily.em.result import FitResult
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.regression_data import RegressionData
from ghfamily.messages import Argument, Message, Note
from ghfamily.parts.location import RegressedLocation

_CERTAIN = 0.9  # the membership from which a row clearly belongs to a component
# A level that has none of some rows is reported if its size would give it so many. By chance that
# happens to under 1 in 20,000.
_EXPECTED = 10.0
_MOST_NAMED = 5


def coverage_notes(result: FitResult, data: RegressionData) -> list[Note]:
    """Name the levels at which a response was never measured, or a component never occurs."""
    if not any(data.design.experts.levels) or not data.design.experts.size:
        return []
    some = slice(None, None, 1 + data.matrix.shape[0] // SAMPLE_ROWS)
    rows = data.matrix.rows(some)
    if data.weights is not None:
        rows = rows[np.asarray(data.weights[some]) > 0]
    notes = []

    responses = describe_columns(result.columns, result.n_columns)
    if absences := _absences(~np.isnan(rows.values), data, rows):
        listed = _listed([f"{responses[j]} of y at {level}" for j, level, _ in absences])
        cause = f"no value is observed for {listed}, so the data do not show that level's shift"
        notes.append(Note(DataWarning, cause))

    shares = Predictor(result, checked=True).probabilities(data.matrix.with_rows(rows))
    is_certain = shares[:, : len(result.parameters.laws)] > _CERTAIN
    gated = data.design.gating.columns  # for which an absent component is part of the model
    if absences := [own for own in _absences(is_certain, data, rows) if own[2] not in gated]:
        listed = _listed([f"component {g} at {level}" for g, level, _ in absences])
        cause = (
            f"no row clearly belongs to {listed}, although the model gives every level the same "
            "weights. The shifts there may stand for the wrong group"
        )
        remedy = "Add the covariate to ", Argument("gating")
        notes.append(Note(DataWarning, Message([cause], remedy, ". ")))
    return notes


def _absences(marks: Array, data: RegressionData, rows: Rows) -> list[tuple[int, str, int]]:
    """Each column of `marks` (n, m) and level that share no row but should.

    Each entry has that column, the level's name, and its column of X.
    """
    terms, weights = data.design.experts, np.c_[marks, np.ones(len(marks))].T
    sums = terms.coded_sums(RegressedLocation.covariates(rows.auxiliary), weights)
    sources, found = np.array(terms.sources), []
    for j, levels in zip(terms.columns, terms.levels, strict=True):
        if levels and terms.whitener[sources == j].any(axis=1).all():  # else others determine it
            others = sums[:, sources == j]
            counts = np.c_[weights.sum(axis=1) - others.sum(axis=1), others].round()
            is_absent = (counts[:-1] == 0) & (np.outer(marks.mean(axis=0), counts[-1]) >= _EXPECTED)
            names = attrs.evolve(terms, columns=[j], levels=[["", *levels]]).names(data.names)
            found += [(m, names[k], j) for m, k in np.argwhere(is_absent).tolist()]
    return sorted(found, key=lambda absence: absence[0])


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MOST_NAMED] + ["..."] * (len(items) > _MOST_NAMED))
