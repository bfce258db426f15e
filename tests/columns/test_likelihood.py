"""The likelihood of a mixed table, its maximum, and what is recovered from a known truth."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

from ghfamily import BayesianGHMixture, GHMixture, compare, vuong_test
from ghfamily.columns import ZeroInflated
from tests.columns import tables
from tests.columns.tables import DISCRETE, TYPES, gaussian_joint, patients

FRAME, LABELS = patients(150, missing=0.2)


@pytest.fixture(scope="module")
def plain():
    options = {"column_types": TYPES, "regularization": None, "init": LABELS, "tol": 1e-13}
    return GHMixture(2, "gaussian", **options).fit(FRAME)


def test_the_likelihood_is_the_product_over_the_observed_cells(plain):
    assert FRAME[["age", "income", "spend"]].replace(0, np.nan).isna().all(axis=1).any()
    joint = gaussian_joint(plain, FRAME)
    np.testing.assert_allclose(plain.score_samples(FRAME), np.log(joint.sum(axis=0)), atol=1e-8)
    np.testing.assert_allclose(plain.predict_proba(FRAME), (joint / joint.sum(0)).T, atol=1e-8)
    total, k = np.log(joint.sum(axis=0)).sum(), 1 + 2 * (3 + 6 + 2 + 1 + 2 + 1)
    assert plain.log_likelihood_ == pytest.approx(total)
    assert plain.history_[-1] == pytest.approx(total)
    assert plain.bic(FRAME) == pytest.approx(-2 * total + k * np.log(len(FRAME)))


def test_the_plain_fit_is_a_stationary_point(plain):
    z = plain.predict_proba(FRAME)

    def mean(values, column):
        seen = FRAME[column].notna().to_numpy()
        return values[seen].to_numpy(float) @ z[seen] / z[seen].sum(axis=0)

    models = plain.column_models_
    np.testing.assert_allclose(plain.weights_, z.mean(axis=0), 1e-5)
    east = [model.probabilities[0] for model in models["site"]]
    np.testing.assert_allclose(east, mean(FRAME["site"] == "east", "site"), 1e-5)
    zeros = [model.zero_share for model in models["spend"]]
    np.testing.assert_allclose(zeros, mean(FRAME["spend"] == 0, "spend"), 1e-5)
    visits = [model.mean for model in models["visits"]]
    np.testing.assert_allclose(visits, mean(FRAME["visits"], "visits"), 1e-4)


def test_a_latent_class_model_reaches_the_maximum_of_a_textbook_em():
    rng = np.random.default_rng(0)
    truth, z = rng.dirichlet(np.full(3, 0.7), (3, 6)), rng.integers(3, size=500)
    X = (rng.random((500, 6, 1)) > truth[z].cumsum(axis=2)).sum(axis=2)
    indicators, shares = np.eye(3)[X].reshape(500, -1), np.eye(3)[z] * 0.9 + 0.1 / 3
    for _ in range(2000):
        levels = indicators.T @ shares / shares.sum(axis=0)
        log_joint = indicators @ np.log(levels + 1e-300) + np.log(shares.mean(axis=0))
        shares = special.softmax(log_joint, axis=1)
    model = GHMixture(3, column_types="categorical", regularization=None, tol=1e-9).fit(X)
    assert model.log_likelihood_ == pytest.approx(special.logsumexp(log_joint, 1).sum(), abs=1e-3)
    assert model.n_parameters_ == 2 + 3 * 6 * 2
    assert model.summary().startswith("Latent class model: 3 class(es)")


def test_the_parameters_are_recovered():
    frame, _ = patients(20_000, missing=0.1)
    model = GHMixture(2, column_types=TYPES).fit(frame)
    models = model.column_models_
    sites = [own.probabilities for own in models["site"]]
    np.testing.assert_allclose(sites, tables.SITE_SHARES, atol=0.015)
    np.testing.assert_allclose([m.mean for m in models["visits"]], tables.VISIT_MEANS, 0.03)
    dispersions = [own.dispersion for own in models["visits"]]
    np.testing.assert_allclose(dispersions, tables.VISIT_DISPERSIONS, 0.06)
    zeros = [own.zero_share for own in models["spend"]]
    np.testing.assert_allclose(zeros, tables.ZERO_SHARES, atol=0.015)
    np.testing.assert_allclose(model.means_, [[40, 3, 10], [60, 4, 13]], 0.012)


@pytest.mark.parametrize("columns", [slice(None), DISCRETE], ids=["mixed", "latent classes"])
@pytest.mark.parametrize("G", [1, 2])
def test_the_true_number_of_groups_is_found(columns, G):
    frame, z = patients(900, seed=G)
    frame = frame.loc[z < G, columns]
    types = {name: word for name, word in TYPES.items() if name in frame}
    assert GHMixture("auto", column_types=types).fit(frame).n_components_ == G
    bayesian = BayesianGHMixture(4, column_types=types, random_state=0)
    assert bayesian.fit(frame).n_components_ == G


def test_a_log_column_is_lognormal_in_every_figure():
    x = np.random.default_rng(0).lognormal(2, 0.8, (400, 1))
    model = GHMixture(1, "gaussian", column_types="log", regularization=None).fit(x)
    exact = stats.lognorm(*stats.lognorm.fit(x, floc=0))
    np.testing.assert_allclose(model.score_samples(x), exact.logpdf(x[:, 0]), atol=1e-9)
    figures = model.summary().to_frame().set_index(["parameter", "column"])["value"]
    assert figures["upper quartile", "x0"] == pytest.approx(exact.ppf(0.75))
    assert stats.kstest(model.sample(3000, 0)[0][:, 0], exact.cdf).pvalue > 0.01
    for estimator, figure in ((GHMixture, "evidence_"), (BayesianGHMixture, "lower_bound_")):
        declared = getattr(estimator(1, column_types="log").fit(x), figure)
        by_hand = getattr(estimator(1).fit(np.log(x)), figure)
        assert declared == pytest.approx(by_hand - np.log(x).sum(), abs=1e-3)


def test_a_cell_that_is_set_aside_takes_its_jacobian_along():
    X = np.random.default_rng(0).lognormal(5, 0.1, (300, 2))
    frame = pd.DataFrame({"kind": ["a", "b"] * 150, "x": X[:, 0], "y": X[:, 1]})
    frame.loc[7, "y"] = 1e30
    options = {"column_types": {"y": "log"}}
    with pytest.warns(UserWarning, match="taken to be missing"):
        model = GHMixture(1, **options).fit(frame)
    without = GHMixture(1, **options).fit(frame.replace(1e30, np.nan))
    assert model.screened_.tolist() == [[7, 2]]
    assert model.evidence_ == pytest.approx(without.evidence_)


@pytest.mark.parametrize("criterion", ["evidence", "cv"])
@pytest.mark.parametrize("is_lognormal", [True, False])
def test_compare_says_whether_the_log_is_better(is_lognormal, criterion):
    x = np.random.default_rng(0).normal(4, 1, (500, 1))
    x = np.exp(x) if is_lognormal else x
    ranking = compare(x, "gaussian", 1, "full", criterion, column_types=[{}, {0: "log"}])
    assert ranking.best.column_types_ == {0: "log" if is_lognormal else "continuous"}
    assert "gaussian (0: log)" in repr(ranking)
    assert vuong_test(*(row.model for row in ranking.rows), x).statistic > 2


def test_compared_scales_see_the_same_cells():
    x = np.r_[np.random.default_rng(0).lognormal(0, 0.7, 300), 2000.0][:, None]
    with pytest.warns(UserWarning, match="taken to be missing"):
        assert len(GHMixture().fit(x).screened_) == 1
    ranking = compare(x, "t", 1, column_types=[{}, {0: "log"}])
    assert [len(row.model.screened_) for row in ranking.rows] == [0, 0]


def test_probabilities_are_not_weighed_against_densities():
    with pytest.raises(ValueError, match="cannot weigh column 'visits' as \"continuous\" against"):
        compare(FRAME, column_types=[{}, {"visits": "count"}])


def test_an_irrelevant_column_of_zeros_costs_nothing_once_it_is_declared():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=600)
    X = np.c_[rng.normal(size=(600, 2)) + 3.5 * z[:, None], rng.gamma(3, size=600)]
    X[rng.random(600) < 0.6, 2] = 0
    without = adjusted_rand_score(z, GHMixture(2).fit_predict(X[:, :2]))
    with pytest.warns(UserWarning, match=r"column 2 is \d+% zeros.*\{2: 'zero-inflated'\}"):
        assert adjusted_rand_score(z, GHMixture(2).fit_predict(X)) < 0.3
    declared = GHMixture(2, column_types={2: "zero-inflated"}).fit_predict(X)
    assert adjusted_rand_score(z, declared) > without - 0.02


@pytest.mark.parametrize("family", ["vg", "gh", "skew-t", "gaussian"])
def test_a_group_may_have_only_zeros(family):
    rng = np.random.default_rng(0)
    z = np.repeat([0, 1], 200)
    answers = (rng.random((400, 6)) < np.where(z, 0.9, 0.1)[:, None]).astype(str)
    frame = pd.DataFrame(answers, columns=list("abcdef")).astype("category")
    frame["spend"] = z * rng.lognormal(3, 0.5, 400)
    model = GHMixture(2, family, column_types={"spend": ZeroInflated(log=True)}).fit(frame)
    buyers = model.predict(frame)[-1]
    assert adjusted_rand_score(z, model.predict(frame)) > 0.98
    assert model.degeneracy_ is None
    assert model.means_[buyers, 0] == pytest.approx(np.log(frame["spend"][200:]).mean(), abs=0.01)


def test_equal_values_in_different_categories_are_still_ties():
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(size=(300, 2)), np.zeros((40, 2))]
    frame = pd.DataFrame(X, columns=["x", "y"])
    levels = frame.assign(**{name: rng.choice(list("abcdefgh"), 340) for name in "uvw"})
    with pytest.warns(UserWarning, match="tied at"):
        mixed, alone = (GHMixture(1).fit(table) for table in (levels, frame))
    np.testing.assert_allclose(mixed.scales_, alone.scales_, atol=1e-3)


def test_memory_grows_with_rows_plus_levels():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=40_000)
    frame = pd.DataFrame({"x": rng.normal(6 * z), "shop": rng.integers(10_000, size=z.size)})
    tracemalloc.start()
    try:
        model = GHMixture(2, "gaussian", column_types={"shop": "categorical"}).fit(frame)
        model.impute(frame.assign(shop=np.nan)[:5000])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 60e6  # a byte for each row and level would be 400 MB
    assert adjusted_rand_score(z, model.predict(frame)) > 0.97
    assert len(model.summary().splitlines()) < 50
