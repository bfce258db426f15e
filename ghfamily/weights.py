"""Sampling weights, as in a survey, which the estimators must not read as counts."""

from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.data.arrays import real_array, unwrap
from ghfamily.data.inputs import invalid_weight


def sampling_weights(weights: Any) -> Array:
    """Rescale sampling weights, so that they can be given as `sample_weight`.

    A `sample_weight` says how many times a row was observed. A sampling weight says how many
    members of a population it stands for, and a large one adds no information. The result keeps
    the weights' proportions, and sums to Kish's effective sample size, (Σw)² / Σw².

    Parameters
    ----------
    weights : array_like of shape (n,)

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> sampling_weights([500, 500, 1000]).round(2).tolist()
    [0.67, 0.67, 1.33]
    """
    values = real_array(unwrap(weights, "weights"), "weights")
    if values.ndim != 1:
        raise ValueError(f"weights must have shape (n,), got {values.shape}")
    if (is_invalid := ~((values >= 0) & (values < np.inf))).any():
        raise invalid_weight(int(is_invalid.argmax()))
    if not values.any():
        raise ValueError("weights are all 0")
    relative = values.astype(float) / values.max()
    return relative * (relative.sum() / (relative @ relative))
