"""A picture of where a model fails."""

from typing import Any

import numpy as np

from ghfamily.inference import GoodnessOfFitResult
from ghfamily.plot.style import COLOURS, axes_or_new, plain_text

_LINE_STYLES = ("-", "--", "-.", ":")  # one for each aspect that is named
_MOST_LINES = 40


def goodness_of_fit(result: GoodnessOfFitResult, ax: Any = None) -> Any:
    """How far the rows' distribution function lies from the model's, in each aspect.

    The four worst aspects are named. A line above the shaded band means that more rows lie below
    that quantile of the model than chance explains. In the log density, that means too many
    unlikely rows.

    Parameters
    ----------
    result : GoodnessOfFitResult
        What `ghfamily.goodness_of_fit` returns.
    ax : matplotlib Axes, optional
    """
    if not isinstance(result, GoodnessOfFitResult):
        raise TypeError(
            f"expected the result of ghfamily.goodness_of_fit, got a {type(result).__name__}"
        )
    ax, order = axes_or_new(ax), np.argsort(-result.distances, kind="stable")
    handles = [ax.axhspan(-result.band, result.band, color="0.92")]
    labels = ["95% of samples from the model"]
    for k in order[len(_LINE_STYLES) : _MOST_LINES]:
        ax.plot(result.levels, result.deviations[k], color="0.7", linewidth=0.7)
    for k, style, colour in zip(order, _LINE_STYLES, COLOURS, strict=False):
        handles += ax.plot(result.levels, result.deviations[k], style, color=colour)
        labels.append(plain_text(result.aspects[k]))
    ax.set(
        xlabel="the model's quantile",
        ylabel="excess of rows below it (standard errors)",
        title=f"goodness of fit: p = {result.p_value:.3g}",
        xlim=(0, 1),
    )
    ax.legend(handles, labels, fontsize="small")
    return ax
