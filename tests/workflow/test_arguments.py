"""Mistakes are named in Python's terms, and the package neither prints nor needs the command."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from ghfamily import GHMixture, GHRegressor
from ghfamily.exceptions import DataWarning
from ghfamily.workflow import PooledData, Workflow, join_prices
from tests.helpers import ROOT

MARKERS = ["CD3", "CD4"]


@pytest.fixture
def pooled(tables):
    return PooledData("a.csv", columns=MARKERS, covariates="dose", arcsinh=5)


@pytest.fixture
def model(pooled):
    return Workflow(GHMixture(2, "gaussian").fit(pooled.X), pooled)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arcsinh": 5, "transform": "logicle"}, "transform= and arcsinh= cannot be combined"),
        ({"arcsinh": True}, "arcsinh must be a positive cofactor"),
        ({"arcsinh": 0}, "arcsinh must be a positive cofactor"),
        ({"transform": "log"}, "'log' is not like arcsinh:150"),
        ({"join": True}, "join=True needs returns=True"),
        ({"join": True, "returns": True, "covariates": "dose"}, "takes no covariates="),
        ({"equal_samples": True}, "equal_samples=True needs several files; max_rows= samples"),
        ({"max_rows": 0}, "max_rows must be a whole number of at least 1"),
        ({"random_state": None}, "random_state must be a whole number"),
        ({"date_order": "dym"}, "date_order must be one of"),
        ({"columns": "CD33"}, "a.csv: the file has no column 'CD33'; did you mean 'CD3'"),
        ({"drop_saturated": True}, "drop_saturated=True needs the channels' ranges"),
        ({"compensate": True}, "the file has no spillover matrix; see compensate="),
        ({"sheet": "one"}, "sheet= does not apply to a text file"),
    ],
)
def test_a_wrong_choice(tables, arguments, message):
    with pytest.raises(ValueError, match=message):
        PooledData("a.csv", **arguments)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (np.ones((3, 2)), TypeError, "a path or a pandas DataFrame.* got ndarray"),
        ({"CD3": [1.0]}, TypeError, "got dict that holds list"),
        (None, TypeError, "got NoneType"),
        ([], ValueError, "data is empty"),
        (["a.csv", "./a.csv"], ValueError, "given twice"),
        ({1: "a.csv", "1": "b.csv"}, ValueError, "the same name"),
        ("absent.csv", FileNotFoundError, "absent.csv"),
        (pd.DataFrame({"CD3": []}), ValueError, "the frame has no rows"),
        (pd.DataFrame({"CD3": [1.0]}), ValueError, "no column 'CD4'"),
        (pd.DataFrame({"CD3": [1, 2], "CD4": [3, "<1"]}), ValueError, 'row 1.*censored="missing"'),
    ],
)
def test_wrong_data(model, data, error, message):
    with pytest.raises(error, match=message):
        model.predict(data)


def test_wrong_arguments_of_a_method(model, tables):
    with pytest.raises(TypeError, match="unexpected keyword argument 'arcsinh'"):
        model.predict("a.csv", arcsinh=5)
    with pytest.raises(TypeError, match="weight must be the name of a column, got Series"):
        model.counts("a.csv", weight=tables["a"]["w"])
    with pytest.raises(ValueError, match="need a model that was fitted with returns=True"):
        model.predict("a.csv", join=True)
    with pytest.raises(ValueError, match="delimiter= does not apply to a frame"):
        model.predict(tables["a"], delimiter=";")
    with pytest.raises(ValueError, match="join_prices needs a column of dates"):
        join_prices(tables, "CD3", date_order="rows")


def test_a_wrong_estimator(pooled):
    with pytest.raises(TypeError, match="load reads a saved one"):
        Workflow("model.json")
    with pytest.raises(NotFittedError):
        Workflow(GHMixture(), pooled)
    with pytest.raises(ValueError, match="fitted to unnamed columns"):
        Workflow(GHMixture().fit(pooled.X.to_numpy()), pooled)
    with pytest.raises(ValueError, match="fitted to CD3, and the pooled data have CD3, CD4"):
        Workflow(GHMixture().fit(pooled.X[["CD3"]]), pooled)
    with pytest.raises(TypeError, match="pooled must be a PooledData"):
        Workflow(GHMixture().fit(pooled.X), pooled.X)


def test_a_regressor_has_no_shares_to_refit(pooled):
    model = Workflow(GHRegressor(1, "gaussian").fit(pooled.covariates, pooled.X), pooled)
    with pytest.raises(ValueError, match="does not apply to a model with covariates"):
        model.shares("a.csv")


def test_new_steps_replace_those_that_a_model_had(model):
    untransformed = PooledData("a.csv", columns=MARKERS)
    assert Workflow(model.estimator, untransformed).estimator.metadata_ == {}


def test_a_guess_is_one_warning_at_the_users_call_and_nothing_is_printed(model, tables, capsys):
    Path("odd.csv").write_text(Path("a.csv").read_text() + "oops,2,low,north,1,1\n")
    with pytest.warns(DataWarning, match="odd.csv: row 302.*strict= stops at them") as caught:
        model.counts(["odd.csv", "b.csv"], refit_shares=True)
    assert [warning.filename for warning in caught] == [__file__]
    assert capsys.readouterr() == ("", "")


def test_the_library_needs_no_pandas_and_the_workflow_no_click():
    script = (
        "import sys, ghfamily\n"
        "assert 'pandas' not in sys.modules\n"
        "sys.modules['click'] = None\n"
        "ghfamily.workflow.load\n"
        "assert 'ghfamily.cli' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True)
