"""A noise component beside known labels, and beside merged clusters."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score, log_loss

from ghfamily import GHClassifier, GHClustering, load
from ghfamily.selection import labelled_scorer
from tests.helpers import groups

CLEAN, CLASSES = groups(300, 2, 3)
RNG = np.random.default_rng(0)
X = np.r_[CLEAN, RNG.uniform(-40, 50, (45, 2))]
Y = np.r_[CLASSES, RNG.integers(3, size=45)]
IS_NOISE = np.arange(345) >= 300


@pytest.mark.parametrize("share_labelled", [1.0, 0.3])
def test_noise_takes_the_outliers_out_of_the_classes(share_labelled):
    is_labelled = np.random.default_rng(1).random(345) < share_labelled
    model = GHClassifier("gaussian", noise=True).fit(X, np.where(is_labelled, Y, -1))
    means = [CLEAN[g == CLASSES].mean(axis=0) for g in range(3)]
    np.testing.assert_allclose(model.means_, means, atol=0.1)
    assert model.noise_weight_ == pytest.approx(IS_NOISE.mean(), abs=0.02)
    assert model.classes_.tolist() == [0, 1, 2, -1]
    assert np.mean(model.predict(X) == np.where(IS_NOISE, -1, Y)) > 0.97
    assert model.predict_proba(X).sum(axis=1) == pytest.approx(1)
    assert np.array_equal(model.transduction_[is_labelled], Y[is_labelled])


def test_the_weights_maximize_the_likelihood_of_rows_and_labels():
    model = GHClassifier("gaussian", noise=True, regularization=None, tol=1e-12).fit(X, Y)
    normals = map(stats.multivariate_normal, model.means_, model.covariances_)
    of_own_class = np.array([normal.pdf(X) for normal in normals])[Y, np.arange(345)]
    uniform = 1 / np.prod(1.004 * np.ptp(X, axis=0)) / 3  # each label is as likely

    def loss(log_odds):
        weights = special.softmax(log_odds)
        return -np.log(weights[Y] * of_own_class + weights[3] * uniform).sum()

    best = optimize.minimize(loss, np.zeros(4))
    assert model.log_likelihood_ == pytest.approx(-best.fun)
    assert [*model.weights_, model.noise_weight_] == pytest.approx(
        special.softmax(best.x), abs=1e-5
    )


@pytest.mark.parametrize(
    ("names", "last"),
    [(["a", "b", "c"], "noise"), (["a", "noise", "z"], "_noise"), ([-1, 1, 1], -2)],
)
def test_the_noise_has_a_label_of_its_own_and_is_saved(names, last, tmp_path):
    labels = np.array(names)[Y]
    model = GHClassifier("gaussian", noise=True, tol=1e-3).fit(X, labels)
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert loaded.predict([[45.0, -35.0]]).tolist() == [last]
    assert f"The noise, labelled {last!r}," in loaded.summary()
    assert np.array_equal(loaded.predict_proba(X), model.predict_proba(X))


def test_scores_skip_unlabelled_rows_though_the_noise_shares_their_marker():
    labels = np.where(IS_NOISE, -1, Y)
    model = GHClassifier("gaussian", noise=True, tol=1e-3).fit(X, labels)
    assert model.score(X, labels) == np.mean(model.predict(CLEAN) == CLASSES)
    shares = model.predict_proba(CLEAN)[:, :3]
    expected = log_loss(CLASSES, shares / shares.sum(axis=1, keepdims=True))
    assert labelled_scorer("neg_log_loss")(model, X, labels) == pytest.approx(-expected)


@pytest.mark.parametrize("supervision", [0.0, 0.5])
def test_noise_goes_with_a_new_group(supervision):
    labels = np.where((Y == 2) | (np.arange(345) % 2 == 0), -1, Y)
    model = GHClassifier("gaussian", extra_components=1, noise=True, supervision=supervision)
    predicted = model.fit(X, labels).predict(X)
    assert model.classes_.tolist() == [0, 1, -2, -1]
    assert np.mean(predicted == np.where(IS_NOISE, -1, np.where(Y == 2, -2, Y))) > 0.97


def test_merged_clusters_leave_the_noise_apart(tmp_path):
    moons, labels = make_moons(800, noise=0.06, random_state=0)
    rows = np.r_[moons, np.random.default_rng(0).uniform(-5, 6, (120, 2))]
    model = GHClustering(2, 10, noise=True, random_state=0).fit(rows)
    assert adjusted_rand_score(labels, model.labels_[:800]) > 0.95
    assert np.mean(model.labels_[800:] == -1) > 0.85
    assert model.noise_weight_ == pytest.approx(120 / 920, abs=0.03)
    assert "The noise, labelled -1" in model.summary()
    model.save(tmp_path / "model.json")
    for level in (model, model.cut(5), load(tmp_path / "model.json").cut(1)):
        probabilities = level.predict_proba(rows)
        assert probabilities.shape == (920, level.n_clusters_ + 1)
        assert probabilities.sum(axis=1) == pytest.approx(1)
        assert np.array_equal(level.labels_, level.predict(rows))
