"""The volatility filter and the backtest, in Python and on the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ghfamily import GHMixture, load
from ghfamily.cli import main
from ghfamily.risk import backtest, filter_volatility
from ghfamily.workflow import PooledData


def stormy(n, seed):
    """Returns of two assets whose variances follow a GARCH, and their true volatilities."""
    rng = np.random.default_rng(seed)
    shocks = stats.multivariate_t(shape=[[0.75, 0.4], [0.4, 0.75]], df=8).rvs(n, random_state=rng)
    variances = np.ones((n + 1, 2))
    for t, own in enumerate(shocks):
        variances[t + 1] = 0.003 + variances[t] * (0.927 + 0.07 * own**2)
    volatility = 0.01 * np.sqrt(variances)
    days = pd.bdate_range("2000-01-03", periods=n, name="Date")
    return pd.DataFrame(shocks * volatility[:-1], days, ["a", "b"]), volatility


RETURNS, TRUE = stormy(600, 0)


def test_the_filter_is_pandas_weighted_mean_of_earlier_squares():
    returns = RETURNS.mask(np.arange(600)[:, None] % [50, 70] == 45)
    filtered, start = filter_volatility(returns, 0.9), (returns[:30] ** 2).mean()
    squares = pd.DataFrame(np.vstack([start, returns**2]))
    expected = squares.ewm(alpha=0.1, adjust=False, ignore_na=True).mean().to_numpy() ** 0.5
    np.testing.assert_allclose(filtered.volatility, expected[:-1])
    np.testing.assert_allclose(filtered.next_volatility, expected[-1])
    pd.testing.assert_frame_equal(filtered.residuals, returns / expected[:-1])


@pytest.mark.parametrize("model", [GHMixture(1, "gaussian"), GHMixture(2), GHMixture(1, "skew-t")])
def test_each_days_risk_is_that_of_the_scaled_portfolio(model):
    filtered, holdings = filter_volatility(RETURNS, volatility=TRUE), np.array([1.5, -0.5])
    market = model.fit(filtered.residuals[["b", "a"]]).distribution_
    risks = filtered.value_at_risk(model, holdings, 0.975)
    for t in (0, 300, 599):
        held = dict(zip("ab", holdings * TRUE[t], strict=True))
        assert risks.iloc[t] == pytest.approx(market.affine(held).value_at_risk(0.975))
    deviations = np.sqrt(filtered.next_day(model).cov().diagonal() / market.cov().diagonal())
    np.testing.assert_allclose(deviations, TRUE[-1, ::-1])


def test_filtered_forecasts_pass_where_constant_ones_fail():
    passed = np.zeros(2)
    for seed in range(8):
        returns = stormy(2500, seed)[0].to_numpy()
        filtered, gains = filter_volatility(returns), returns[1000:].mean(axis=1)
        raw, model = (GHMixture(1, "t").fit(X[:1000]) for X in (returns, filtered.residuals))
        constant = raw.distribution_.affine([0.5, 0.5]).value_at_risk(0.95)
        for k, own in enumerate([constant, filtered.value_at_risk(model, [0.5, 0.5], 0.95)[1000:]]):
            passed[k] += backtest(gains, own, 0.95).tests["conditional coverage"].p_value > 0.05
    assert passed[0] <= 3 and passed[1] >= 6


def test_the_statistics_are_scipys_likelihood_ratios():
    hits = np.zeros(400, int)
    hits[[10, 11, 12, 90, 200, 201, 350]] = 1
    result = backtest(np.r_[np.nan, -2.0 * hits], 1.0)
    coverage = stats.power_divergence([393, 7], [396, 4], lambda_=0)
    table = pd.crosstab(hits[:-1], hits[1:])
    independence = stats.chi2_contingency(table, correction=False, lambda_=0)
    assert (result.n_days, result.n_exceeded) == (400, 7)
    assert result.tests["coverage"] == pytest.approx(tuple(coverage))
    assert result.tests["independence"] == pytest.approx(tuple(independence[:2]))
    both = stats.chi2.sf(coverage[0] + independence[0], 2)
    assert result.to_frame()["p_value"].iloc[2] == pytest.approx(both)
    assert backtest(np.zeros(100), 1.0).tests["coverage"].statistic == pytest.approx(
        -200 * np.log(0.99)
    )


def test_true_forecasts_are_rejected_at_the_level():
    days = np.random.default_rng(0).normal(size=(1000, 2500))
    p_values = [[t.p_value for t in backtest(own, 1.6449, 0.95).tests.values()] for own in days]
    np.testing.assert_allclose(np.mean(np.array(p_values) < 0.05, axis=0), 0.05, atol=0.025)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: filter_volatility(RETURNS, 94), "decay must lie between 0 and 1"),
        (lambda: filter_volatility(RETURNS[::-1]), "from the earliest day on"),
        (lambda: filter_volatility(RETURNS.rename(str)[::-1]), "from the earliest day on"),
        (lambda: filter_volatility(np.exp(RETURNS.cumsum())), "and not prices"),
        (lambda: filter_volatility(RETURNS.assign(b=0.0)), "'b' has no return but 0"),
        (lambda: filter_volatility(RETURNS, volatility=TRUE[1:]), "a last row for the next day"),
        (lambda: filter_volatility(RETURNS, volatility=0 * TRUE), "'a' is not positive in row 0"),
        (lambda: filter_volatility(RETURNS, 0.9, volatility=TRUE), "decay has no use"),
        (lambda: backtest(RETURNS, 0.1), "one portfolio's"),
        (lambda: backtest(RETURNS["a"], -0.1), "change its sign"),
        (lambda: backtest(RETURNS["a"], 0.1, 0.01), "like 0.99"),
        (lambda: backtest(RETURNS["a"][1:], RETURNS["b"][:-1].abs()), "different days"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_what_would_falsify_a_forecast_is_reported():
    split, stale = RETURNS.copy(), RETURNS.copy()
    split.iloc[-8, 0], stale.iloc[-100:, 1] = -0.69, np.nan
    with pytest.warns(UserWarning, match="8 day.* the return of column 'a' is .* split"):
        filter_volatility(split)
    filtered = filter_volatility(stale)
    with pytest.warns(UserWarning, match="'b' has no return on the last 100"):
        filtered.next_day(GHMixture(1).fit(filtered.residuals))
    with pytest.warns(UserWarning, match="was it fitted to them"):
        filtered.value_at_risk(GHMixture(1).fit(RETURNS), [1, 1])


def test_the_command_gives_the_librarys_figures(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    np.exp(RETURNS.cumsum()).to_csv("p.csv")
    filtered, held = filter_volatility(RETURNS[1:], 0.9), {"a": 0.8, "b": 0.2}
    model = GHMixture(1).fit(filtered.residuals)
    tested = backtest(RETURNS[1:] @ pd.Series(held), filtered.value_at_risk(model, held))
    for line in ("fit p.csv --returns --ewma 0.9 -g 1 --save m.json", "predict m.json p.csv"):
        risk = json.loads(run(f"{line} --holdings b=0.2,a=0.8 --json").out)["risk"]
        expected = filtered.next_day(model).affine(held).value_at_risk([0.95, 0.99])
        np.testing.assert_allclose(risk["value_at_risk"], expected, 1e-4)
        assert risk["backtest"]["n_exceeded"] == tested.n_exceeded
    np.testing.assert_allclose(
        PooledData("p.csv", returns=True, ewma=0.9).X, filtered.residuals, 1e-6
    )
    with pytest.warns(UserWarning, match="log returns over their volatility"):
        load("m.json")
    assert "Kupiec" in run("predict m.json p.csv --holdings a=1").out
    assert "--ewma needs --returns" in run("fit p.csv --ewma 0.9", 1).err
    assert "--holdings needs a model" in run("fit p.csv --returns --holdings a=1", 1).err
    assert "must be like a=0.5" in run("predict m.json p.csv --holdings c=1", 1).err
