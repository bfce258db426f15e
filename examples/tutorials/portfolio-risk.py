"""How much can a portfolio lose in a bad month? See docs/tutorials/portfolio-risk.md.

The prices are from Yahoo Finance, as Matplotlib ships them in its sample data.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import cbook

from ghfamily import GHMixture

path = cbook.get_sample_data("Stocks.csv", asfileobj=False)
prices = pd.read_csv(path, comment="#", index_col="Date", parse_dates=True)
monthly = prices.loc[prices.index.day == 1, ["IBM", "AAPL", "MSFT", "XRX"]]
returns = 100 * monthly.pct_change().dropna()
print(len(returns), "months, from", returns.index[0].date(), "to", returns.index[-1].date())

holdings = pd.Series(0.25, index=returns.columns)
losses = -returns @ holdings
models, risks = {}, {}
for family in ["gaussian", "vg", "t"]:
    models[family] = GHMixture(1, family, screen=False).fit(returns)
    portfolio = models[family].distribution_.affine(holdings)
    risks[family] = {
        "log evidence": models[family].evidence_,
        "value at risk": portfolio.value_at_risk(0.99),
        "shortfall": portfolio.expected_shortfall(0.99),
        "months beyond": (losses > portfolio.value_at_risk(0.99)).sum(),
    }
risks = pd.DataFrame.from_dict(risks, orient="index")
print(risks.round(1))
print(f"expected beyond: {0.01 * len(losses):.1f} months; worst loss: {losses.max():.1f}")

figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
worst = losses.nlargest(40)
ax.plot(worst, np.arange(0.5, 40) / len(losses), "k.", label="observed")
grid = np.linspace(worst.min(), 28)
for (family, model), style in zip(models.items(), [":", "--", "-"], strict=True):
    ax.plot(grid, model.distribution_.affine(holdings).cdf(-grid), style, label=family)
ax.axhline(0.01, color="0.8", zorder=0)
ax.set(xlabel="loss in a month (%)", ylabel="probability of a greater loss", yscale="log")
ax.legend()
figure.savefig("portfolio-risk-tail.png", dpi=100)

market = models["t"].distribution_
safest = market.min_shortfall_portfolio(0.99, long_only=True)
stocks = pd.DataFrame({"contribution": market.shortfall_contributions(holdings, 0.99)})
stocks = stocks.assign(safest=safest).set_index(returns.columns)
print(stocks.round(2))
print(f"least shortfall: {market.affine(safest).expected_shortfall(0.99):.1f}")
