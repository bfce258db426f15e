"""What parameters cost in the log evidence, where their prior is a weak one."""

import numpy as np
from scipy.special import gammaln, xlogy

from ghfamily.common import Array


def unit_information(rows: Array | float) -> Array:
    """The cost of a parameter that so many rows inform, and whose prior is worth one row."""
    return np.log1p(rows) / 2


def proportions_cost(counts: Array) -> float:
    """The cost of proportions with these counts, integrated exactly over a uniform prior."""
    total, size = counts.sum(), counts.size
    integral = gammaln(size) + gammaln(counts + 1).sum() - gammaln(total + size)
    return float(xlogy(counts, counts / total).sum() - integral)
