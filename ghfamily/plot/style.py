"""What all pictures share."""

from typing import Any

import numpy as np

from ghfamily.common import import_extra
from ghfamily.reports import COLOURS as COLOURS

plt = import_extra("matplotlib.pyplot", "plot")

NOISE = {"color": "0.55", "marker": "."}
# Keeps a curve visible over points of its own colour.
HALO = [import_extra("matplotlib.patheffects", "plot").withStroke(linewidth=2.6, foreground="w")]
_MARKERS = "o^sDvPX<>*h"


def axes_or_new(ax: Any) -> Any:
    """The given Axes, or those of a new figure."""
    return plt.subplots(figsize=(7, 5), layout="constrained")[1] if ax is None else ax


def style_of(g: int) -> dict[str, str]:
    """The colour and the marker of group g."""
    return {"color": COLOURS[g % len(COLOURS)], "marker": _MARKERS[g % len(_MARKERS)]}


def plain_text(name: object) -> str:
    """Escape a user's name for something, so that Matplotlib does not read it as mathematics."""
    return str(name).replace("$", r"\$")


def marker_size(n: int) -> float:
    """Return the area of a marker in a scatter plot of n points."""
    return float(np.clip(12_000 / max(n, 1), 4, 18))
