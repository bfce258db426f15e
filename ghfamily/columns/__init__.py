"""Models for the columns of a table that are not continuous: categories, counts and zeros."""

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.categorical import Categorical
from ghfamily.columns.count import Count
from ghfamily.columns.tally import Tally
from ghfamily.columns.zero_inflated import ZeroInflated
from ghfamily.mixing.parameters import bounded, positive, real

__all__ = [
    "Categorical",
    "ColumnModel",
    "Count",
    "Tally",
    "ZeroInflated",
    "bounded",
    "positive",
    "real",
]
