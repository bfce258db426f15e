"""Names, counts, medians and refitted shares are the same in Python as from the command."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from ghfamily import GHMixture, workflow
from ghfamily.exceptions import DataWarning
from tests.workflow.samples import assert_same_results, written

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FILES = ["a.csv", "b.csv"]


@pytest.fixture
def model(command, tables):
    command("fit a.csv b.csv -c CD3,CD4 --arcsinh 5 -g 3 -f gaussian --save m.json")
    return workflow.load("m.json")


@pytest.fixture
def names(model):
    """Name the three clusters after the two true groups, and write that to names.csv."""
    table = model.medians(FILES)
    table["name"] = np.where(table["CD3"] > 2.75, "high", "low")
    table.to_csv("names.csv", index=False)
    return dict(zip(table["cluster"], table["name"], strict=True))


def test_equal_names_join_clusters(command, tables, model, names):
    command("predict m.json b.csv --names names.csv -o out.csv")
    results = model.predict("b.csv", names=names)
    assert_same_results(results, "out.csv")
    assert_same_results(model.predict("b.csv", names="names.csv"), "out.csv")
    assert results["cluster"].tolist() == tables["b"]["kind"].tolist()
    own = [f"probability_{cluster}" for cluster, name in names.items() if name == "high"]
    summed = model.predict("b.csv")[own].sum(axis=1)
    np.testing.assert_allclose(results["probability_high"], summed)


def test_counts(command, model, names):
    command("predict m.json a.csv b.csv --names names.csv --counts counts.csv")
    counts = model.counts(FILES, names=names)
    pd.testing.assert_frame_equal(counts, written("counts.csv"), check_exact=True)
    high = counts[counts["cluster"] == "high"]
    assert high["count"].tolist() == [90, 160]
    assert high["share"].tolist() == [0.3, 0.8]


def test_weighted_counts_and_medians_are_those_of_the_fit(command, tables):
    outputs = "--save m.json --counts counts.csv --medians medians.csv"
    command(f"fit a.csv b.csv -c CD3,CD4 --arcsinh 5 -g 2 -f gaussian --weight w {outputs}")
    model = workflow.load("m.json")
    counts = model.counts(tables, weight="w")
    pd.testing.assert_frame_equal(counts, written("counts.csv"), check_dtype=False)
    assert counts["count"].sum() == sum(frame["w"].sum() for frame in tables.values())
    expected = written("medians.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(model.medians(tables, weight="w"), expected, check_dtype=False)


def test_medians(command, tables, model):
    command("predict m.json a.csv b.csv --medians medians.csv")
    medians = model.medians(FILES)
    pd.testing.assert_frame_equal(medians, written("medians.csv", keep_default_na=False))
    scaled = np.arcsinh(pd.concat(tables)[["CD3", "CD4"]] / 5)
    expected = scaled.groupby(model.predict(FILES)["cluster"]).median()
    np.testing.assert_allclose(medians[["CD3", "CD4"]], expected)


def test_refitted_shares_are_the_commands(command, model):
    line = "predict m.json a.csv b.csv --refit-shares --json -o {name}_out.csv"
    printed = json.loads(command(line).out)
    weights = model.estimator.weights_.copy()
    assert model.shares(FILES).to_dict("records") == printed["shares"]
    assert model.counts(FILES, refit_shares=True).to_dict("records") == printed["counts"]
    assert_same_results(model.predict(FILES, refit_shares=True).loc["b"], "b_out.csv")
    np.testing.assert_array_equal(model.estimator.weights_, weights)


def test_refitted_shares_maximize_the_likelihood():
    rng = np.random.default_rng(0)
    fitted = pd.DataFrame({"x": rng.normal(np.repeat([0, 3], 300))})
    new = pd.DataFrame({"x": rng.normal(np.repeat([0, 3], [450, 50]))})
    estimator = GHMixture(2, "gaussian", random_state=0).fit(fitted)
    spreads = np.sqrt(estimator.covariances_.ravel())
    densities = norm.pdf(new.to_numpy(), estimator.means_.ravel(), spreads)
    best = minimize_scalar(lambda w: -np.log(densities @ [w, 1 - w]).sum(), bounds=(0, 1))
    shares = workflow.Workflow(estimator).shares(new)
    assert shares["share"][0] == pytest.approx(best.x, abs=2e-3)


def test_names_are_checked(model):
    with pytest.raises(ValueError, match="names: key 7: the model has no cluster '7'; it has 0, 1"):
        model.predict("a.csv", names={7: "T"})
    with pytest.raises(ValueError, match="key '0': cluster 0 is also in key 0"):
        model.predict("a.csv", names={0: "T", "0": "B"})
    with pytest.raises(TypeError, match="the name of cluster 0 must be text"):
        model.predict("a.csv", names={0: 1})
    with pytest.raises(TypeError, match="names must be a dict"):
        model.predict("a.csv", names=["T", "B"])
    with pytest.warns(DataWarning, match="differ only in case"):
        model.predict("a.csv", names={0: "T", 1: "t"})
