"""Risk that follows the volatility of returns, and its test on later days."""

from ghfamily.risk.backtesting import BacktestResult, backtest
from ghfamily.risk.volatility import FilteredReturns, filter_volatility

__all__ = ["BacktestResult", "FilteredReturns", "backtest", "filter_volatility"]
