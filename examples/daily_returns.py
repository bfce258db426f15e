"""Risk from daily returns. The prices are Google's from 2004 to 2008, Matplotlib's sample data."""

import numpy as np
from matplotlib import cbook
from scipy import stats

from ghfamily import GHMixture, conversions

LEVELS = np.array([0.95, 0.99])
WINDOW, REFIT = 250, 20  # days

prices = cbook.get_sample_data("goog.npz")["price_data"]
overnight = np.log(prices["open"][1:] / prices["close"][:-1])
intraday = np.log(prices["close"][1:] / prices["open"][1:])
X = 100 * np.column_stack([overnight, intraday])
losses = -X.sum(axis=1)


def forecasts(family):
    """The value at risk of each day after the first window, from earlier days only."""
    found = np.empty((len(X), LEVELS.size))
    for today in range(WINDOW, len(X), REFIT):
        model = GHMixture(1, family).fit(X[today - WINDOW : today])
        found[today : today + REFIT] = model.distribution_.affine([1, 1]).value_at_risk(LEVELS)
    return found[WINDOW:]


print("99% one-day risk, in percent      VaR  shortfall")
observed = np.quantile(losses, 0.99)
print(f"{'observed':30}{observed:7.2f}{losses[losses > observed].mean():11.2f}")
for family in ("gaussian", "t", "vg", "nig"):
    day = GHMixture(1, family).fit(X).distribution_.affine([1, 1])  # a portfolio of the two
    print(f"{family:30}{day.value_at_risk(0.99):7.2f}{day.expected_shortfall(0.99):11.2f}")

n_days = len(X) - WINDOW
print(f"\nvalue at risk on {n_days} days out of sample")
print("family    level  expected  exceeded  p-value  quantile loss")
for family in ("gaussian", "t", "vg", "nig"):
    for level, forecast in zip(LEVELS, forecasts(family).T, strict=True):
        excess = losses[WINDOW:] - forecast
        count = int((excess > 0).sum())
        p_value = stats.binomtest(count, n_days, 1 - level).pvalue
        score = np.mean(excess * (level - (excess < 0)))  # least for the true quantile
        expected = n_days * (1 - level)
        print(f"{family:10}{level:5.0%}{expected:10.1f}{count:10}{p_value:9.3f}{score:15.4f}")

model = GHMixture(1, "vg").fit(X)
night, day = model.distribution_.shortfall_contributions([1, 1], 0.99)
print(f"\nof the 99% shortfall, {night:.2f} is lost overnight and {day:.2f} during the day")
for opening in (0, -5):
    rest = model.distribution_.conditional(0, opening)
    print(f"after opening at {opening}%, P(the day loses another 3%) = {rest.cdf(-3):.3f}")
print("most unusual day:", prices["date"][1:][model.outlier_scores(X).argmax()])
print(conversions.to_sigma_nu_theta(model.components_[0].affine([1, 1])))
