"""The options that give columns their types, and the same in `ghfamily.workflow`."""

import io
import json

import anndata
import numpy as np
import pandas as pd
import pytest

from ghfamily import GHMixture, load
from ghfamily.workflow import PooledData, Workflow
from tests.columns.tables import TYPES, patients

FRAME, LABELS = patients(300, missing=0.03)
OPTIONS = "-g 2 -f gaussian --categorical all --count visits --log income --zero-inflated spend"


@pytest.fixture(autouse=True)
def table(run):
    names = [f"P{k}" for k in range(len(FRAME))]
    FRAME.assign(id=names, seen="2024-03-01").to_csv("p.csv", index=False)


def test_text_is_left_out_with_the_option_that_fits_it(run):
    printed = run("fit p.csv -g 1 -f gaussian")
    assert "4 column(s): age, visits, income, spend" in printed.err
    assert "to fit the text as categories, use --categorical site,sex\n" in printed.err
    assert "with --zero-inflated spend\n" in printed.err
    assert "--zero-inflated" not in run("fit p.csv -g 1 -f gaussian --continuous spend").err
    assert "use --categorical site\n" in run("fit p.csv -c age,site", 1).err
    assert "use --categorical site,sex\n" in run("fit p.csv -x age,visits,income,spend", 1).err


def test_the_fit_is_the_librarys_and_is_applied_to_other_files(run):
    result = json.loads(run(f"fit p.csv {OPTIONS} --json --save m.json").out)
    expected = GHMixture(2, "gaussian", column_types=TYPES).fit(FRAME)
    assert result["log_likelihood"] == pytest.approx(expected.log_likelihood_)
    assert result["column_types"] == expected.column_types_
    assert result["continuous_columns"] == ["age", "log(income)", "spend"]
    assert result["left_out"] == {"id": "text", "seen": "dates"}
    male = result["components"][1]["other_columns"]["sex"]["male"]
    assert male == pytest.approx(expected.column_models_["sex"][1].probabilities[1])

    expected.save("python.json")
    FRAME[FRAME.columns[::-1]].replace("north", "west").to_excel("new.xlsx", index=False)
    for model in ("m.json", "python.json"):
        printed = run(f"predict {model} new.xlsx")
        probabilities = pd.read_csv(io.StringIO(printed.out))["probability_1"]
        without = expected.predict_proba(FRAME.replace("north", None))[:, 1]
        np.testing.assert_allclose(probabilities, without, atol=1e-6)
        assert "column 'site' has levels that the model does not know ('west')" in printed.err


def test_numeric_levels_match_across_spellings(run):
    codes = FRAME[["age"]].assign(stage=np.where(LABELS, "1", "2"))
    codes.to_csv("a.csv", index=False)
    codes.assign(stage=codes["stage"] + ".0").to_csv("b.csv", index=False)
    codes.assign(stage=["unknown", *codes["stage"][1:]]).to_csv("c.csv", index=False)
    run("fit a.csv b.csv c.csv -g 1 --categorical stage --save m.json")
    assert len(load("m.json").column_models_["stage"][0].levels) == 3


def test_categories_and_counts_are_not_transformed(run):
    run("fit p.csv -g 2 -c age --arcsinh 5 --categorical sex --count visits --save m.json")
    X = FRAME[["age", "sex", "visits"]].assign(age=np.arcsinh(FRAME["age"] / 5))
    expected = GHMixture(2, column_types={"visits": "count"}).fit_predict(X)
    assert pd.read_csv(io.StringIO(run("predict m.json p.csv").out))["cluster"].tolist() == list(
        expected
    )


@pytest.mark.parametrize("columns", ["", "-c site,sex"], ids=["mixed", "latent classes"])
@pytest.mark.parametrize("method", ["", "--merge", "--bayesian", "--noise"])
def test_every_output(run, columns, method):
    types = "-g 2 --categorical all --count visits" if columns else OPTIONS
    outputs = "-o o.h5ad --medians m.csv --plot p.png --heatmap h.png --save m.json"
    run(f"fit p.csv {types} {columns} {method} {outputs}")
    run("predict m.json p.csv --refit-shares -o o.csv")
    medians, rows = pd.read_csv("m.csv")[:2].sort_values("visits"), anndata.read_h5ad("o.h5ad")
    assert medians["site"].tolist() == ["east", "south"]
    assert "visits" in rows.var_names and "sex" in rows.obs
    assert ("outlier_score" in pd.read_csv("o.csv")) == (not columns)


def test_labels_covariates_and_comparisons(run):
    FRAME.assign(
        group=np.where(np.arange(300) < 60, LABELS, None), dose=LABELS + np.linspace(0, 2, 300) ** 2
    ).to_csv("q.csv", index=False)
    for options in (
        "--label group -x dose",
        "--gating dose -x group",
        "--covariates dose -x group",
    ):
        result = json.loads(run(f"fit q.csv {OPTIONS} {options} --plot p.png --json").out)
        assert result["column_types"]["site"] == "categorical"
    assert "gaussian" in run(f"compare p.csv {OPTIONS} -g 1-2").out


def test_zeros_and_logs_go_together(run):
    run("fit p.csv -g 1 -c spend --log spend --zero-inflated spend --save m.json")
    assert load("m.json").distribution_.columns == ("log(spend)",)


def test_inspect_shows_the_types(run):
    described = json.loads(run("inspect p.csv --categorical sex --log income --json").out)
    roles = {column["name"]: column["role"] for column in described["columns"]}
    assert (roles["sex"], roles["income"], roles["site"]) == ("categorical", "log", "text")
    assert described["advice"] == ["to fit the text as categories, use --categorical site"]
    assert described["errors"] == []


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--count incom", "no column 'incom'; did you mean 'income'?"),
        ("--count age --log age", "column 'age' cannot be both count and log"),
        ("--log age -x age", "column 'age' has a type to be fitted by, and is excluded"),
        (
            "--log spend",
            f"in row {np.argmax(FRAME['spend'] == 0) + 2}, column 'spend' has the value 0",
        ),
        ("--count sex", "column 'sex'"),
        ("--returns --join --count visits", "takes no types of columns"),
    ],
)
def test_mistakes_are_named(run, options, complaint):
    assert complaint in run(f"fit p.csv {options}", 1).err


def test_a_workflow_takes_the_types():
    pooled = PooledData("p.csv", column_types=TYPES | {"all": "categorical"})
    model = GHMixture(2, "gaussian", column_types=pooled.column_types).fit(pooled.X)
    assert list(pooled.X) == list(FRAME)
    assert Workflow(model, pooled).predict(FRAME)["cluster"].tolist() == list(model.predict(FRAME))
