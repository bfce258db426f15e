"""Starts from parameters, models built from them, and code written for GaussianMixture."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from ghfamily import GHMixture, MixtureDistribution, NormalVarianceMean, compare, load
from ghfamily.mixing import Gamma, InverseGamma
from tests.helpers import LogNormal, groups

X, LABELS = groups(450, 3, 3, gap=4)
FRAME = pd.DataFrame(X, columns=list("abc"))
MEANS = np.array([X[g == LABELS].mean(axis=0) for g in (2, 0, 1)])


@pytest.fixture(scope="module")
def fitted():
    return GHMixture(3, means_init=MEANS).fit(FRAME)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "precisions"),
    [
        ("full", np.eye(3) * [[[1]], [[2]], [[0.5]]] + 0.1),
        ("tied", np.eye(3) + 0.1),
        ("diag", np.arange(1, 10).reshape(3, 3) / 4),
        ("spherical", [1, 2, 0.5]),
    ],
)
def test_from_the_same_parameters_each_step_is_scikit_learns(kind, precisions):
    options = {"covariance_type": kind, "max_iter": 2, "reg_covar": 0, "init_params": "k-means++"}
    options |= {
        "means_init": MEANS + 1,
        "weights_init": [0.2, 0.3, 0.5],
        "precisions_init": precisions,
    }
    peer = GaussianMixture(3, **options).fit(X)
    model = GHMixture(3, "gaussian", regularization=None, accelerate=False, **options).fit(X)
    np.testing.assert_allclose(model.means_, peer.means_, rtol=1e-9)
    assert model.lower_bound_ == pytest.approx(peer.score(X), abs=1e-9)
    assert GHMixture.from_distribution(peer).score(X) == pytest.approx(peer.score(X), abs=1e-9)
    if kind == "full":
        np.testing.assert_allclose(model.precisions_, peer.precisions_, rtol=1e-8)
        np.testing.assert_allclose(model.precisions_cholesky_, peer.precisions_cholesky_, rtol=1e-8)


def test_means_give_the_order_and_are_matched_by_name(fitted, tmp_path):
    np.testing.assert_allclose(fitted.means_, MEANS, atol=0.1)
    np.testing.assert_allclose(
        fitted.precisions_ @ fitted.covariances_, [np.eye(3)] * 3, atol=1e-12
    )
    named = pd.DataFrame(MEANS, columns=list("abc"))[list("cab")]
    GHMixture(3, means_init=named).fit(FRAME).save(tmp_path / "m.json")
    assert np.array_equal(load(tmp_path / "m.json").fit(FRAME).means_, fitted.means_)
    with pytest.warns(UserWarning, match="n_init=5 has no use"):
        GHMixture(3, means_init=MEANS, n_init=5).fit(X)


def test_a_mean_that_no_row_is_nearest_to_still_starts():
    model = GHMixture(3, means_init=[MEANS[0], MEANS[1], MEANS[1]], random_state=0).fit(X)
    assert model.weights_ == pytest.approx([1 / 3] * 3, abs=0.03)


@pytest.mark.parametrize(
    "options",
    [
        *({"family": family} for family in ("vg", "gh", "t", "gaussian", LogNormal())),
        *({"covariance_type": name} for name in ("diag", "EEE", "VVE", "factor")),
        {"noise": True},
    ],
    ids=str,
)
def test_a_fit_starts_from_a_model_of_another_kind(fitted, options):
    shuffled = FRAME[list("bca")]
    model = GHMixture(3, init=fitted, **options).fit(shuffled)
    reference = GHMixture(3, init=fitted.predict(FRAME), **options).fit(shuffled)
    assert model.score(shuffled) == pytest.approx(reference.score(shuffled), abs=0.01)
    np.testing.assert_allclose(model.means_[:, [2, 0, 1]], MEANS, atol=0.3)


def test_a_model_as_init_survives_cloning_and_saving(fitted, tmp_path):
    model = GHMixture(3, init=fitted, max_iter=1, tol=0)
    assert clone(model).fit(FRAME).score(FRAME) == pytest.approx(fitted.score(FRAME), abs=1e-3)
    assert cross_val_score(model, FRAME, cv=2).mean() > fitted.score(FRAME) - 0.3
    model.fit(FRAME).save(tmp_path / "m.json")
    assert load(tmp_path / "m.json").init == fitted.distribution_


def test_an_estimator_from_a_distribution(tmp_path):
    parts = [
        NormalVarianceMean([0, 0], np.eye(2), [1, 0], Gamma(2.0), columns=["u", "v"]),
        NormalVarianceMean([6, 6], 2 * np.eye(2), mixing=InverseGamma(5.0), columns=["u", "v"]),
    ]
    mixture = MixtureDistribution([0.3, 0.7], parts)
    GHMixture.from_distribution(mixture, random_state=0).save(tmp_path / "m.json")
    model = load(tmp_path / "m.json")
    rows, labels = model.sample(2000)
    frame = pd.DataFrame(rows, columns=["u", "v"])
    t = stats.multivariate_t([6, 6], 2 * np.eye(2), 5).pdf(rows)
    np.testing.assert_allclose(
        model.predict_proba(frame)[:, 1], 0.7 * t / mixture.pdf(rows), atol=1e-8
    )
    assert np.mean(model.predict(frame) == labels) > 0.97
    assert model.family == "vg" and "given, not fitted" in model.summary()
    assert not hasattr(model, "log_likelihood_")
    assert model.partial_fit(frame).weights_ == pytest.approx([0.3, 0.7], abs=0.03)
    assert GHMixture.from_distribution(parts[1]).family == "t"
    with pytest.raises(TypeError, match="pass its distribution_"):
        GHMixture.from_distribution(model)
    with pytest.raises(TypeError, match="decides n_components"):
        GHMixture.from_distribution(mixture, n_components=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"means_init": MEANS[:2]}, r"means_init must be finite, of shape \(3, 3\)"),
        ({"weights_init": [1, 1, 1]}, "weights_init must be 3 positive numbers with sum 1"),
        ({"precisions_init": -np.ones(3)}, "precisions_init must be"),
        ({"means_init": MEANS, "init": LABELS}, "have no use"),
        ({"init_params": "kmeans", "init": "ward"}, "only one"),
        ({"init_params": "best"}, "init_params must be one of"),
        ({"init": GHMixture(3)}, "no fitted mixture"),
        ({"init": NormalVarianceMean([0], [[1]])}, "init must have 3 component"),
    ],
)
def test_bad_starts(options, message):
    with pytest.raises(ValueError, match=message):
        GHMixture(3, **options).fit(X)


def test_a_mixture_in_the_middle_of_a_pipeline(fitted):
    pipeline = make_pipeline(GHMixture(3, init=fitted), LogisticRegression())
    assert pipeline.set_output(transform="pandas").fit(FRAME, LABELS).score(FRAME, LABELS) > 0.97
    shares = pipeline[0].transform(FRAME)
    assert list(shares) == ["ghmixture0", "ghmixture1", "ghmixture2"]
    assert np.array_equal(shares, pipeline[0].predict_proba(FRAME))


def test_entropy(fitted):
    exact = 1 - stats.entropy(fitted.predict_proba(FRAME), base=3, axis=1).mean()
    assert fitted.entropy(FRAME) == pytest.approx(exact) and f"{exact:.3f}" in fitted.summary()
    part = fitted.components_[0]
    twins = GHMixture.from_distribution(MixtureDistribution([0.5, 0.5], [part, part]))
    assert twins.entropy(FRAME) == pytest.approx(0, abs=1e-12)
    result = compare(X, "vg", [1, 3], random_state=0)
    assert [row.entropy for row in result.rows] == pytest.approx([exact, 1], abs=2e-3)
    assert "entropy" in repr(result)
