"""The section that compares the rows with rows drawn from the model. Nothing is fitted again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ghfamily.common import Array
from ghfamily.data.rows import Rows
from ghfamily.fitting.replicates import Original, Simulator
from ghfamily.inference.goodness import compared_columns
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.report.charts import Axis, Chart, figure, keyed
from ghfamily.interpretation.report.markup import Html, paragraph, remark, table, tag
from ghfamily.interpretation.report.subject import SHOWN_COLUMNS
from ghfamily.reports import COLOURS

_LEAST_DRAWS, _MOST_CELLS = 10_000, 400_000
_LEVEL = 0.01  # the chance that a true model has a gap called large, among all of one kind
_SLIGHT = 0.05  # a gap in a share or in a correlation, below which it seldom matters
_SHOWN_GAPS, _SHOWN_PANELS = 5, 6
_FILL = "#c9c9d1"


class Gap(NamedTuple):
    """How far the rows are from the draws in one respect, and how far chance could take them."""

    name: str
    size: float
    chance: float

    @property
    def verdict(self) -> str:
        if self.size <= self.chance:
            return "within chance"
        return "slight" if self.size < _SLIGHT else "large"


class FitCheck:
    """The columns (·, k) of some rows and of draws for the same rows, with their weights.

    A draw has its row's covariates, missing cells and limits. Responses are adjusted to the mean
    covariates.
    """

    def __init__(self, grouped: GroupedRows) -> None:
        original, rng = Original.of(grouped.fit, grouped.matrix), np.random.default_rng(0)
        simulator, rows = Simulator.of(original.parameters, original), original.matrix.rows()
        n, p = len(rows), grouped.schema.n_columns
        n_samples = int(np.clip(min(_LEAST_DRAWS, _MOST_CELLS // p) / n, 2, 50))
        draws = Rows.join([simulator.draw(rng)[0].rows() for _ in range(n_samples)])
        recorded = Rows(simulator.on_grid(rows), auxiliary=rows.auxiliary)
        self.values = compared_columns(original.parameters, recorded)
        self.draws = compared_columns(original.parameters, draws)
        self.names, self.n_continuous = _names(grouped), rows.values.shape[1]
        self.weights, self.draw_weights = grouped.weights, np.tile(grouped.weights, n_samples)
        self.column_gaps = [self._column_gap(j) for j in range(len(self.names))]
        self.pair_gaps = self._pair_gaps()

    def _variance(self, is_seen: Array) -> float:
        """The sum of the reciprocals of the numbers of rows and of draws. Weights are counts."""
        weights, n_samples = self.weights[is_seen], len(self.draws) / len(self.values)
        total = weights.sum() + 1e-100
        return float(1 / total + weights @ weights / total**2 / n_samples)

    def column(self, j: int) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """A column's observed values with their shares of the weight, and then the draws'."""

        def observed(values: Array, weights: Array) -> tuple[Array, Array]:
            is_seen = ~np.isnan(values)
            return values[is_seen], weights[is_seen] / (weights[is_seen].sum() or 1)

        ours = observed(self.values[:, j], self.weights)
        return ours, observed(self.draws[:, j], self.draw_weights)

    def _column_gap(self, j: int) -> Gap:
        """Kolmogorov and Smirnov's distance, with a bound that is generous for a fitted model."""
        (values, shares), (draws, draw_shares) = self.column(j)
        order = np.argsort(both := np.r_[values, draws])
        excess = np.r_[shares, -draw_shares][order].cumsum()[:-1][np.diff(both[order]) > 0]
        variance = self._variance(~np.isnan(self.values[:, j]))
        chance = special.kolmogi(_LEVEL / len(self.names)) * np.sqrt(variance)
        return Gap(self.names[j], float(np.abs(excess).max(initial=0)), min(float(chance), 1))

    def _pair_gaps(self) -> list[Gap]:
        """The differences in the rank correlations of the first columns."""
        k = min(len(self.names), SHOWN_COLUMNS)
        ours = _rank_correlations(self.values[:, :k], self.weights)
        gaps = np.abs(ours - _rank_correlations(self.draws[:, :k], self.draw_weights))
        pairs = list(zip(*np.triu_indices(k, 1), strict=True))
        error = np.sqrt(self._variance(np.ones(len(self.values), bool)))
        chance = min(float(-special.ndtri(_LEVEL / max(2 * len(pairs), 2)) * error), 2)
        return [
            Gap(f"{self.names[i]} against {self.names[j]}", gaps[i, j], chance) for i, j in pairs
        ]

    @property
    def verdict(self) -> str:
        """One sentence."""
        gaps = sorted([*self.column_gaps, *self.pair_gaps], key=lambda gap: -gap.size)
        if large := [gap.name for gap in gaps if gap.verdict == "large"]:
            return f"The model does not fit the rows well, least of all in {large[0]}."
        if any(gap.verdict == "slight" for gap in gaps):
            return (
                "The model fits the rows fairly well: it is off by more than chance, but slightly."
            )
        return "The model fits the rows well: simulated ones are as like them as chance allows."


