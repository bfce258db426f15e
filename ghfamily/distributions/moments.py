"""Moments of a mixture. Those that do not exist are ±inf if they diverge one way, else NaN."""

import math

import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters


def component_means(model: Parameters) -> Array:
    """μ + E[Y] α, shape (G, p)."""
    half, first = np.array([[law.moment(0.5), law.mean()] for law in model.laws]).T[:, :, None]
    with np.errstate(invalid="ignore"):
        unskewed = np.where(half < np.inf, 0.0, np.nan)
        return model.locations + np.where(model.skewness == 0, unskewed, first * model.skewness)


def component_covariances(model: Parameters) -> Array:
    """E[Y] Σ + Var[Y] αα', shape (G, p, p)."""
    mean, var = np.array([[law.mean(), law.var()] for law in model.laws]).T[:, :, None, None]
    cross = model.skewness[:, :, None] * model.skewness[:, None, :]
    has_mean = np.isfinite(component_means(model))
    with np.errstate(invalid="ignore"):
        result = mean * model.scales.matrices + np.where(cross == 0, 0.0, var * cross)
    # Without E[Y], products of different coordinates diverge both ways.
    undefined = (mean == np.inf) & ~np.eye(cross.shape[1], dtype=bool)
    return np.where(has_mean[:, :, None] & has_mean[:, None, :] & ~undefined, result, np.nan)


def component_variances(model: Parameters) -> Array:
    """The diagonals of `component_covariances`, shape (G, p)."""
    mean, var = np.array([[law.mean(), law.var()] for law in model.laws]).T[:, :, None]
    with np.errstate(invalid="ignore"):
        drift = np.where(model.skewness == 0, 0.0, var * model.skewness**2)
    return np.where(
        np.isfinite(component_means(model)), mean * model.scales.diagonals + drift, np.nan
    )


def mean(model: Parameters) -> Array:
    """The mixture's mean, shape (p,)."""
    with np.errstate(invalid="ignore"):
        return (model.weights[:, None] * component_means(model)).sum(axis=0)


def covariance(model: Parameters) -> Array:
    """The mixture's covariance, shape (p, p)."""
    with np.errstate(invalid="ignore"):
        offsets = component_means(model) - mean(model)
        each = component_covariances(model) + offsets[:, :, None] * offsets[:, None, :]
        return (model.weights[:, None, None] * each).sum(axis=0)


def standardized_moment(model: Parameters, order: int) -> float:
    """E[(X - mean)^order] / variance^(order/2), in one dimension."""
    centre, variance = float(mean(model)[0]), float(covariance(model)[0, 0])
    if not math.isfinite(variance):
        return math.nan
    total = 0.0
    for g, law in enumerate(model.laws):
        shift, skewness = float(model.locations[g, 0]) - centre, float(model.skewness[g, 0])
        if law.moment(order if skewness else order / 2) == math.inf:
            total += math.inf * float(np.sign(skewness)) ** (order % 2)
            continue
        # Expand (shift + αY + σ sqrt(Y) Z)^order; E[Z^j] = (j - 1)!! for even j.
        for j in range(0, order + 1, 2):
            normal = math.comb(order, j) * math.prod(range(1, j, 2))
            normal *= model.weights[g] * model.scales.diagonals[g, 0] ** (j / 2)
            for i in range(order - j + 1 if skewness else 1):
                drift = math.comb(order - j, i) * shift ** (order - j - i) * skewness**i
                total += float(normal * drift * law.moment(i + j / 2))
    return total / variance ** (order / 2)
