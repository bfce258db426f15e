"""How much can a portfolio lose tomorrow? See docs/tutorials/portfolio-risk.md.

The prices are from Yahoo Finance, as the arch package ships them.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500

from ghfamily import GHMixture
from ghfamily.risk import backtest, filter_volatility

prices = pd.DataFrame({"S&P 500": sp500.load()["Adj Close"], "Nasdaq": nasdaq.load()["Adj Close"]})
returns = 100 * prices.pct_change().dropna()
holdings = pd.Series({"S&P 500": 0.5, "Nasdaq": 0.5})
past, later = slice(None, "2008"), slice("2009", None)
gains = returns[later] @ holdings
print(len(returns), "days, from", returns.index[0].date(), "to", returns.index[-1].date())

constant = GHMixture(1, screen=False).fit(returns[past])
fixed = constant.distribution_.affine(holdings).value_at_risk(0.99)
print(f"{fixed:.1f}", backtest(gains, fixed))

filtered = filter_volatility(returns)
model = GHMixture(1, screen=False).fit(filtered.residuals[past])
risks = filtered.value_at_risk(model, holdings)[later]
print(backtest(gains, risks))


def garch_volatility(column):
    garch = arch_model(column, mean="Zero", o=1)
    whole = garch.fix(garch.fit(last_obs="2009", disp="off").params)
    tomorrow = whole.forecast().variance.iloc[-1, 0] ** 0.5
    return np.append(whole.conditional_volatility, tomorrow)


volatility = np.column_stack([garch_volatility(returns[name]) for name in returns])
by_garch = filter_volatility(returns, volatility=volatility)
garch_model = GHMixture(1, screen=False).fit(by_garch.residuals[past])
garch_risks = by_garch.value_at_risk(garch_model, holdings)[later]
print(backtest(gains, garch_risks))

normal = GHMixture(1, "gaussian", screen=False).fit(filtered.residuals[past])
forecasts = {"constant": fixed, "weighted": risks, "GARCH": garch_risks}
forecasts["weighted, Gaussian"] = filtered.value_at_risk(normal, holdings)[later]
results = {name: backtest(gains, own) for name, own in forecasts.items()}
for name, result in results.items():
    print(name, result.n_exceeded, *(f"{test.p_value:.3f}" for test in result.tests.values()))

figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.plot(-gains[gains < 0], ".", color="0.7", markersize=2, label="loss")
ax.plot(-gains[-gains > risks], "k.", markersize=5, label="beyond the weighted one")
ax.plot(risks, color="#332288", linewidth=0.8, label="weighted value at risk")
ax.axhline(fixed, color="#CC6677", linestyle="--", label="constant value at risk")
ax.set(ylabel="percent of the portfolio")
ax.legend(ncols=2, fontsize="small")
figure.savefig("portfolio-risk-days.png", dpi=90)

market = filtered.next_day(GHMixture(1, screen=False).fit(filtered.residuals))
portfolio = market.affine(holdings)
print(f"{portfolio.value_at_risk(0.99):.1f} {portfolio.expected_shortfall(0.99):.1f}")
print(market.shortfall_contributions(holdings, 0.99).round(1))
print(market.min_shortfall_portfolio(0.99, long_only=True).round(2))
