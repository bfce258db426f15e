"""Files of prices give the same returns, however they write their days and whatever is beside."""

import numpy as np
import pandas as pd
import pytest

from ghfamily.exceptions import DataWarning
from ghfamily.workflow import PooledData, join_prices

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
N, RNG = 120, np.random.default_rng(0)
DAYS = pd.bdate_range("2024-02-05", periods=N)  # across a change to summer time
PRICES = pd.DataFrame(50 * np.exp(RNG.normal(0, 0.015, (N, 3)).cumsum(0)), DAYS, [*"abc"]).round(4)
CLOSE, AT_FOUR = PRICES["b"].to_numpy(), DAYS + pd.Timedelta(hours=16)
BARS = {"open": CLOSE * RNG.uniform(0.99, 1.01, N), "high": CLOSE * 1.02, "low": CLOSE * 0.98}
FACTOR = 0.99 ** (3 - np.arange(N) // 30)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"Date": DAYS, "Close": PRICES["a"]}).to_csv("a.csv", index=False)


def joined(columns):
    pd.DataFrame(columns).to_csv("b.csv", index=False)
    return join_prices(["a.csv", "b.csv"])


def unix(times):
    return (times - pd.Timestamp("1970", tz="UTC")) // pd.Timedelta(seconds=1)


@pytest.mark.parametrize(
    "dates",
    [
        {"Datetime": AT_FOUR},
        {"Date": AT_FOUR.tz_localize("America/Chicago")},
        {"Date": (DAYS + pd.Timedelta(hours=23)).tz_localize("America/Los_Angeles")},
        {"Date": DAYS.tz_localize("Asia/Kolkata")},
        {"Date": DAYS.tz_localize("Asia/Tokyo").tz_convert("UTC")},
        {"Date": DAYS.tz_localize("Europe/London").tz_convert("UTC")},
        {"Date": DAYS.strftime("%Y-%m-%dT%H:%M:%S.000Z")},
        {"Date": AT_FOUR.strftime("%m/%d/%Y %H:%M EST")},
        {"timestamp": unix(AT_FOUR.tz_localize("Europe/Paris"))},
        {"timestamp": 1000 * unix(DAYS.tz_localize("Asia/Shanghai"))},
        {"Date": DAYS, "Time": "16:00:00"},
        {"Day": DAYS.day, "Month": DAYS.month, "Year": DAYS.year},
        {"trade_date": DAYS.strftime("%Y%m%d")},
    ],
)
def test_days_match_whatever_their_heading_time_or_zone(dates):
    prices = joined({**dates, "Close": CLOSE})
    assert list(prices.index) == list(DAYS)
    np.testing.assert_allclose(prices, PRICES[["a", "b"]])


def test_hours_match_as_instants_and_keep_their_order_when_the_clock_goes_back():
    hours = pd.date_range("2024-10-25", periods=N, freq="h", tz="Europe/Paris")
    pd.DataFrame({"Time": hours.tz_convert("Asia/Tokyo"), "Close": PRICES["a"]}).to_csv(
        "a.csv", index=False
    )
    np.testing.assert_allclose(joined({"Time": hours, "Close": CLOSE}), PRICES[["a", "b"]])


def test_beside_daily_prices_the_last_of_a_day_counts():
    times, prices = AT_FOUR.union(AT_FOUR - pd.Timedelta(hours=6)), np.c_[BARS["open"], CLOSE]
    with pytest.warns(DataWarning, match="several prices for a day in b"):
        np.testing.assert_allclose(joined({"Time": times, "Close": prices.ravel()})["b"], CLOSE)


@pytest.mark.parametrize(
    "columns",
    [
        {**BARS, "close": CLOSE, "adj_factor": FACTOR},
        {"close": CLOSE, "Adjustment Price Factor": FACTOR},
        {**BARS, "pre_close": np.r_[50, CLOSE[:-1]], "close": CLOSE},
        {"Last close": np.r_[50, CLOSE[:-1]], "Price": CLOSE},
        {"close": CLOSE / FACTOR, "adjClose": CLOSE, **{f"adj_{k}": v for k, v in BARS.items()}},
        {"unadjClose": CLOSE / FACTOR, "Close": CLOSE},
        {"X.Close": CLOSE / FACTOR, "X.Adjusted": CLOSE},
        {"Last Price": BARS["open"], "Close Price": CLOSE, "Prev Close": np.r_[50, CLOSE[:-1]]},
    ],
)
def test_the_price_is_told_from_the_columns_beside_it(columns):
    np.testing.assert_allclose(joined({"date": DAYS, **columns})["b"], CLOSE)


@pytest.mark.parametrize("columns", [["a"], ["a", "b", "c"]])
@pytest.mark.parametrize("fill", [None, "ffill"])
def test_closed_days_are_no_observations(columns, fill):
    traded = PRICES[columns] if columns == ["a"] else PRICES.drop(DAYS[[30, 71]])
    traded.asfreq("D", fill).to_csv("all.csv", index_label="Date")
    with pytest.warns(DataWarning, match="nothing was traded"):
        np.testing.assert_allclose(PooledData("all.csv", returns=True).X, np.log(traded).diff()[1:])


def test_a_price_that_rests_by_chance_is_an_observation_unless_there_was_no_volume():
    coarse = pd.DataFrame({"Date": DAYS, "a": PRICES["a"].round(), "b": PRICES["b"].round()})
    assert len(PooledData(coarse.reset_index(drop=True), returns=True).X) == N - 1
    close = np.r_[CLOSE[:40], CLOSE[39:-1]]
    volume = RNG.lognormal(12, 1, N).round() * (np.arange(N) != 40)
    assert len(joined({"Date": DAYS, "Close": close, "Volume": volume})) == N - 1


def test_assets_a_day_apart_are_reported():
    with pytest.warns(DataWarning, match="b moves with a more on a neighbouring date"):
        joined({"Date": DAYS[1:], "Close": PRICES["a"].to_numpy()[:-1]})


def test_each_file_may_have_its_own_name_for_the_price():
    pd.DataFrame({"Data": DAYS, "Otwarcie": BARS["open"], "Koniec": CLOSE}).to_csv(
        "b.csv", index=False
    )
    np.testing.assert_allclose(join_prices(["a.csv", "b.csv"], "Close,Koniec"), PRICES[["a", "b"]])


def test_one_wrong_price_does_not_cost_the_asset():
    assert list(PooledData(PRICES.replace(CLOSE[50], 99999), returns=True).X) == [*"abc"]


def test_one_warning_serves_all_files():
    for name in "abc":
        PRICES[[name]].set_axis(["Close"], axis=1).assign(**BARS).to_csv(
            f"{name}.csv", index_label="Date"
        )
    with pytest.warns(DataWarning) as caught:
        join_prices(["a.csv", "b.csv", "c.csv"])
    assert [str(own.message).partition(": ")[0] for own in caught] == ["a.csv, b.csv, c.csv"]
