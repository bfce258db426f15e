"""Prices: which columns they are, the order of their dates, and joining files."""

import json

import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(0)
N = 60
ONE = "-g 1 -f gaussian"
DAYS = pd.bdate_range("2024-01-01", periods=N)
FRAME = pd.DataFrame(RNG.gamma(9, size=(N, 2)).round(2), columns=["a", "b"])
PRICES = pd.DataFrame(100 * np.exp(RNG.normal(0, 0.02, (N, 2)).cumsum(0)), columns=["A", "B"])
RETURNS = np.log(PRICES / PRICES.shift())[1:]


@pytest.mark.parametrize(
    "dates",
    [
        {"Date": DAYS.strftime("%Y-%m-%d")},
        {"when": DAYS.strftime("%m/%d/%Y")},
        {"when": DAYS.strftime("%d/%m/%y")},
        {"Datum": DAYS.strftime("%d.%m.%Y")},
        {"when": DAYS.strftime("%b %d, %Y")},
        {"when": DAYS.strftime("%Y%m%d")},
        {"when": DAYS.strftime("%y/%m/%d")},
        {"when": pd.date_range("1966", periods=N, freq="ME").strftime("%m/%d/%y")},
        {"when": pd.date_range("2001", periods=N, freq="ME").strftime("%m/%Y")},
        {"when": pd.date_range("2024", periods=N, freq="h").strftime("%Y-%m-%d %I:%M %p")},
        {"when": pd.date_range("2024", periods=N, freq="20min").strftime("%d/%m/%Y %I:%M %p")},
        {"year": DAYS.year, "month": DAYS.month, "weekday": DAYS.day_of_week, "day": DAYS.day},
        {"stamp": (DAYS - pd.Timestamp(0)).days * 86_400},
        {"date": DAYS.strftime("%d%m%Y")},
        {"day": DAYS.day, "month": DAYS.month, "year": DAYS.year},
        {"Date": DAYS[::2].repeat(2), "Time": ["9:30", "16:00"] * (N // 2)},
    ],
)
def test_returns_are_taken_in_date_order(run, dates):
    frame = PRICES.assign(**dates, Volume=RNG.poisson(900, N)).sample(frac=1, random_state=0)
    frame.to_csv("prices.csv", index=False)
    result = json.loads(run(f"fit prices.csv {ONE} --returns --json --save m.json").out)
    assert result["columns"] == ["A", "B"]
    assert result["n_rows"] == N - 1
    np.testing.assert_allclose(result["components"][0]["mean"], RETURNS.mean())
    np.testing.assert_allclose(result["components"][0]["scale"], RETURNS.cov(ddof=0), 0.1, 2e-5)
    run("predict m.json prices.csv -o out.csv")
    scores = pd.read_csv("out.csv")["outlier_score"].set_axis(frame.index)
    distances = (RETURNS - RETURNS.mean()) @ np.linalg.inv(RETURNS.cov()) * RETURNS.values
    assert np.isnan(scores[0])
    assert scores.idxmax() == distances.sum(axis=1).idxmax()


def test_prices_get_a_hint_and_unclear_dates_an_error(run):
    PRICES.to_csv("prices.csv", index=False)
    assert "see --returns" in run(f"fit prices.csv {ONE}").err
    assert "see --returns" in run("inspect prices.csv").out
    assert "found no dates" in run(f"fit prices.csv {ONE} --returns").err
    for frame in (FRAME, FRAME.sort_values("a")[["a"]], FRAME + 30 * (np.arange(N)[:, None] > 29)):
        frame.to_csv("other.csv", index=False)
        assert "--returns" not in run(f"fit other.csv {ONE}").err
    for dates, message in [
        (["01/02/2024", "03/01/2024", "02/03/2024"], "day or the month first"),
        (["2024-01-02", "2024-01-03", "2024-01-02"], "rows 2 and 4 have the same date"),
        (["2024-01-02", "soon", "2024-01-04"], "row 3, column 'Date': 'soon' is not a date"),
    ]:
        PRICES[:3].assign(Date=dates).to_csv("prices.csv", index=False)
        assert message in run(f"fit prices.csv {ONE} --returns", 1).err


def fitted(run, line):
    return json.loads(run(f"fit {line} {ONE} --returns --json").out)


def test_whatever_its_name_a_price_is_fitted_and_a_volume_is_not(run):
    names = ["High Dividend", "Total Return", "shares", "VOL", "ID", "KEY", "DAY", "YEAR"]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        pence = 2000 * np.exp(rng.normal(0, 0.015, (N, len(names))).cumsum(axis=0))
        others = {"Umsatz": rng.lognormal(9, 0.4, N), "Change": rng.normal(size=N), "Splits": 0}
        pd.DataFrame(pence.round().astype(int), DAYS, names).assign(**others).to_csv("in.csv")
        assert fitted(run, "in.csv")["columns"] == names


@pytest.mark.parametrize("pattern", ["%y/%m/%d", "%d.%m.%y", "%m-%d-%y", "%y%m%d"])
@pytest.mark.parametrize("step", [1, -1])
def test_dates_that_are_in_order_stay_so(run, pattern, step):
    PRICES.assign(Date=DAYS.strftime(pattern))[::step].to_csv("in.csv", index=False)
    np.testing.assert_allclose(fitted(run, "in.csv")["components"][0]["mean"], RETURNS.mean())


def test_an_order_that_makes_prices_jump_needs_the_option(run):
    dates = DAYS[RNG.permutation(N)].strftime("%d/%m/%Y")
    trend = pd.DataFrame({"Date": dates, "A": np.exp(np.arange(N) / 9 + RNG.normal(0, 0.01, N))})
    trend.to_csv("in.csv", index=False)
    assert "--date-order rows" in run(f"fit in.csv {ONE} --returns", 1).err
    mean = fitted(run, "in.csv --date-order rows")["components"][0]["mean"]
    assert mean == pytest.approx([1 / 9], abs=0.001)
    assert "does not suit" in run(f"fit in.csv {ONE} --returns --date-order mdy", 1).err


def test_files_are_joined_on_their_common_dates(run):
    acme = pd.DataFrame({"Date": DAYS.tz_localize("America/New_York"), "Open": PRICES.B * 2})
    acme = acme.assign(Close=PRICES.A + 1, **{"Adj Close": PRICES.A}, Volume=RNG.poisson(900, N))
    acme.drop([5, 6]).to_csv("acme.csv", index=False)
    globex = pd.DataFrame({"Datum": DAYS.strftime("%d.%m.%Y"), "Open": PRICES.B}).drop(30)[::-1]
    globex.to_csv("7203.csv", index=False, sep=";", decimal=",")
    expected = np.log(PRICES.drop([5, 6, 30])).diff()[1:]

    out, err = run(f"fit acme.csv 7203.csv {ONE} --returns --join --json -o out.csv --save m.json")
    assert json.loads(out)["columns"] == ["acme", "7203"]
    assert "3 of the 60 dates" in err
    np.testing.assert_allclose(json.loads(out)["components"][0]["mean"], expected.mean())
    written = pd.read_csv("out.csv", parse_dates=["Date"])
    assert written["Date"].tolist() == DAYS.delete([5, 6, 30]).tolist()
    run("predict m.json 7203.csv acme.csv --join -o again.csv")
    assert pd.read_csv("again.csv")["outlier_score"].equals(written["outlier_score"])

    mean = fitted(run, "acme.csv 7203.csv --join -c Open --save m.json")["components"][0]["mean"]
    np.testing.assert_allclose(mean, [expected.B.mean()] * 2)
    first_row = run("predict m.json acme.csv 7203.csv --join").out.splitlines()[1].split(",")
    assert float(first_row[1]) == pytest.approx(2 * PRICES.B[0])
    assert "use --join" in run(f"fit acme.csv 7203.csv {ONE} --returns -c Open").err


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (PRICES[["B"]], "b.csv: --join needs a column of dates"),
        (PRICES.assign(Date=DAYS), "b.csv: --join takes one of A, B"),
        (PRICES[["B"]].assign(Date=DAYS + pd.Timedelta(days=700)), "0 date(s) in common"),
    ],
)
def test_what_cannot_be_joined_is_named(run, other, message):
    PRICES[["A"]].assign(Date=DAYS).to_csv("a.csv", index=False)
    other.to_csv("b.csv", index=False)
    assert message in run(f"fit a.csv b.csv {ONE} --returns --join", 1).err
