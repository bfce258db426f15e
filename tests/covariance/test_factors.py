"""Factor analysers, and the storage that they share with the diagonal structures."""

import tracemalloc

import attrs
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import subspace_angles
from sklearn.datasets import load_digits
from sklearn.decomposition import FactorAnalysis
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from ghfamily import GHClassifier, GHMixture, compare, likelihood_ratio_test, load
from ghfamily.covariance import FACTOR_STRUCTURES
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import Rows, make_blocks
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.mixture import mixture_of
from ghfamily.em.e_step import EStep
from ghfamily.em.starts import start_from
from ghfamily.mixing import GIG, Gamma, InverseGamma, PointMass
from tests.helpers import FAMILIES, LogNormal, assert_close, em_gains, hasty, problem_of, with_holes


def simulate(n, p, q, G=2, seed=0, skewness=0.4):
    """Drawn without the library: rows, labels, loadings, noise variances and α."""
    rng, labels = np.random.default_rng(seed), np.arange(n) % G
    loadings, noise = rng.normal(0, 0.8, (G, p, q)), rng.uniform(0.2, 1.5, p)
    alpha, y = rng.normal(0, skewness, (G, p)), rng.gamma(3, 1 / 3, (n, 1))
    normal = rng.normal(size=(n, p)) * np.sqrt(noise)
    for g in range(G):
        normal[labels == g] += rng.normal(size=((labels == g).sum(), q)) @ loadings[g].T
    rows = rng.normal(0, 1.5, (G, p))[labels] + y * alpha[labels] + np.sqrt(y) * normal
    return rows, labels, loadings, noise, alpha


X, LABELS, *_ = simulate(240, 12, 2)


def factor(G=2, family="vg", **options):
    return GHMixture(G, family, **{"covariance_type": "factor", "random_state": 0, **options})


@st.composite
def both_storages(draw):
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    G, p, q = rng.choice([1, 3]), rng.choice([4, 9, 30]), rng.choice([0, 1, 3])
    units, law = (
        rng.lognormal(0, 4, p),
        rng.choice([Gamma(0.7), InverseGamma(5), GIG(-1, 2, 1), PointMass()]),
    )
    scales = LowRank(
        rng.normal(0, 2, (G, p, q)) * units[:, None], rng.lognormal(size=(G, p)) * units**2
    )
    locations, skewness = rng.normal(0, [[[rng.choice([1, 1e4])]], [[0.5]]], (2, G, p)) * units
    model = Parameters(rng.dirichlet(np.full(G, 5)), locations, scales, skewness, (law,) * G)
    rows = rowwise.draw(model, rng.choice([1, 40, 700]), rng)[0]
    rows = with_holes(rows, rng.choice([0, 0.3]))
    rows[:, 1] *= rng.choice([1, np.nan])
    return model, attrs.evolve(model, scales=Dense(scales.matrices)), rows, units


@settings(max_examples=50)
@given(both_storages())
def test_densities_and_sums_are_those_of_the_full_matrix(case):
    *models, rows, units = case
    low, full = (mixture_of(model) for model in models)
    far = models[0].locations[0] + 1e6 * models[0].skewness[0] + 1e3 * units
    assert_close(low.logpdf(rows), full.logpdf(rows), 1e-9)
    assert_close(low.logpdf(far), full.logpdf(far), 1e-8)
    scales, dense = models[0].scales, models[1].scales
    for block in make_blocks(Rows(rows), 999):
        if not block.dimension:
            continue
        found, exact = (EStep(Evaluator(m, np.full(len(m.laws), 1e-3)))(block) for m in models)
        for name in ("z", "z_over_y"):
            assert_close(
                getattr(found, name) / units, dense.unwhitened(getattr(exact, name)) / units, 1e-5
            )
        scatter = dense.unwhitened_scatter(exact.zz_over_y)
        assert_close(
            found.zz_over_y[:, :, 0] / units**2, dense.scatter_diagonals(scatter) / units**2, 1e-6
        )
        assert_close(
            found.zz_over_y[:, :, 1:] / units[:, None],
            scatter @ scales.scoring / units[:, None],
            1e-6,
        )
        means = (rowwise.conditional_means(Evaluator(m), block) / units for m in models)
        assert_close(*means, 1e-7)


@given(both_storages())
def test_derived_distributions_are_those_of_the_full_matrix(case):
    *models, _, units = case
    low, full = (mixture_of(model) for model in models)
    point = low.rvs(1, 0)[0]
    for derive, at in (
        (lambda d: d.marginal([2, 0]), point[[2, 0]]),
        (lambda d: d.conditional([0, 1], point[:2]), point[2:]),
        (lambda d: d.affine(1 / units), point @ (1 / units)),
    ):
        assert_close(derive(low).logpdf(at), derive(full).logpdf(at), 1e-8)
    own = low.components[0]
    assert own == attrs.evolve(own, scale=own.scale) != attrs.evolve(own, scale=2 * own.scale)
    white = models[0].scales.whiten(models[0].scales.colour(0, np.eye(units.size))[None])[0]
    np.testing.assert_allclose(white, np.eye(units.size), atol=1e-9)


