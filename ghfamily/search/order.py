"""Numbering the components, which the likelihood leaves open."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from ghfamily.common import Array
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import Rows
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.moments import component_means


def standard_order(parameters: Parameters, allowed: Array | None = None) -> Array:
    """The order of the components by their mean in the first column, then in the next.

    The parameters of other columns come after the means. A class keeps its own components together.
    """
    means = component_means(parameters)
    centres = np.where(np.isfinite(means), means, parameters.locations)
    of_parts = [part.to_vectors(len(centres)) for part in parameters.parts.columns]
    keys = list(np.hstack([centres, *of_parts]).T[::-1])
    if allowed is not None:
        keys.append(np.where(allowed.any(axis=0), allowed.argmax(axis=0), len(allowed)))
    return np.lexsort(keys)


def matching_order(reference: Parameters, parameters: Parameters, rows: Rows) -> Array:
    """The order in which the components classify the rows most as the reference's do."""
    G, few = len(reference.laws), rows[:: 1 + len(rows) // 5000]
    data = Matrix(few.values, None, few.auxiliary).dataset(G)
    before, after = (
        data.map_rows(partial(rowwise.probabilities, Evaluator(model)), np.empty((0, G)))
        for model in (reference, parameters)
    )
    return linear_sum_assignment(np.sqrt(before).T @ np.sqrt(after), maximize=True)[1]
