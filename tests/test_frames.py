"""Results as tables, with the user's names in their rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ghfamily import GHClassifier, GHClustering, GHMixture, GHRegressor, bootstrap, compare, plot
from tests.helpers import groups

VALUES, LABELS = groups(300, 2, 2)
X = pd.DataFrame(VALUES, columns=["height", "mass"])


def test_a_summary_gives_every_parameter_unrounded():
    model = GHMixture("auto").fit(X)
    table = model.summary().to_frame()
    means = table[table.parameter == "mean"].pivot(
        index="component", columns="column", values="value"
    )
    assert means.columns.tolist() == ["height", "mass"]
    assert means.to_numpy() == pytest.approx(model.means_)
    assert table[table.parameter == "weight"].value.tolist() == model.weights_.tolist()
    assert pickle.loads(pickle.dumps(model.summary())).to_frame().equals(table)


def test_a_summary_names_classes_clusters_and_covariates():
    classifier = GHClassifier().fit(X, np.array(["low", "high"])[LABELS])
    assert set(classifier.summary().to_frame().group) == {"low", "high"}
    assert set(GHClustering(2).fit(X).summary().to_frame().parameter) == {"weight", "mean"}
    regressor = GHRegressor().fit(X[["height"]], X["mass"])
    table = regressor.summary().to_frame().set_index(["parameter", "column"]).value
    assert table["location of mass", "height"] == regressor.coef_.item()


def test_a_summary_of_many_columns_has_all_of_them_in_its_table():
    wide = np.random.default_rng(0).normal(size=(60, 120))
    table = GHMixture(1, "gaussian", covariance_type="diag").fit(wide).summary().to_frame()
    assert table[table.parameter == "mean"].value.to_numpy() == pytest.approx(wide.mean(axis=0))


def test_a_bootstrap_names_columns_and_covariates():
    covariates = pd.DataFrame({"site": np.array(["a", "b"])[np.arange(300) % 2]})
    model = GHRegressor(2, "gaussian", gating="all").fit(covariates, X)
    result = bootstrap(model, covariates, X, n_bootstrap=4, random_state=0)
    table = result.to_frame()
    row = table.query("parameter == 'coef' and component == 1 and column == 'mass'").iloc[0]
    assert row["term"] == "site[b]"
    assert row["estimate"] == pytest.approx(model.coef_[1, 1, 0])
    assert [row["lower"], row["upper"]] == result.intervals["coef"][:, 1, 1, 0].tolist()
    assert table.query("parameter == 'gating_coef'")["term"].tolist() == ["site[b]"] * 2
    assert table.query("parameter == 'gating_coef'")["column"].isna().all()


def test_contributions_are_an_array_that_gives_a_table():
    distribution = GHMixture(1).fit(X).distribution_
    parts = distribution.shortfall_contributions({"mass": 1, "height": 2}, [0.95, 0.99])
    table = parts.to_frame()
    assert table["column"].tolist() == ["height", "mass"] * 2
    total = table.groupby("level")["contribution"].sum()
    assert total[0.99] == pytest.approx(distribution.affine([2, 1]).expected_shortfall(0.99))
    assert type(2 * parts) is np.ndarray
    assert type(parts.sum()) is np.float64
    with pytest.raises(ValueError, match="not a slice"):
        parts[0].to_frame()


def test_minus_half_bic_is_not_headed_evidence():
    arguments = {"regularization": None}
    comparison = compare(X, "gaussian", [1, 2], criterion="evidence", **arguments)
    model = GHMixture("auto", "gaussian", **arguments).fit(X)
    held = GHMixture(2, init=GHMixture(2).fit(X), fixed="components").fit(X)
    texts = [str(comparison), model.summary(), plot.criteria(comparison).get_ylabel()]
    assert all("-BIC/2" in text for text in texts)
    assert not any("evidence" in text for text in [*texts, held.summary()])
