import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHClassifier, GHMixture
from tests.helpers import FAMILIES, groups

X, Y = groups(300, 3, 3, gap=2.5)
KNOWN = np.arange(300) < 75
PARTIAL = np.where(KNOWN, Y, -1)


def log_joint(model, rows):
    return np.log(model.weights_) + np.transpose([c.logpdf(rows) for c in model.components_])


def test_gaussian_discriminant_analysis_is_the_textbook_one():
    model = GHClassifier("gaussian", regularization=None).fit(X, Y)
    normals = [
        stats.multivariate_normal(X[k == Y].mean(axis=0), np.cov(X[k == Y].T, bias=True))
        for k in range(3)
    ]
    joint = np.transpose([normal.pdf(X) for normal in normals])
    np.testing.assert_allclose(
        model.predict_proba(X), joint / joint.sum(axis=1)[:, None], atol=1e-10
    )


def test_supervision_1_is_discriminant_analysis():
    model = GHClassifier(supervision=1).fit(X, PARTIAL)
    assert model.components_ == GHClassifier().fit(X[KNOWN], Y[KNOWN]).components_


@pytest.mark.parametrize("supervision", [0.5, 0.8, 0.2])
def test_the_weighted_likelihood_is_what_is_maximized(supervision):
    options = {"regularization": None, "tol": 1e-12, "random_state": 0}
    model = GHClassifier("t", supervision=supervision, **options).fit(X, PARTIAL)
    joint, weights = log_joint(model, X), np.where(KNOWN, supervision, 1 - supervision)
    marginal = np.logaddexp.reduce(joint, axis=1)
    rows = np.where(KNOWN, joint[np.arange(300), Y], marginal)  # at ½, the paper's likelihood
    assert model.log_likelihood_ == pytest.approx(weights @ rows / weights.max())
    assert model.history_[-1] == pytest.approx(model.log_likelihood_)
    shares = np.where(KNOWN[:, None], np.eye(3)[Y], np.exp(joint - marginal[:, None]))
    np.testing.assert_allclose(
        model.weights_, np.average(shares, axis=0, weights=weights), atol=1e-5
    )


def test_supervision_0_ignores_the_labelled_rows():
    model = GHClassifier(supervision=0, random_state=0).fit(X, PARTIAL)
    assert model.components_ == GHMixture(3, random_state=0).fit(X[~KNOWN]).components_
    assert model.score(X, Y) > 0.9


@pytest.mark.parametrize("family", FAMILIES)
def test_transduction(family):
    model = GHClassifier(family, n_init=2, random_state=0).fit(X, PARTIAL)
    assert np.array_equal(model.transduction_, np.where(KNOWN, Y, model.predict(X)))
    assert (model.transduction_ == Y).mean() > 0.9


def test_several_components_a_class():
    data, group = groups(400, 2, 4)
    names = np.array(["odd", "even"])[group % 2]
    model = GHClassifier(components_per_class=2, random_state=0).fit(data, names)
    assert model.score(data, names) > 0.99
    assert model.component_classes_.tolist() == ["even", "even", "odd", "odd"]
    uneven = GHClassifier(components_per_class={"odd": 2, "even": 1}, random_state=0).fit(
        data, names
    )
    assert uneven.component_classes_.tolist() == ["even", "odd", "odd"]


@pytest.mark.parametrize(
    ("names", "blank", "new"),
    [([0, 1], -1, -2), ([-2, 5], np.nan, -3), (["a", "new group 1"], None, "_new group 1")],
)
def test_a_group_that_no_label_has_shown(names, blank, new):
    data, group = groups(300, 3, 3)
    labels = [names[g] if g < 2 and i < 60 else blank for i, g in enumerate(group)]
    model = GHClassifier(extra_components=1, random_state=0).fit(data, labels)
    assert model.classes_.tolist() == [*names, new]
    assert (model.predict(data[group == 2]) == new).mean() > 0.98
    assert adjusted_rand_score(group, model.transduction_) > 0.97


@pytest.mark.parametrize(
    ("labels", "options", "classes"),
    [
        (["a", "b", None], {}, ["a", "b"]),
        (["a", "b", np.nan], {}, ["a", "b"]),
        (["a", "b", ""], {}, ["a", "b"]),
        (["a", "b", -1], {}, ["a", "b"]),
        (["a", "b", "?"], {"unlabelled": "?"}, ["a", "b"]),
        ([-1, 1, 1], {}, [-1, 1]),
        ([-1, 0, 1], {}, [0, 1]),
        ([-1, 0, 1], {"unlabelled": None}, [-1, 0, 1]),
    ],
)
@pytest.mark.parametrize("container", [list, pd.Series, lambda y: pd.Series(y).convert_dtypes()])
def test_markers(labels, options, classes, container):
    model = GHClassifier("gaussian", n_init=1, **options).fit(X, container(labels * 100))
    assert model.classes_.tolist() == classes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("family", ["vg", "skew-t", "gaussian"])
def test_a_class_with_fewer_rows_than_columns(family, count):
    data, group = groups(300, 6, 3, gap=6)
    names = np.array(["a", "b", "rare"])[group]
    train = (group < 2) | (np.arange(300) < 3 * count)
    assert GHClassifier(family).fit(data[train], names[train]).score(data, names) > 0.97
    semi = GHClassifier(family, random_state=0).fit(data, np.where(train, names, None))
    assert (semi.transduction_ == names).mean() > 0.99
    with pytest.raises(ValueError, match=f"class 'rare' has {count} labelled"):
        GHClassifier(family, regularization=None).fit(data[train], names[train])


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (np.full(300, -1), {}, "no labelled row"),
        (Y[:10], {}, "10 labels, for 300 rows"),
        (["a", 1, 2] * 100, {}, "mixes text"),
        (Y, {"extra_components": 1}, "needs unlabelled rows"),
        (Y, {"supervision": 0}, "needs unlabelled rows"),
        (PARTIAL, {"supervision": 2}, "supervision"),
        (Y, {"components_per_class": {0: 1, 1: 1}}, "disagree on the classes .2."),
    ],
)
def test_bad_labels(labels, options, message):
    with pytest.raises(ValueError, match=message):
        GHClassifier(**options).fit(X, labels)


def test_a_handful_of_labels_among_many_rows_is_not_lost():
    data, group = groups(900_000, 8, 4)
    labels = np.where(np.arange(len(data)) < 4, group, -1)
    model = GHClassifier("gaussian", n_init=3, tol=1e-3, random_state=0).fit(data, labels)
    assert (model.transduction_ == group).mean() > 0.99