@pytest.mark.parametrize("regularization", ["auto", None])
def test_one_gaussian_is_factor_analysis_and_probabilistic_pca(regularization):
    rows = simulate(500, 15, 3, G=1)[0]
    options = {"n_factors": 3, "regularization": regularization, "tol": 1e-12}
    model = factor(1, "gaussian", **options).fit(rows)
    peer = FactorAnalysis(3, tol=1e-10, max_iter=9999, svd_method="lapack").fit(rows)
    assert model.score(rows) == pytest.approx(peer.score(rows), abs=1e-7)
    np.testing.assert_allclose(model.noise_variances_[0], peer.noise_variance_, rtol=1e-3)
    signs = np.sign(np.vecdot(model.loadings_[0].T, peer.components_))
    np.testing.assert_allclose(model.loadings_[0], peer.components_.T * signs, atol=1e-3)
    np.testing.assert_allclose(model.factor_scores(rows), peer.transform(rows) * signs, atol=1e-3)

    values, axes = np.linalg.eigh(np.cov(rows.T, bias=True))
    values[:-3] = values[:-3].mean()
    model = factor(1, "gaussian", covariance_type="UCC", **options).fit(rows)
    np.testing.assert_allclose(model.covariances_[0], axes * values @ axes.T, atol=1e-4)


def test_subspaces_skewness_shape_and_the_number_of_factors_are_recovered():
    rows, labels, loadings, noise, alpha = simulate(6000, 25, 3)
    model = factor().fit(rows)
    order = model.predict(rows[:2])
    assert model.n_factors_ == 3 and adjusted_rand_score(labels, model.predict(rows)) > 0.99
    np.testing.assert_allclose(model.noise_variances_[0], noise, rtol=0.1)
    for g, own in enumerate(order):
        assert subspace_angles(model.loadings_[own], loadings[g]).max() < 0.06
        np.testing.assert_allclose(model.skewness_[own], alpha[g], atol=0.2)
        assert model.components_[own].mixing.shape == pytest.approx(3, rel=0.1)


def test_fewer_rows_than_columns():
    rows, labels, *_ = simulate(90, 400, 2, skewness=0)
    model = factor().fit(rows)
    assert model.n_factors_ == 2 and adjusted_rand_score(labels, model.predict(rows)) == 1
    result = compare(rows, "vg", 2, "factor", "cv", n_factors=(1, 2, 8), cv=3, random_state=0)
    assert result.rows[0].n_factors == result.best.n_factors_ == 2 and "factor q=8" in repr(result)


@pytest.mark.parametrize("seed", range(4))
def test_groups_are_found_among_principal_components_that_are_mostly_noise(seed):
    rng, labels = np.random.default_rng(seed), np.arange(120) % 3
    rows = rng.normal(size=(120, 1000)) + rng.normal(size=(120, 2)) @ rng.normal(0, 0.5, (2, 1000))
    rows += rng.normal(0, 0.6, (3, 1000))[labels]
    assert adjusted_rand_score(labels, factor(3, n_factors=2).fit_predict(rows)) == 1


@pytest.mark.parametrize("name", FACTOR_STRUCTURES)
def test_each_constraint_holds_and_is_counted(name):
    model = factor(covariance_type=name, n_factors=2).fit(with_holes(X, 0.02))
    loadings, noise = model.loadings_, model.noise_variances_
    assert np.allclose(loadings[0], loadings[1]) == (name[0] == "C")
    assert np.allclose(noise[0], noise[1], rtol=1e-9) == (name[1] == "C")
    assert np.allclose(noise, noise[:, :1]) == (name[2] == "C")
    np.testing.assert_allclose(model.scales_, loadings @ loadings.mT + noise[:, None] * np.eye(12))
    in_scales = {"C": 23, "U": 46}[name[0]] + {"CC": 1, "CU": 12, "UC": 2, "UU": 24}[name[1:]]
    assert model.n_parameters_ == 1 + 2 * (12 + 12 + 1) + in_scales
    assert model.converged_ and adjusted_rand_score(LABELS, model.predict(X)) > 0.9


@pytest.mark.parametrize("name", FACTOR_STRUCTURES)
@settings(max_examples=5)
@given(st.sampled_from([*FAMILIES, LogNormal()]), st.booleans(), st.sampled_from(["auto", None]))
def test_the_m_step_climbs(name, family, holes, regularization):
    model = factor(2, family, covariance_type=name, n_factors=2, regularization=regularization)
    problem = problem_of(model, with_holes(X, 0.1 * holes))
    point = problem.begin(start_from(problem, np.arange(240) // 3 % 2, problem.summary.data))
    for _ in range(4):
        gains, (point, _) = em_gains(problem, point)
        assert gains[0] > 0


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal()], ids=str)
def test_every_family(family):
    model = factor(2, family, n_factors=2, n_init=3).fit(X)
    assert model.converged_ and adjusted_rand_score(LABELS, model.predict(X)) > 0.95


def test_other_ways_to_the_same_fit(tmp_path):
    model, units = factor().fit(X), np.geomspace(1e-6, 1e6, 12)
    model.save(tmp_path / "m.json")
    again = load(tmp_path / "m.json")
    assert np.array_equal(again.score_samples(X), model.score_samples(X))
    assert np.array_equal(again.loadings_, model.loadings_) and again.summary() == model.summary()
    np.testing.assert_allclose(
        factor().fit(X * units).loadings_ / units[:, None], model.loadings_, atol=1e-3
    )
    with pytest.warns(match="converge"):
        factor(max_iter=2).fit(X, checkpoint=tmp_path / "run")
    for found in (
        factor().fit(X, checkpoint=tmp_path / "run"),
        factor(init=LABELS).fit(X),
        factor().fit(da.from_array(X, 100)),
        factor().fit(np.r_[X, X], sample_weight=np.full(480, 0.5)),
        again.set_params(warm_start=True).fit(X),
    ):
        assert found.n_factors_ == 2 and found.score(X) == pytest.approx(model.score(X), abs=1e-3)


@pytest.mark.parametrize("structure", ["factor", "diag"])
def test_a_stream_comes_near_the_fit_to_all_rows(structure):
    rows, labels, *_ = simulate(12_000, 8, 2)
    options = {"covariance_type": structure, "n_factors": 2 if structure == "factor" else "auto"}
    stream = factor(**options).fit(rows[:100])
    for batch in np.split(rows, 40):
        stream.partial_fit(batch)
    assert stream.score(rows) > factor(init=labels, **options).fit(rows).score(rows) - 0.02


def test_the_classifier_with_all_or_some_labels():
    rows, labels, *_ = simulate(400, 150, 2)
    for known in (labels[:100], np.where(np.arange(100) < 10, labels[:100], -1)):
        model = GHClassifier(covariance_type="factor", random_state=0).fit(rows[:100], known)
        assert model.score(rows[100:], labels[100:]) == 1 and model.n_factors_ <= 4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["factor", "UUU"])
def test_noise_variances_do_not_collapse_on_nearly_constant_columns(name):
    rows, digit = load_digits(return_X_y=True)
    rows = rows[digit < 3]
    model = factor(3, covariance_type=name, n_factors=4).fit(rows[::2])
    varies = rows[::2].std(axis=0) > 0
    assert (model.noise_variances_[:, varies] > 1e-3 * rows[::2].var(axis=0)[varies]).all()
    assert model.score(rows[1::2]) > model.score(rows[::2]) - 15
    assert np.array_equal(model.means_[0, ~varies], rows[0, ~varies])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("structure", ["factor", "VVI", "VEI"])
def test_no_square_matrix_is_formed(structure, tmp_path):
    p = 2000
    rows = simulate(24, p, 1)[0]
    rows[:, 5], rows[0, 7] = 1, np.nan
    tracemalloc.start()
    try:
        model = factor(covariance_type=structure, n_init=2, max_iter=3).fit(rows)
        model.save(tmp_path / "m.json")
        model = load(tmp_path / "m.json")
        model.summary(), model.sample(3), model.impute(rows), model.bic(rows), model.means_
        d = model.distribution_
        (
            d.marginal(range(1, p)).logpdf(rows[:, 1:]),
            d.conditional(0, 1.0),
            d.affine(np.ones(p)),
            repr(d),
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.75 * 8 * p * p  # of the bytes in one such matrix


def test_nested_structures():
    small, large = (factor(n_factors=q).fit(X) for q in (1, 2))
    assert likelihood_ratio_test(small, large, X, n_bootstrap=3, random_state=0).p_value == 0.25
    with pytest.raises(ValueError, match="structure"):
        likelihood_ratio_test(small, GHMixture(2, covariance_type="EEV", init=LABELS).fit(X), X)


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({"covariance_type": "full", "n_factors": 2}, X, "n_factors=2 has no use"),
        ({"n_factors": 0}, X, "n_factors must be an integer"),
        ({"n_factors": 12}, X, "too many for 12 varying columns"),
        ({"n_factors": 5}, X[:6], "6 distinct rows"),
        ({}, X[:, :1], "at least 2 columns"),
    ],
)
def test_bad_arguments(options, rows, message):
    with pytest.raises(ValueError, match=message):
        factor(**options).fit(rows)


def test_a_model_without_factors_says_so():
    model = GHMixture(1, "gaussian", covariance_type="diag").fit(X)
    assert not hasattr(model, "loadings_")
    with pytest.raises(ValueError, match="needs a covariance_type with factors"):
        model.factor_scores(X)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [factor(n_factors=1, n_init=1), GHClassifier(covariance_type="CCU", n_factors=1)]
)
def test_scikit_learn_checks(estimator, check):
    check(hasty(estimator))


@pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
def test_a_copied_column_takes_at_most_one_factor():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 20)) + rng.normal(size=(300, 20))
    model = GHMixture(covariance_type="factor", random_state=0).fit(np.c_[rows, rows[:, 0]])
    assert model.n_factors_ in (2, 3)


def test_factors_count_no_more_parameters_than_a_full_matrix():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 6)) @ rng.normal(size=(6, 6))
    model = GHMixture(1, "gaussian", covariance_type="factor", n_factors=5).fit(rows)
    assert model.n_parameters_ == 6 + 21
