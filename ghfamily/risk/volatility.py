"""Returns divided by their volatility, and a model of those scaled back to any day."""

import warnings
from numbers import Real
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.data.arrays import real_array, unwrap
from ghfamily.data.columns import Names, align, describe_columns, to_names
from ghfamily.data.far_values import far_values
from ghfamily.distributions.arguments import by_name, to_levels
from ghfamily.distributions.base import Distribution, central_widths, scaled, values_at_risk
from ghfamily.estimators.base import MixtureEstimator, fit_of
from ghfamily.exceptions import DataWarning
from ghfamily.messages import Message, Piece

DECAY = 0.94  # RiskMetrics' for daily returns
_FIRST_ROWS = 30  # whose mean square starts the average
_MOST_RATIO = 3.0  # of the widths of a model and of residuals like those that it was fitted to


def check_decay(decay: Any, name: Piece = "decay") -> float:
    """The number, or an error that names its argument."""
    if not isinstance(decay, Real) or not 0 < float(decay) < 1:
        raise ValueError(
            Message([name, f" must lie between 0 and 1, such as {DECAY}; got {decay!r}"])
        )
    return float(decay)


@attrs.frozen(eq=False, repr=False)
class FilteredReturns:
    """The result of `filter_volatility`, for n days and p assets.

    Attributes
    ----------
    residuals : frame or ndarray of shape (n, p)
        The returns over their volatilities. Fit a model to these.
    volatility : frame or ndarray of shape (n, p)
        Each day's, as it was known the day before.
    next_volatility : ndarray of shape (p,)
        That of the day after the last.
    """

    _returns: Array
    _volatilities: Array  # (n + 1, p)
    _names: Names
    _given: Any

    @property
    def residuals(self) -> Any:
        return self._as_given(self._returns / self._volatilities[:-1])

    @property
    def volatility(self) -> Any:
        return self._as_given(self._volatilities[:-1].copy())

    @property
    def next_volatility(self) -> Array:
        return self._volatilities[-1].copy()

    def next_day(self, model: Any) -> Any:
        """The distribution of the returns on the day after the last, in their own units.

        `model` is an estimator that was fitted to `residuals`, or its distribution.
        """
        distribution = self._distribution(model)
        ages = np.isnan(self._returns[::-1]).argmin(axis=0)
        if ages.any():
            name = describe_columns(self._names, ages.size)[int(ages.argmax())]
            message = (
                f"{name} has no return on the last {ages.max()} day(s), so its volatility is old"
            )
            warnings.warn(message, DataWarning, stacklevel=2)
        return scaled(distribution, self._in_order_of(distribution, self._volatilities[-1]))

    def value_at_risk(self, model: Any, holdings: Any = None, level: float = 0.99) -> Any:
        """Each day's value at risk, from the volatilities known the day before, shape (n,).

        Parameters
        ----------
        model : fitted estimator or distribution
            For an honest `backtest`, fit it to the residuals of earlier days only.
        holdings : array_like of shape (p,), optional
            A dict or a Series is matched by name. One asset needs none.
        level : float, default: 0.99
        """
        distribution, level = self._distribution(model), float(to_levels(level))
        if holdings is None and distribution.dimension > 1:
            raise ValueError("holdings must say how much is held of each asset")
        held = by_name([1.0] if holdings is None else holdings, self._names, "holdings", 0.0)
        if held.shape != self._volatilities.shape[1:] or not held.any():
            raise ValueError(
                f"holdings must have shape {self._volatilities.shape[1:]}, and not be all 0"
            )
        exposures = self._in_order_of(distribution, held * self._volatilities[:-1])
        risks = values_at_risk(distribution, exposures, level)
        if not hasattr(self._given, "iloc"):
            return risks
        return import_extra("pandas", "cli").Series(risks, self._given.index, name="value at risk")

    def __repr__(self) -> str:
        n, p = self._returns.shape
        return f"FilteredReturns({n} days, {p} asset(s))"

    def _as_given(self, values: Array) -> Any:
        if not (hasattr(self._given, "iloc") or self._names):
            return values
        labels = getattr(self._given, "columns", self._names)
        return import_extra("pandas", "cli").DataFrame(
            values, getattr(self._given, "index", None), labels
        )

    def _distribution(self, model: Any) -> Any:
        if isinstance(model, MixtureEstimator):
            model = fit_of(model).result.distribution
        if not isinstance(model, Distribution):
            raise TypeError(
                f"model must be a fitted mixture or a distribution, got {type(model).__name__}"
            )
        if model.dimension != (p := self._returns.shape[1]):
            raise ValueError(f"the model has {model.dimension} columns, and the returns {p}")
        ratio = np.median(central_widths(model)) / self._typical_width()
        if not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
            message = (
                f"the model is {ratio:.2g} times as wide as the residuals; was it fitted to them?"
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        return model

    def _typical_width(self) -> float:
        low, high = np.nanquantile(self._returns / self._volatilities[:-1], [0.1, 0.9], axis=0)
        return float(np.median(high - low)) or 1.0

    def _in_order_of(self, distribution: Any, values: Array) -> Array:
        return align(values, self._names and list(self._names), distribution.columns, "returns")


def filter_volatility(
    returns: Any, decay: float | None = None, *, volatility: Any = None
) -> FilteredReturns:
    """Divide each asset's returns by a volatility that follows them in time.

    A mixture takes its rows as independent, whereas calm and stormy days come in runs. The
    residuals are much nearer to that. Each day's variance is ``decay`` times the day before's, plus
    ``1 - decay`` times that day's squared return. It starts at the mean square of the first 30.

    Parameters
    ----------
    returns : array_like or frame of shape (n, p) or (n,)
        From the earliest day on. A missing return leaves the variance as it is.
    decay : float, default: 0.94
    volatility : array_like or frame of shape (n + 1, p), optional
        Standard deviations from another model, such as a GARCH of the ``arch`` package: each day's,
        and then the forecast for the next.

    Returns
    -------
    FilteredReturns
    """
    values, names = _to_columns(returns, "returns")
    described = describe_columns(names, values.shape[1])
    _check_returns(returns, values)
    if volatility is None:
        decay = check_decay(DECAY if decay is None else decay)
        volatilities = np.column_stack(
            [_weighted(own, decay, name) for own, name in zip(values.T, described, strict=True)]
        )
    elif decay is not None:
        raise ValueError("decay has no use if volatility is given")
    else:
        volatilities, own = _to_columns(volatility, "volatility")
        if volatilities.shape != (len(values) + 1, values.shape[1]):
            raise ValueError(
                f"volatility must have shape {(len(values) + 1, values.shape[1])}, with a last row "
                f"for the next day; got {volatilities.shape}"
            )
        if own and values.shape[1] > 1:
            volatilities = align(volatilities, list(own), names, "volatility")
    if (is_wrong := ~(volatilities > 0)).any():
        row, j = np.argwhere(is_wrong)[0]
        raise ValueError(f"the volatility of {described[j]} is not positive in row {row}")
    for name, own in zip(described, (values / volatilities[:-1]).T, strict=True):
        if far_values(own, name, "returns", ""):
            t = int(np.nanargmax(np.abs(own)))
            message = (
                f"{len(own) - t} day(s) from the end, the return of {name} is "
                f"{abs(own[t]):.0f} times its volatility, and raises that for weeks. If it is a "
                "split or an error, correct it"
            )
            warnings.warn(message, DataWarning, stacklevel=2)
    return FilteredReturns(values, volatilities, names, returns)


def _check_returns(returns: Any, values: Array) -> None:
    if len(values) > _FIRST_ROWS and not (values <= 0).any():
        raise ValueError(
            "returns has no loss on any day; pass the changes of prices, and not prices"
        )
    if hasattr(returns, "iloc") and getattr(returns.index.dtype, "kind", "") in "MO":
        pandas = import_extra("pandas", "cli")
        days = pandas.to_datetime(
            returns.index.map(str), errors="coerce", format="ISO8601", utc=True
        )
        if days.notna().all() and not days.is_monotonic_increasing:
            raise ValueError("returns must run from the earliest day on; sort them by their index")


def _to_columns(table: Any, name: str) -> tuple[Array, Names]:
    given = unwrap(table, name)
    values = np.array(real_array(given, name), float)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"{name} must have a row for each day, got the shape {values.shape}")
    if np.isinf(values).any():
        raise ValueError(
            f"{name} has an infinite value in row {np.argwhere(np.isinf(values))[0, 0]}"
        )
    if values.ndim == 2:
        return values, to_names(given.labels, name)
    return values[:, None], to_names([getattr(table, "name", None) or None], name)


def _weighted(returns: Array, decay: float, name: str) -> Array:
    """The volatilities (n + 1,) of one asset."""
    from scipy import signal  # slow to load, and every command imports this module

    is_seen = ~np.isnan(returns)
    squares = returns[is_seen] ** 2
    if not squares.any():
        raise ValueError(f"{name} has no return but 0, and so no volatility")
    start = squares[: np.flatnonzero(squares)[0] + _FIRST_ROWS].mean()
    later = signal.lfilter([1 - decay], [1, -decay], squares, zi=[decay * start])[0]
    return np.sqrt(np.r_[start, later])[np.r_[0, is_seen.cumsum()]]
