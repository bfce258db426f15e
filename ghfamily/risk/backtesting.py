"""Whether a value at risk was exceeded as often as it should be, and not in runs."""

from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import special

from ghfamily.common import Array, import_extra
from ghfamily.data.arrays import to_floats
from ghfamily.distributions.arguments import to_levels
from ghfamily.reports import Printed, Table

_QUESTIONS = {
    "coverage": "Kupiec: is their number right?",
    "independence": "Christoffersen: is one no likelier after another?",
    "conditional coverage": "both together",
}


class RatioTest(NamedTuple):
    """A likelihood ratio test, with its p-value from the χ² distribution."""

    statistic: float
    p_value: float


@attrs.frozen(eq=False, repr=False)
class BacktestResult(Printed):
    """The result of `backtest`. Print it for a table.

    Attributes
    ----------
    level : float
    exceeded : ndarray of bool, shape (n,)
        The days on which the loss was larger than the value at risk.
    n_days, n_exceeded : int
        Days with a missing return are not counted.
    expected : float
    tests : dict
        The ``statistic`` and the ``p_value`` of "coverage" (Kupiec 1995), and of "independence" and
        "conditional coverage" (Christoffersen 1998). A small p-value rejects the forecasts.
    """

    level: float
    exceeded: Array
    n_days: int
    tests: dict[str, RatioTest]

    @property
    def n_exceeded(self) -> int:
        return int(self.exceeded.sum())

    @property
    def expected(self) -> float:
        return self.n_days * (1 - self.level)

    def to_frame(self) -> Any:
        """A pandas DataFrame with each ``test``, its ``statistic`` and its ``p_value``."""
        rows = [(name, *test) for name, test in self.tests.items()]
        return import_extra("pandas", "cli").DataFrame(rows, columns=["test", *RatioTest._fields])

    def _parts(self) -> tuple[str, Table]:
        caption = (
            f"The {100 * self.level:g}% value at risk was exceeded on {self.n_exceeded} of "
            f"{self.n_days} days, where {self.expected:.1f} are expected."
        )
        caption += "\nWith so few expected, the p-values are rough." * (self.expected < 5)
        rows = [[name, f"{own.p_value:.2g}", _QUESTIONS[name]] for name, own in self.tests.items()]
        return caption, Table(["test", "p-value", ""], rows, left=(0, 2))


def backtest(returns: Any, value_at_risk: Any, level: float = 0.99) -> BacktestResult:
    """Test forecasts of a value at risk against the returns that followed.

    Parameters
    ----------
    returns : array_like of shape (n,)
        The portfolio's, from the earliest day on. A loss is negative, and NaN is skipped.
    value_at_risk : float, or array_like of shape (n,)
        Each day's forecast, as a positive loss. Two Series must have the same index.
    level : float, default: 0.99
        The level of those forecasts.

    Returns
    -------
    BacktestResult
    """
    gains, limits = to_floats(returns, "returns"), to_floats(value_at_risk, "value_at_risk")
    if gains.ndim != 1 or limits.shape not in ((), gains.shape):
        raise ValueError(
            "returns must be one portfolio's, and value_at_risk a number or as long; got the "
            f"shapes {gains.shape} and {limits.shape}"
        )
    are_series = hasattr(returns, "iloc") and hasattr(value_at_risk, "iloc")
    if are_series and not returns.index.equals(value_at_risk.index):
        raise ValueError("returns and value_at_risk are for different days: their indices differ")
    if not (is_seen := ~np.isnan(gains)).any():
        raise ValueError("returns has no value")
    if (is_missing := np.isnan(limits) & is_seen).any():
        raise ValueError(f"value_at_risk is missing in row {is_missing.argmax()}")
    level = float(to_levels(level))
    if np.all(limits < 0):
        raise ValueError("value_at_risk must be a loss, which is positive; change its sign")
    exceeded = -gains > limits
    hits = exceeded[is_seen].astype(int)
    counts = np.bincount(hits, minlength=2)
    coverage = 2 * (_best_log_likelihood(counts) - counts @ np.log([level, 1 - level]))
    transitions = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    apart = sum(map(_best_log_likelihood, transitions))
    independence = 2 * (apart - _best_log_likelihood(transitions.sum(axis=0)))
    each = (coverage, 1), (independence, 1), (coverage + independence, 2)
    tests = [RatioTest(float(max(x, 0)), float(special.chdtrc(df, max(x, 0)))) for x, df in each]
    return BacktestResult(level, exceeded, hits.size, dict(zip(_QUESTIONS, tests, strict=True)))


def _best_log_likelihood(counts: Array) -> float:
    return float(special.xlogy(counts, counts / max(counts.sum(), 1)).sum())
