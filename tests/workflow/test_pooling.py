"""Rows pooled in Python are those that the command fits, and the saved models are the same."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ghfamily import GHClassifier, GHClustering, GHMixture, GHRegressor
from ghfamily.cli import options
from ghfamily.exceptions import DataWarning
from ghfamily.workflow import PooledData, Workflow, join_prices, load, sampling
from tests.workflow.samples import CONTROL, TREATED, TWO, assert_same_results, written

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:1 of the 80 dates")

FILES = ["a.csv", "b.csv"]
CHOICES = {"columns": ["CD3", "CD4"], "arcsinh": 5}
FIT = "fit a.csv b.csv -c CD3,CD4 --arcsinh 5 -f gaussian --save command.json"
GAUSSIAN = {"family": "gaussian", "random_state": 0}


def assert_saves_the_commands_model(estimator, pooled):
    Workflow(estimator, pooled).save("python.json")
    ours = json.loads(Path("python.json").read_text())
    theirs = json.loads(Path("command.json").read_text())
    for key in ("metadata", "columns", "components"):
        assert ours[key] == theirs[key]


def test_files_and_frames_are_pooled_in_order(tables):
    expected = pd.concat(tables.values(), ignore_index=True)
    for data in (FILES, tables):
        pooled = PooledData(data, label="kind", weight="w", covariates="site", **CHOICES)
        pd.testing.assert_frame_equal(pooled.X, np.arcsinh(expected[["CD3", "CD4"]] / 5))
        assert pooled.samples.tolist() == ["a"] * 300 + ["b"] * 200
        assert pooled.labels.tolist() == expected["kind"].tolist()
        assert pooled.weights.tolist() == expected["w"].tolist()
        assert pooled.covariates["site"].tolist() == expected["site"].tolist()


def test_frames_in_a_list_are_numbered(tables):
    pooled = PooledData(list(tables.values()), **CHOICES)
    assert set(pooled.samples) == {"frame_1", "frame_2"}


@pytest.mark.parametrize(
    ("flags", "arguments", "n_rows"),
    [
        ("", {}, 500),
        ("--weight w", {"weight": "w"}, 500),
        ("--max-rows 150", {"max_rows": 150}, 150),
        ("--equal-samples", {"equal_samples": True}, 400),
    ],
)
def test_a_mixture_is_the_commands(command, tables, flags, arguments, n_rows):
    command(f"{FIT} -g 2 {flags}")
    pooled = PooledData(FILES, **CHOICES, **arguments)
    assert len(pooled.X) == n_rows
    estimator = GHMixture(2, **GAUSSIAN).fit(pooled.X, sample_weight=pooled.weights)
    assert_saves_the_commands_model(estimator, pooled)
    assert estimator.metadata_ == {}


def test_a_classifier_is_the_commands(command, tables):
    command(f"{FIT} --label kind")
    pooled = PooledData(FILES, label="kind", **CHOICES)
    estimator = GHClassifier(unlabelled=None, **GAUSSIAN).fit(pooled.X, pooled.labels)
    assert_saves_the_commands_model(estimator, pooled)


def test_a_regressor_is_the_commands(command, tables):
    command(f"{FIT} -g 2 --covariates dose,file")
    pooled = PooledData(FILES, covariates=["dose", "file"], **CHOICES)
    estimator = GHRegressor(2, **GAUSSIAN).fit(pooled.covariates, pooled.X)
    assert_saves_the_commands_model(estimator, pooled)


def test_the_command_replays_a_model_of_events_from_python(command, events):
    said = command(
        f"fit control.fcs treated.fcs {TWO} --merge --components 3 --transform arcsinh "
        "--save command.json"
    )
    pooled = PooledData(["control.fcs", "treated.fcs"], transform="arcsinh")
    stains = np.r_[CONTROL, TREATED][:, 1:]
    np.testing.assert_allclose(pooled.X[["CD3", "CD4"]], np.arcsinh(stains / 150), atol=1e-4)
    assert pooled.notes == said.err.splitlines()[: len(pooled.notes)]
    estimator = GHClustering(2, 3, **GAUSSIAN).fit(pooled.X)
    assert_saves_the_commands_model(estimator, pooled)
    command("predict python.json treated.fcs -o out.csv")
    assert_same_results(Workflow(estimator, pooled).predict("treated.fcs"), "out.csv")


def test_the_help_states_the_size_of_the_sample():
    assert options.POOLED_ROWS == sampling.POOLED_ROWS


def test_prices_are_joined_on_their_common_dates(prices):
    with pytest.warns(DataWarning) as caught:
        closes = join_prices(["acme.csv", "globex.csv"])
    pd.testing.assert_frame_equal(closes, prices, check_index_type=False)
    assert str(caught[-1].message).endswith("not in every file, so they are left out")
    frames = {name: prices[[name]] for name in prices}
    pd.testing.assert_frame_equal(join_prices(frames), closes)


def test_joined_returns_are_the_commands(command, prices):
    files = ["acme.csv", "globex.csv"]
    command(f"fit acme.csv globex.csv --returns --join -c Open {TWO} --save command.json -o o.csv")
    pooled = PooledData(files, columns="Open", returns=True, join=True)
    returns = np.log(prices + 1).diff()[1:]
    np.testing.assert_allclose(pooled.X, returns, atol=1e-14)
    assert_saves_the_commands_model(GHMixture(2, **GAUSSIAN).fit(pooled.X), pooled)

    model = load("command.json")
    expected = written("o.csv", index_col="Date", parse_dates=True).loc[:, "cluster":].dropna()
    for results in (model.predict(files, join=True), model.predict(join_prices(files, "Open"))):
        pd.testing.assert_frame_equal(
            results, expected, check_dtype=False, check_index_type=False, check_exact=True
        )


def test_returns_are_taken_in_the_order_of_the_dates(command, prices):
    command(f"fit acme.csv -c Close --returns {TWO} --save m.json")
    command("predict m.json globex.csv -o out.csv")
    model = load("m.json")
    returns = model.prepare("globex.csv")["Close"]
    np.testing.assert_allclose(returns, np.log(prices["globex"]).diff()[1:], atol=1e-14)
    assert returns.index.tolist() == list(range(77, -1, -1))
    assert_same_results(model.predict("globex.csv"), "out.csv")
