"""Risk from daily returns. The prices are Google's from 2004 to 2008, Matplotlib's sample data."""

import numpy as np
from matplotlib import cbook

from ghfamily import GHMixture, conversions

prices = cbook.get_sample_data("goog.npz")["price_data"]
overnight = np.log(prices["open"][1:] / prices["close"][:-1])
intraday = np.log(prices["close"][1:] / prices["open"][1:])
X = 100 * np.column_stack([overnight, intraday])

print("99% one-day risk, in percent      VaR  shortfall")
losses = -X.sum(axis=1)
observed = np.quantile(losses, 0.99)
print(f"{'observed':30}{observed:7.2f}{losses[losses > observed].mean():11.2f}")
for family in ("gaussian", "vg", "nig"):
    day = GHMixture(1, family).fit(X).distribution_.affine([1, 1])  # a portfolio of the two
    print(f"{family:30}{day.value_at_risk(0.99):7.2f}{day.expected_shortfall(0.99):11.2f}")

model = GHMixture(1, "vg").fit(X)
for opening in (0, -5):
    rest = model.distribution_.conditional(0, opening)
    print(f"after opening at {opening}%, P(the day loses another 3%) = {rest.cdf(-3):.3f}")
print("most unusual day:", prices["date"][1:][model.outlier_scores(X).argmax()])
print(conversions.to_sigma_nu_theta(model.components_[0].affine([1, 1])))
