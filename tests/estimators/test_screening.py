"""Only what cannot be data is set aside, and the user can see it and turn it off."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from ghfamily import BayesianGHMixture, GHClassifier, GHClustering, GHMixture, compare, load
from ghfamily.exceptions import DataWarning
from tests.helpers import groups

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
CLEAN, LABELS = groups(300, 3)
FILLED = CLEAN.copy()
FILLED[[7, 40, 41], [2, 0, 0]] = -9999
CELLS = [[7, 2], [40, 0], [41, 0]]


def test_crash_days_are_fitted():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((2000, 1)) < 0.05, 30, 1) * rng.normal(size=(2000, 1))
    model = GHMixture(1, "contaminated").fit(X)
    truth = optimize.brentq(lambda x: stats.norm.sf([x, x / 30]) @ [0.95, 0.05] - 0.01, 0, 100)
    assert not model.screened_.size
    assert model.distribution_.value_at_risk(0.99) == pytest.approx(truth, rel=0.25)


@pytest.mark.parametrize(("centre", "sd"), [(100, 20), (1e4, 1), (1e6, 2e5)])
@pytest.mark.parametrize("n", [10, 50])
def test_a_rare_distant_group_is_fitted(n, centre, sd):
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(10, 1, 950), rng.normal(centre, sd, n)][:, None]
    model = GHMixture(2, "gaussian", random_state=0).fit(X)
    assert model.weights_[1] == pytest.approx(n / len(X), abs=1e-3)
    assert model.means_[1, 0] == pytest.approx(X[950:].mean(), rel=0.01)


@pytest.mark.parametrize(
    "model",
    [GHMixture(2), BayesianGHMixture(3, n_init=1), GHClustering(2), GHClassifier()],
    ids=lambda model: type(model).__name__,
)
def test_every_estimator_lists_the_cells_and_can_fit_them(model, tmp_path):
    model.set_params(random_state=0, tol=1e-3)
    with pytest.warns(DataWarning, match=r"row\(s\) 40, 41 of X, column 0.*unless screen=False"):
        model.fit(FILLED, LABELS).save(tmp_path / "m.json")
    assert model.screened_.tolist() == load(tmp_path / "m.json").screened_.tolist() == CELLS
    assert model.set_params(screen=False).fit(FILLED, LABELS).screened_.shape == (0, 2)


def test_a_cell_that_is_set_aside_is_a_missing_cell():
    screened = GHMixture(2, init=LABELS).fit(FILLED)
    missing = GHMixture(2, init=LABELS).fit(np.where(FILLED == -9999, np.nan, FILLED))
    np.testing.assert_allclose(screened.scales_, missing.scales_, rtol=1e-9)


def test_without_the_screen_every_value_counts_and_the_priors_stay():
    model = GHMixture(1, "gaussian", screen=False).fit(FILLED)
    np.testing.assert_allclose(model.means_[0], FILLED.mean(axis=0))
    assert "shapes" in GHMixture(2, screen=False, init=LABELS).fit(FILLED).prior_strengths_
    with pytest.raises((TypeError, ValueError), match="screen"):
        GHMixture(screen="no").fit(FILLED)


def test_a_risk_figure_says_what_it_leaves_out(tmp_path):
    frame = pd.DataFrame(FILLED, columns=["a", "b", "c"])
    GHMixture().fit(frame).save(tmp_path / "m.json")
    found = load(tmp_path / "m.json").distribution_
    for figure in (
        lambda: found.marginal("a").value_at_risk(),
        lambda: found.components[0].affine([[1, 1, 1]]).expected_shortfall(),
        lambda: found.min_variance_portfolio(),
        lambda: found.min_shortfall_portfolio(),
    ):
        with pytest.warns(DataWarning, match="set aside far values of .*'a'.*screen=False"):
            figure()


@pytest.mark.filterwarnings("error")
def test_other_risk_figures_do_not_warn():
    found = GHMixture(1, "gaussian", screen=False).fit(FILLED[:, :1]).distribution_
    assert found.value_at_risk(0.5) == pytest.approx(-FILLED[:, 0].mean())


@pytest.mark.parametrize("n_filled", [0, 20])
def test_rows_that_are_set_aside_count_once_as_noise(n_filled):
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(size=(950, 2)), rng.uniform(-300, 300, (50, 2))]
    X[:475] += 6
    X[940 : 940 + n_filled, 0] = -999_999  # in ten rows of a group, and ten of the noise
    ranked = compare(X, "gaussian", 2, noise=(False, True), random_state=0)
    streamed = GHMixture(2, "gaussian", noise=True, random_state=0).partial_fit(X)
    for model in (GHMixture(2, noise=True, random_state=0).fit(X), ranked.best, streamed):
        assert len(model.screened_) == n_filled
        assert model.noise_weight_ == pytest.approx(0.05 + n_filled / 2000, abs=0.002)


def test_the_log_likelihood_beside_bic_is_the_one_that_it_uses():
    rows = compare(FILLED, ["vg", "sal"], 2, random_state=0).rows
    for row in rows:
        assert row.bic == pytest.approx(-2 * row.log_likelihood + row.n_parameters * np.log(300))
        assert f"{row.log_likelihood:.2f}" in row.model.summary()
    assert max(rows, key=lambda row: row.log_likelihood).family == "vg"


def test_a_checkpoint_belongs_to_its_screen(tmp_path):
    GHMixture().fit(FILLED, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="different screen"):
        GHMixture(screen=False).fit(FILLED, checkpoint=tmp_path / "run")
