"""What each holding adds to a portfolio's expected shortfall, and the portfolios of least risk.

Given the component and Y, the return w'X is normal, and X is linear in it. With z the score of a
threshold and s² = w'Σw, the part of the mean of X that lies below the threshold is therefore

    E[X; w'X ≤ threshold] = Σ_g π (μ E[Φ(z)] + α E[Y Φ(z)] - Σw/s E[sqrt(Y) φ(z)]).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import moments, portfolios, tails
from ghfamily.distributions.limits import Limits
from ghfamily.mixing import MixingDistribution


def contributions(model: Parameters, holdings: Array, level: float, names: Sequence[str]) -> Array:
    """Each holding's mean loss when the portfolio loses its value at risk or more, shape (p,)."""
    (held,) = np.nonzero(holdings)
    model, result = model.marginal(held), np.zeros(holdings.size)
    for g, law in enumerate(model.laws):
        skewness = model.skewness[g]
        # If the portfolio is skewed upwards, a large Y all but rules out a loss.
        if skewness @ holdings[held] <= 0 and law.moment(1 if skewness.any() else 0.5) == np.inf:
            raise ValueError(
                f"the mean loss on {names[held[np.argmax(skewness != 0)]]} does not exist: the "
                f"tail of component {g}, {law!r}, is too heavy"
            )
    threshold = _quantile(model, holdings[held], 1 - level)
    probability, partial_mean = _partial_moments(model, holdings[held], threshold)
    result[held] = -holdings[held] * partial_mean / probability
    return result


def min_variance(model: Parameters, limits: Limits, names: Sequence[str]) -> Array:
    """The holdings of least variance, shape (p,)."""
    _require(moments.component_variances(model), "variance", names)
    means, covariance = moments.mean(model), moments.covariance(model)
    return portfolios.allowed(means, covariance, limits).centre


def min_shortfall(model: Parameters, level: float, limits: Limits, names: Sequence[str]) -> Array:
    """The holdings of least expected shortfall, shape (p,).

    The shortfall is the minimum over t of E[max(t - w'X, 0)] / (1 - level) - t, which is smooth
    and convex in w and t together (Rockafellar and Uryasev), so no step needs a quantile.
    """
    _require(moments.component_means(model), "mean", names)
    means, tail = moments.mean(model), 1 - level
    allowed = portfolios.allowed(means, _dispersion(model), limits)
    centre, basis, spread = allowed.centre, allowed.basis, allowed.spread
    if not basis.size:
        return centre
    start = _quantile(model, centre, tail)
    unit = _shortfall(model, centre, tail) + means @ centre  # positive, unlike the shortfall
    # Shortfall is subadditive: below this, w - centre has a negative one, and may be multiplied.
    floor = -_shortfall(model, -centre, tail)

    def objective(point: Array) -> tuple[float, Array]:
        change = basis @ point[:-1]
        holdings, threshold = centre + change, start + means @ change + spread * point[-1]
        probability, partial_mean = _partial_moments(model, holdings, threshold)
        value = (threshold * probability - holdings @ partial_mean) / tail - threshold
        if value < floor and _is_unbounded_direction(model, allowed.limits, change, tail):
            raise ValueError(
                f"the shortfall at level {level:g} has no minimum: some long and short holdings "
                "cost nothing and gain even in their worst cases. Pass long_only=True, bounds "
                "on every holding, a target_return or a higher level"
            )
        excess = probability / tail - 1
        slopes = np.append((excess * means - partial_mean / tail) @ basis, excess * spread)
        return (value + means @ centre) / unit, slopes / unit

    return allowed.minimize(objective)


def _is_unbounded_direction(model: Parameters, limits: Limits, change: Array, tail: float) -> bool:
    """Whether a part of a change that no bound stops has a negative shortfall."""
    if limits.target is not None:  # a change then has the mean 0, so its shortfall is positive
        return False
    endless = limits.endless_part(change)
    return endless is not None and _shortfall(model, endless, tail) < 0


def _dispersion(model: Parameters) -> Array:
    """Return a stand-in for the covariance that always exists, shape (p, p).

    It has each Y at a typical size.
    """
    y = np.exp(model.log_typical_y)[:, None]
    centres = model.locations + y * model.skewness
    offsets = np.array([centres - model.weights @ centres, y * model.skewness])
    result = (offsets.mT * model.weights @ offsets).sum(axis=0)
    for g, weight in enumerate(model.weights):
        result += weight * y[g] * model.scales.take(np.array([g])).matrices[0]
    return result


def _require(values: Array, moment: str, names: Sequence[str]) -> None:
    if not np.isfinite(values).all():
        g, j = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"the {moment} of {names[j]} does not exist: the tail of component {g} is too heavy"
        )


def _quantile(model: Parameters, holdings: Array, q: float) -> float:
    A = holdings[None]
    returns = Parameters(
        model.weights,
        model.locations @ A.T,
        model.scales.transformed(A),
        model.skewness @ A.T,
        model.laws,
    )
    return float(tails.quantile(returns, np.array([q]), 1)[0])


def _shortfall(model: Parameters, holdings: Array, tail: float) -> float:
    probability, partial_mean = _partial_moments(model, holdings, _quantile(model, holdings, tail))
    return -holdings @ partial_mean / probability


def _partial_moments(model: Parameters, holdings: Array, threshold: float) -> tuple[float, Array]:
    """Return P(w'X ≤ threshold), and the partial mean E[X; w'X ≤ threshold] of shape (p,)."""
    products = model.scales.applied(holdings)
    spreads = np.sqrt(products @ holdings)
    gaps = (threshold - model.locations @ holdings) / spreads
    slants = model.skewness @ holdings / spreads
    terms = np.array(list(map(_expectations, model.laws, gaps, slants)))
    mass, drift, density = terms.T * model.weights
    drift = np.where(model.skewness.any(axis=1), drift, 0.0)  # E[Y] need not exist then
    partial_mean = mass @ model.locations + drift @ model.skewness - density / spreads @ products
    return float(mass.sum()), partial_mean


def _expectations(law: MixingDistribution, gap: float, slant: float) -> Array:
    """E[Φ(z)], E[Y Φ(z)] and E[sqrt(Y) φ(z)], for z = (gap - slant Y) / sqrt(Y)."""

    def log_f(y: Array, rows: Array) -> Array:
        z, which = (gap - slant * y) / np.sqrt(y), rows[:, None]
        log_density = (np.log(y / (2 * np.pi)) - z * z) / 2
        return np.where(which == 2, log_density, special.log_ndtr(z) + which * np.log(y))

    with np.errstate(all="ignore"):
        return np.exp(law.log_expectation(log_f, 3, tails.bend(np.full(3, gap), slant)))
