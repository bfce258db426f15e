"""Pictures of a comparison and of a run."""

import textwrap
from typing import Any

import numpy as np

from ghfamily.fitting.group_score import long_heading, why_not_the_densest
from ghfamily.fitting.tried import Selection
from ghfamily.interpretation.grouped import mixture_behind
from ghfamily.plot.style import axes_or_new, plain_text, style_of
from ghfamily.selection import CRITERIA, Candidate, Comparison

_TITLE_WIDTH = 62  # letters


def criteria(comparison: Comparison | Selection, ax: Any = None) -> Any:
    """The criterion against the number of components, with the best model circled.

    Where "auto" did not choose the highest evidence, a sentence above the curve says why.

    Parameters
    ----------
    comparison : Comparison or Selection
        The result of `compare`, which gets a line for each kind of model, or the `selection_` of
        a model fitted with ``n_components="auto"``.
    ax : matplotlib Axes, optional
    """
    if isinstance(comparison, Selection):
        return _selection(comparison, axes_or_new(ax))
    if not isinstance(comparison, Comparison):
        raise TypeError(
            "criteria draws the result of compare, or the selection_ of a model fitted with "
            f"n_components='auto'; got a {type(comparison).__name__}"
        )
    (field, _, sign), heading = CRITERIA[comparison.criterion], comparison.criterion_heading
    sound = [row for row in comparison.rows if row.reason is None]
    if not sound:
        raise ValueError("no candidate of the comparison gave a sound fit")
    ax, counts = axes_or_new(ax), sorted({row.n_components for row in comparison.rows})
    series = sorted({_series_of(row) for row in sound})
    for k, key in enumerate(series):
        by_count = {r.n_components: getattr(r, field) for r in sound if _series_of(r) == key}
        family, structure, q = key
        label = family + f" {structure}" * (len({s for _, s, _ in series}) > 1)
        label = plain_text(label + f" q={q}" * bool(q))
        ax.plot(counts, [by_count.get(G, np.nan) for G in counts], label=label, **style_of(k))
    best = sound[0].n_components, getattr(sound[0], field)
    ax.plot(*best, "o", markersize=16, fillstyle="none", color="k", label="best")
    better = "lower" if sign > 0 else "higher"
    ax.set(xlabel="number of components", ylabel=f"{heading} ({better} is better)", xticks=counts)
    ax.legend(ncols=1 + len(series) // 10, fontsize="small")
    return ax


def _selection(selection: Selection, ax: Any) -> Any:
    counts, evidence = selection["n_components"], selection["evidence"]
    order = np.argsort(counts)
    ax.plot(
        counts[order],
        evidence[order],
        label=long_heading(selection.evidence_heading),
        **style_of(0),
    )
    ax.scatter(counts, selection["group_score"], marker="x", color="k", label="group score")
    why = why_not_the_densest(counts, evidence, selection["group_score"])
    ax.set_title(textwrap.fill(why, _TITLE_WIDTH), loc="left", fontsize="small")
    ax.plot(counts[0], evidence[0], "o", markersize=16, fillstyle="none", color="k", label="chosen")
    ax.set(xlabel="number of components", ylabel="higher is better")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(fontsize="small", markerscale=0.6)
    return ax


def _series_of(row: Candidate) -> tuple[str, str, int]:
    """Return the key of a candidate's line: its family, its structure and any given factors.

    A number of factors that the fit chose may change along a line, so it does not count.
    """
    is_given = row.model is not None and row.model.n_factors != "auto"
    return row.family + " + noise" * row.noise, row.covariance_type, row.n_factors * is_given


def convergence(model: Any, ax: Any = None) -> Any:
    """The objective after each iteration of the winning run."""
    ax, history = axes_or_new(ax), mixture_behind(model).history_
    ax.plot(
        np.arange(1, history.size + 1), history, markersize=4 * (history.size < 80), **style_of(0)
    )
    ax.set(xlabel="iteration", ylabel="objective (higher is better)")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax
