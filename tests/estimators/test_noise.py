import dask.array as da
import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from ghfamily import GHMixture, bootstrap, compare, likelihood_ratio_test, load
from ghfamily.em.starts import start_from
from tests.helpers import FAMILIES, LogNormal, em_gains, groups, hasty, problem_of, with_holes

CLEAN, GROUPS = groups(750, 3, 3)
X = np.r_[CLEAN, np.random.default_rng(1).uniform(-12, 28, (150, 3))]
LABELS = np.r_[GROUPS, [-1] * 150]


@pytest.fixture(scope="module")
def model():
    return GHMixture(3, noise=True, random_state=0).fit(X)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([GHMixture(2, noise=True, n_init=1)])
def test_scikit_learn_checks(estimator, check):
    check(hasty(estimator))


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal()], ids=str)
def test_every_family_sets_the_noise_apart(family):
    found = GHMixture(3, family, noise=True, n_init=4, tol=1e-4, random_state=0).fit(X)
    assert adjusted_rand_score(LABELS, found.predict(X)) > 0.94
    assert found.noise_weight_ == pytest.approx(1 / 6, abs=0.025)


@pytest.mark.parametrize("structure", ["diag", "EEE", "factor"])
def test_other_structures(structure):
    found = GHMixture(3, covariance_type=structure, noise=True, random_state=0).fit_predict(X)
    assert adjusted_rand_score(LABELS, found) > 0.94


def test_the_density_is_the_components_and_a_uniform(model):
    rows = with_holes(X[::9], 0.2)
    parts = [w * c.pdf(rows) for w, c in zip(model.weights_, model.components_, strict=True)]
    uniform = np.where(np.isnan(rows), 1, 1 / (1.004 * np.ptp(X, axis=0))).prod(axis=1)
    parts = np.array([*parts, model.noise_weight_ * uniform])
    np.testing.assert_allclose(model.score_samples(rows), np.log(parts.sum(axis=0)), atol=1e-9)
    np.testing.assert_allclose(model.predict_proba(rows), (parts / parts.sum(axis=0)).T, atol=1e-9)
    assert model.weights_.sum() + model.noise_weight_ == pytest.approx(1)
    assert model.predict_proba(X)[:, -1].mean() == pytest.approx(model.noise_weight_, abs=1e-3)
    assert model.n_parameters_ == GHMixture(3, init=GROUPS).fit(CLEAN).n_parameters_ + 2
    assert f"{model.noise_weight_:.4f}" in model.summary()


def test_beyond_the_range_it_is_still_a_density_and_draws_follow_it():
    line = GHMixture(3, noise=True, random_state=0).fit(X[:, :1])
    t = np.linspace(-16, 16, 200_001)
    x = 8 + 3 * np.sinh(t)
    mass = integrate.cumulative_trapezoid(np.exp(line.score_samples(x[:, None])), x, initial=0)
    assert mass[-1] == pytest.approx(1, abs=1e-4)
    assert line.predict([[-1e3], [1e100]]).tolist() == [-1, -1]
    rows, labels = line.sample(20_000)
    assert stats.kstest(rows[:, 0], lambda v: np.interp(v, x, mass)).pvalue > 0.01
    assert np.mean(labels == -1) == pytest.approx(line.noise_weight_, abs=0.01)


def test_the_m_step_climbs():
    problem = problem_of(GHMixture(3, noise=True), with_holes(X, 0.1))
    point = problem.begin(start_from(problem, np.arange(len(X)) % 3, problem.summary.data))
    for _ in range(4):
        gains, (point, _) = em_gains(problem, point)
        assert gains[0] > 0


def test_clean_data_are_fitted_as_without_it():
    plain, noisy = (GHMixture(3, noise=n, init=GROUPS).fit(CLEAN) for n in (False, True))
    assert noisy.converged_ and noisy.noise_weight_ < 1e-3 and plain.noise_weight_ == 0
    np.testing.assert_allclose(noisy.means_, plain.means_, atol=0.01)


def test_a_gross_row_is_noise_and_does_not_stretch_the_range(model):
    rows = np.r_[X, [[0, 0, -99999.0]]]
    with pytest.warns(UserWarning, match="far from all others"):
        found = GHMixture(3, noise=True, random_state=0).fit(rows)
    assert found.noise_weight_ == pytest.approx(model.noise_weight_, abs=3e-3)
    assert found.predict(rows)[-1] == -1


def test_a_row_of_the_noise_is_imputed_at_the_centre(model):
    centre = (X[:, 2].min() + X[:, 2].max()) / 2
    assert model.impute([[-11, 27, np.nan]])[0, 2] == pytest.approx(centre, abs=0.01)


def test_other_ways_to_the_same_fit(model, tmp_path):
    def make(**options):
        return GHMixture(3, noise=True, random_state=0, **options)

    stream, shuffled = make(), np.random.default_rng(0).permutation(X)
    for _ in range(3):
        stream.partial_fit(shuffled)
    with pytest.warns(match="converge"):
        make(init=LABELS, max_iter=3).fit(X, checkpoint=tmp_path / "run")
    model.save(tmp_path / "m.json")
    assert np.array_equal(load(tmp_path / "m.json").predict_proba(X), model.predict_proba(X))
    for found in (
        make(init=LABELS).fit(X, checkpoint=tmp_path / "run"),
        make(init=model.predict_proba(X)).fit(X),
        make(means_init=model.means_, weights_init=model.weights_).fit(X),
        make().fit(da.from_array(X, 300)),
        make().fit(np.r_[X, X], sample_weight=np.full(2 * len(X), 0.5)),
        load(tmp_path / "m.json").set_params(warm_start=True).fit(X),
        load(tmp_path / "m.json").partial_fit(X),
        stream,
    ):
        assert found.noise_weight_ == pytest.approx(model.noise_weight_, abs=5e-3)
        assert found.score(X) == pytest.approx(model.score(X), abs=0.02)


@pytest.mark.parametrize(("rows", "wanted"), [(X, True), (CLEAN, False)])
def test_compare_ranks_with_and_without(rows, wanted):
    result = compare(rows, "vg", 3, noise=(False, True), random_state=0)
    assert [row.noise for row in result.rows] == [wanted, not wanted]
    assert result.best.noise == wanted and "vg + noise" in repr(result)


def test_inference(model):
    result = bootstrap(model, X, n_bootstrap=20, random_state=0)
    np.testing.assert_allclose(result.replicates["weights"].mean(axis=0), model.weights_, atol=0.02)
    null = GHMixture(3, init=model.predict_proba(X)[:, :3].argmax(axis=1)).fit(X)
    assert likelihood_ratio_test(null, model, X, n_bootstrap=4, random_state=0).p_value == 0.2
    with pytest.raises(ValueError, match="noise"):
        likelihood_ratio_test(model, null, X)
