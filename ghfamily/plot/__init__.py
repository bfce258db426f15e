"""Pictures of fitted models. Each function draws on `ax`, or on a new figure, and returns it."""

from ghfamily.plot.columns import MOST_COLUMNS as MOST_COLUMNS
from ghfamily.plot.curves import convergence, criteria
from ghfamily.plot.dendrogram import tree
from ghfamily.plot.directions import separation
from ghfamily.plot.factors import factor_scores
from ghfamily.plot.goodness import goodness_of_fit
from ghfamily.plot.heatmap import heatmap
from ghfamily.plot.lines import regression
from ghfamily.plot.rows import clusters, histogram, qq, uncertainty
from ghfamily.plot.style import plain_text as plain_text
from ghfamily.plot.style import plt as plt

__all__ = [
    "clusters",
    "convergence",
    "criteria",
    "factor_scores",
    "goodness_of_fit",
    "heatmap",
    "histogram",
    "qq",
    "regression",
    "separation",
    "tree",
    "uncertainty",
]
