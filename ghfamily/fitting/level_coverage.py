"""Warnings about coefficients of levels on which the data are silent."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.columns import describe_columns
from ghfamily.data.covariates import Covariates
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
    levels, covariates = _levels(data), RegressedLocation.covariates(rows.auxiliary)
    notes = []

    responses = describe_columns(result.columns, result.n_columns)
    if pairs := [(j, k) for j, k in _absences(~np.isnan(rows.values), covariates) if k in levels]:
        listed = _listed([f"{responses[j]} of y at {levels[k][0]}" for j, k in pairs])
        cause = f"no value is observed for {listed}, so the data do not show that level's shift"
        notes.append(Note(DataWarning, cause))

    shares = Predictor(result, checked=True).probabilities(data.matrix.with_rows(rows))
    is_certain = shares[:, : len(result.parameters.laws)] > _CERTAIN
    gated = data.design.gating.columns  # for which an absent component is part of the model
    names = {k: name for k, (name, column) in levels.items() if column not in gated}
    if pairs := [(g, k) for g, k in _absences(is_certain, covariates) if k in names]:
        listed = _listed([f"component {g} at {names[k]}" for g, k in pairs])
        cause = (
            f"no row clearly belongs to {listed}, although the model gives every level the same "
            "weights. The shifts there may stand for the wrong group"
        )
        remedy = "Add the covariate to ", Argument("gating")
        notes.append(Note(DataWarning, Message([cause], remedy, ". ")))
    return notes


def _levels(data: RegressionData) -> dict[int, tuple[str, int]]:
    """The name and the column of X of each level, by its place among all levels."""
    terms, levels, start = data.design.experts, dict[int, tuple[str, int]](), 0
    sources = np.array(terms.sources)
    for j, own in zip(terms.columns, terms.levels, strict=True):
        if own and terms.whitener[sources == j].any(axis=1).all():  # else others determine it
            names = attrs.evolve(terms, columns=[j], levels=[["", *own]]).names(data.names)
            levels |= {k: (name, j) for k, name in enumerate(names, start)}
        start += len(own or ())
    return levels


def _absences(marks: Array, covariates: Covariates) -> list[tuple[int, int]]:
    """The pairs of a column of `marks` (n, m) and a level, which share no row but should."""
    counts = covariates.by_level(marks.T.astype(float))
    expected = np.outer(marks.mean(axis=0), covariates.by_level(np.ones(len(marks))))
    return [(int(j), int(k)) for j, k in np.argwhere((counts == 0) & (expected >= _EXPECTED))]


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MOST_NAMED] + ["..."] * (len(items) > _MOST_NAMED))
