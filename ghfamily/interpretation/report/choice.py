"""The section on the number of groups, with its reason and its runners-up."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ghfamily.estimators.bayesian import BayesianGHMixture
from ghfamily.estimators.classifier import GHClassifier
from ghfamily.estimators.clustering import GHClustering
from ghfamily.fitting.group_score import COST_OF_A_GROUP, INCONCLUSIVE, why_not_the_densest
from ghfamily.fitting.tried import Selection
from ghfamily.interpretation.report.charts import Axis, Chart, figure, keyed
from ghfamily.interpretation.report.markup import Html, counted, paragraph, remark, table
from ghfamily.interpretation.report.subject import GREY, Subject
from ghfamily.reports import COLOURS
from ghfamily.selection import CRITERIA, Comparison

_SHOWN_MODELS = 6
_EVIDENCE = (
    "The evidence is the logarithm of the probability of the data under a model, averaged over its "
    "parameters. It rewards a close fit, and charges for each parameter."
)
_WITHOUT_PRIORS = "This fit has no priors, so −BIC/2 stands in for it."
_GROUP_SCORE = (
    "The group score is the evidence, less a charge for the rows whose group is in doubt, and less "
    f"{COST_OF_A_GROUP:g} for each group. So it counts only groups that can be told apart."
)


def is_given(model: Any) -> bool:
    """Whether the user set the number of groups, which no labels show."""
    if isinstance(model, BayesianGHMixture | GHClassifier):
        return False
    return (model.n_clusters if isinstance(model, GHClustering) else model.n_components) != "auto"


def reason(subject: Subject) -> str:
    """One sentence on where the number of groups came from."""
    model, comparison = subject.grouped.model, subject.comparison
    if isinstance(comparison, Comparison):
        tried = counted(len(comparison.rows), "model")
        return f"It was chosen among {tried}, which were ranked by {comparison.criterion_heading}."
    if isinstance(model, GHClustering):
        cut = "that regions of low density separate" if model.n_clusters == "auto" else "asked for"
        components = counted(len(model.mixture_.components_), "component")
        return f"A mixture of {components} was fitted, and they were merged into the groups {cut}."
    if comparison is not None:
        most = comparison["n_components"].max()
        return f"Of 1 to {most} groups, the number with the highest group score was chosen."
    if isinstance(model, BayesianGHMixture):
        return (
            f"Variational Bayes started from {counted(model.n_components, 'group')}, and removed "
            "those that the data did not support."
        )
    if isinstance(model, GHClassifier):
        new = f", and {model.extra_components} more were asked for" * bool(model.extra_components)
        return f"The groups are the classes of the labelled rows{new}."
    return "The number of groups was given, and was not compared with any other."


def section(subject: Subject) -> Iterator[Html]:
    yield paragraph(
        f"The model has {counted(subject.grouped.n_clusters, 'group')}.", reason(subject)
    )
    if isinstance(subject.comparison, Comparison):
        yield from _compared(subject, subject.comparison)
    elif subject.comparison is not None and np.isfinite(subject.comparison["group_score"][0]):
        yield from _selected(subject.comparison)


def _selected(selection: Selection) -> Iterator[Html]:
    counts, evidence, scores = (selection[k] for k in ("n_components", "evidence", "group_score"))
    yield paragraph(_margin(scores), why_not_the_densest(counts, evidence, scores))
    order = np.argsort(counts)
    behind = np.array([evidence - evidence[0], scores - scores[0]])[:, order]
    y = Axis.around(behind.ravel(), "difference from the choice")
    chart = Chart(Axis(0.5, counts.max() + 0.5, "number of groups", True), y, height=240)
    lines = {"evidence": GREY, "group score": COLOURS[0]}
    for own, colour in zip(behind, lines.values(), strict=True):
        chart.line(counts[order], own, colour)
        chart.points(counts[order], own, colour, 6)
    chart.ring(counts[0], 0, COLOURS[0])
    legend = [keyed(colour, name) for name, colour in lines.items()]
    drawing = chart.to_svg("The group score and the evidence of each number of groups")
    yield figure(drawing, "Higher is better, and the choice is circled.", legend)
    rows = [
        [str(G), *map(_figure, (score, score - scores[0], own)), why or "chosen" * (k == 0)]
        for k, (G, score, own, why) in enumerate(
            zip(counts, scores, evidence, selection["reason"], strict=True)
        )
    ]
    header = ["groups", "group score", "difference", "evidence", ""]
    yield table(header, rows[:_SHOWN_MODELS], text=(4,))
    has_priors = selection.evidence_heading == "evidence"
    yield remark(_EVIDENCE, _WITHOUT_PRIORS * (not has_priors), _GROUP_SCORE)


def _margin(scores: np.ndarray) -> str:
    """How clear the choice is, from scores in falling order on the scale of a log-likelihood."""
    if scores.size < 2 or not np.isfinite(lead := scores[0] - scores[1]):
        return ""
    verdict = "a close choice" if lead < INCONCLUSIVE else "a clear choice"
    return f"The best leads the runner-up by {lead:,.1f}, which makes it {verdict}."


def _compared(subject: Subject, comparison: Comparison) -> Iterator[Html]:
    field, _, sign = CRITERIA[comparison.criterion]
    values, rows = np.array([getattr(row, field) for row in comparison.rows]), []
    for k, (row, value) in enumerate(zip(comparison.rows, values, strict=True)):
        is_reported = row.model is subject.grouped.model
        if k < _SHOWN_MODELS or is_reported:
            family = row.family + " with noise" * row.noise
            structure = row.covariance_type + f", {row.n_factors} factor(s)" * bool(row.n_factors)
            figures = [
                _figure(own, 4 if field.startswith("cv") else 1)
                for own in (value, value - values[0])
            ]
            why = row.reason or "this report" * is_reported
            rows.append([family, structure, str(row.n_components), *figures, why])
    is_by_evidence = comparison.criterion in ("evidence", "groups")
    if is_by_evidence:
        yield paragraph(_margin(values))
    header = ["family", "structure", "groups", comparison.criterion_heading, "difference", ""]
    yield table(header, rows, text=(0, 1, 5))
    yield remark(
        f"The best comes first, and {'lower' if sign > 0 else 'higher'} is better. The family is "
        "the shape of a group's distribution, and the structure says which spreads and "
        "correlations it may have.",
        _EVIDENCE * is_by_evidence,
        _WITHOUT_PRIORS * (is_by_evidence and comparison.evidence_heading != "evidence"),
        _GROUP_SCORE * (comparison.criterion == "groups"),
    )


def _figure(value: float, decimals: int = 1) -> str:
    return f"{value:z,.{decimals}f}" if np.isfinite(value) else "-"