def _names(grouped: GroupedRows) -> list[str]:
    schema, names, kept = grouped.schema, grouped.names, grouped.result.screen.kept
    read = np.array(schema.continuous, int)[slice(None) if kept is None else kept].tolist()
    continuous = [f"log({names[j]})" if j in schema.logs else names[j] for j in read]
    if grouped.covariates is not None:
        continuous = [f"{name}, adjusted" for name in continuous]
    return continuous + [
        "the zeros of " * (j in schema.continuous) + names[j] for j in schema.models
    ]


def _rank_correlations(values: Array, weights: Array) -> Array:
    """A missing cell gets the middle rank, in the rows and in the draws alike."""
    ranks = np.zeros(values.shape)
    for own, column in zip(ranks.T, values.T, strict=True):
        is_seen = ~np.isnan(column)
        which = np.unique(column[is_seen], return_inverse=True)[1]
        totals = np.bincount(which, weights[is_seen])
        own[is_seen] = (totals.cumsum() - totals / 2 - totals.sum() / 2)[which]
    products = (ranks.T * weights) @ ranks
    deviations = np.sqrt(products.diagonal()) + 1e-100
    return products / np.outer(deviations, deviations)


def section(check: FitCheck | None) -> Iterator[Html]:
    if check is None:
        yield paragraph("These rows are too few to compare with the model.")
        return
    yield paragraph(
        "Rows were simulated from the model, and compared with the real ones.", check.verdict
    )
    order = np.argsort(
        [-gap.size for gap in check.column_gaps[: check.n_continuous]], kind="stable"
    )
    if panels := [_histogram(check, j) for j in order[:_SHOWN_PANELS].tolist()]:
        legend = [keyed(_FILL, "the rows"), keyed(COLOURS[0], "the model")]
        caption = "The measurements with the largest gaps come first."
        yield figure(tag("div", panels, class_="panels"), caption, legend)
    for heading, gaps in (("column", check.column_gaps), ("pair of columns", check.pair_gaps)):
        if worst := sorted(gaps, key=lambda gap: -gap.size)[:_SHOWN_GAPS]:
            rows = [
                [gap.name, f"{gap.size:.3f}", f"{gap.chance:.3f}", gap.verdict] for gap in worst
            ]
            yield table([heading, "gap", "chance could give", "verdict"], rows, (0, 3))
    yield remark(
        "The tables have the largest gaps. A column's gap is the largest difference between the "
        "shares of real and of simulated rows below any value. A pair's gap is the difference "
        "between their rank correlations. This check is lenient, since the model has seen the "
        "rows, and ghfamily.goodness_of_fit is the formal test. A poor fit does not make the "
        "groups wrong, but it makes their number and the rows' probabilities less reliable."
    )


def _histogram(check: FitCheck, j: int) -> Html:
    (values, shares), (draws, draw_shares) = check.column(j)
    x = Axis.around(values, check.names[j])
    edges = np.linspace(x.low, x.high, int(np.clip(np.sqrt(values.size), 8, 40)) + 1)
    ours = np.histogram(values, edges, weights=shares)[0]
    theirs = np.histogram(draws, edges, weights=draw_shares)[0]
    chart = Chart(x, Axis(0, 1.05 * max(ours.max(), theirs.max()) or 1), 260, 150)
    chart.bars(edges, ours, _FILL)
    chart.line((edges[1:] + edges[:-1]) / 2, theirs, COLOURS[0])
    return chart.to_svg(f"A histogram of {check.names[j]}, and the model's curve")
