"""Column types beside every other feature, with continuous columns and without any."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import ghfamily
from ghfamily import BayesianGHMixture, GHClassifier, GHClustering, GHMixture, GHRegressor, load
from ghfamily.columns import Categorical, Count, ZeroInflated
from ghfamily.exceptions import ModelFileError
from ghfamily.mixing import from_scipy
from tests.columns import tables
from tests.columns.tables import DISCRETE, TYPES, Direction, gaussian_joint, patients

WHOLE, LABELS = patients(400, missing=0.05)
WHOLE["wind"] = np.random.default_rng(1).vonmises(2.0 * LABELS - 1, 3)
BUILT_IN = [Categorical, Count, ZeroInflated]
ALL_TYPES = TYPES | {"wind": Direction()}


@pytest.fixture(params=[list(WHOLE), [*DISCRETE, "wind"]], ids=["mixed", "latent classes"])
def X(request):
    return WHOLE[request.param]


def types_of(X):
    return {name: kind for name, kind in ALL_TYPES.items() if name in X}


def mixture(X, G=2, family="gaussian", **options):
    return GHMixture(G, family, column_types=types_of(X), **options)


def check(model, X, path):
    """It finds the groups, and is the same after saving and pickling."""
    assert adjusted_rand_score(LABELS, model.predict(X)) > 0.8
    model.save(path / "model.json")
    for copy in (load(path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(copy.predict_proba(X), model.predict_proba(X))
        assert copy.summary() == model.summary()
        assert copy.column_types_ == model.column_types_
        assert clone(copy).column_types == model.column_types


@pytest.mark.parametrize(
    "options",
    [
        {"family": "vg"},
        {"family": "gh", "covariance_type": "diag"},
        {"family": "skew-t", "covariance_type": "EEV"},
        {"covariance_type": "factor"},
        {"noise": True},
        {"regularization": None},
        {"init": "ward"},
    ],
    ids=str,
)
def test_the_options_of_a_mixture(X, options, tmp_path):
    check(mixture(X, **options).fit(X), X, tmp_path)


def test_a_law_of_ones_own(tmp_path):
    law = from_scipy(stats.lognorm(0.5))
    check(mixture(WHOLE, family=law, init=LABELS).fit(WHOLE), WHOLE, tmp_path)


@pytest.mark.parametrize("supervision", [0, 0.5, 1])
def test_a_classifier(X, supervision, tmp_path):
    y = np.where(np.arange(len(X)) < 100, LABELS, -1)
    model = GHClassifier("gaussian", supervision=supervision, column_types=types_of(X)).fit(X, y)
    assert model.score(X, LABELS) > 0.93
    check(model, X, tmp_path)


@pytest.mark.parametrize("noise", [False, True])
def test_variational_bayes_and_merging(X, noise, tmp_path):
    options = {"column_types": types_of(X), "noise": noise, "random_state": 0}
    check(BayesianGHMixture(3, "gaussian", **options).fit(X), X, tmp_path)
    merged = GHClustering(2, 4, "gaussian", **options).fit(X)
    check(merged, X, tmp_path)
    assert np.array_equal(merged.labels_, merged.predict(X))


def test_touching_clusters_are_told_apart_by_their_categories(tmp_path):
    """In one continuous column alone they would pass for pieces of a curve."""
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=600)
    answers = rng.random((600, 8)) < np.where(z, 0.8, 0.2)[:, None]
    X = np.c_[rng.normal(z), answers]
    types = dict.fromkeys(range(1, 9), "categorical")
    model = GHClustering("auto", 4, "gaussian", column_types=types).fit(X)
    assert model.n_clusters_ == 2
    assert adjusted_rand_score(z, model.labels_) > 0.8
    model.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").summary() == model.summary()


def test_weights_are_repetitions(X):
    weights = np.random.default_rng(0).integers(0, 4, len(X))
    weighted = mixture(X, init=LABELS, tol=1e-10).fit(X, sample_weight=weights)
    repeated = mixture(X, init=LABELS.repeat(weights), tol=1e-10).fit(
        X.loc[X.index.repeat(weights)]
    )
    np.testing.assert_allclose(weighted.score_samples(X), repeated.score_samples(X), atol=1e-4)
    assert weighted.evidence_ == pytest.approx(repeated.evidence_, abs=1e-3)


def test_the_order_of_the_rows_and_the_threads_change_nothing(X):
    model = mixture(X).fit(X)
    assert mixture(X).fit(X[::-1]).log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-6)
    many = patients(80_000)[0][DISCRETE if "age" not in X else ["age", "site"]]
    one, two = (mixture(many, n_init=1, random_state=0, n_jobs=k).fit(many) for k in (1, 2))
    assert one.log_likelihood_ == two.log_likelihood_


def test_dask(X):
    lazy, expected = dd.from_pandas(X, npartitions=3), mixture(X, init=LABELS).fit(X)
    model = mixture(X, init=LABELS).fit(lazy)
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-3)
    assert np.array_equal(expected.predict(lazy).compute(), expected.predict(X))
    imputed = (pd.DataFrame(np.asarray(expected.impute(own))).infer_objects() for own in (lazy, X))
    pd.testing.assert_frame_equal(*imputed)


def test_a_dask_array():
    values = WHOLE[["age", "visits"]].to_numpy()
    model = GHMixture(2, "gaussian", column_types={1: "count"}, init=LABELS)
    expected = model.fit(values).log_likelihood_
    assert model.fit(da.from_array(values, (150, 1))).log_likelihood_ == pytest.approx(expected)


def test_a_stream_goes_on_after_saving(X, tmp_path):
    columns = [name for name in X if name != "wind"]
    model = mixture(X[columns]).partial_fit(X[columns][:60])
    model.save(tmp_path / "model.json")
    for streamed in (model, load(tmp_path / "model.json")):
        for seed in range(1, 9):
            streamed.partial_fit(patients(2000, seed)[0][columns])
        visits = sorted(own.mean for own in streamed.column_models_["visits"])
        np.testing.assert_allclose(visits, tables.VISIT_MEANS, 0.12)


def test_a_checkpoint_resumes(X, tmp_path):
    with pytest.warns(UserWarning, match="did not converge"):
        mixture(X, init=LABELS, max_iter=2).fit(X, checkpoint=tmp_path / "run.json")
    resumed = mixture(X, init=LABELS).fit(X, checkpoint=tmp_path / "run.json")
    expected = mixture(X, init=LABELS).fit(X)
    assert resumed.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=0.01)


def test_a_checkpoint_knows_its_types(tmp_path):
    X = np.c_[WHOLE["age"], np.arange(400) % 3]
    GHMixture(column_types={1: "count"}).fit(X, checkpoint=tmp_path / "run.json")
    with pytest.raises(ValueError, match="with different column_types"):
        GHMixture(column_types={1: "categorical"}).fit(X, checkpoint=tmp_path / "run.json")


def test_the_summary_as_a_frame_has_each_figure_under_its_column():
    model = mixture(WHOLE, init=LABELS).fit(WHOLE)
    figures = model.summary().to_frame().set_index(["column", "parameter", "component"])["value"]
    assert figures["visits", "mean", 1] == model.column_models_["visits"][1].mean
    assert figures["sex", "male", 0] == model.column_models_["sex"][0].probabilities[1]
    assert figures["income", "median", 0] == pytest.approx(np.exp(model.means_[0, 1]))


def test_a_start_from_other_levels_is_matched_by_value(X):
    start = mixture(X).fit(X)
    renamed = X.replace({"site": {"north": "aside"}})
    for model in (mixture(X, init=start), mixture(X, warm_start=True).fit(X)):
        sites = model.fit(renamed).column_models_["site"][0]
        assert sites.levels == ("aside", "east", "south")
        expected = start.column_models_["site"][0].probabilities[[1, 0, 2]]
        np.testing.assert_allclose(sites.probabilities, expected, atol=0.003)


def test_held_components_keep_their_levels(X):
    start, some = mixture(X).fit(X), X[X["site"] != "north"]
    model = mixture(X, init=start, fixed="components").fit(some)
    assert model.column_models_ == start.column_models_
    np.testing.assert_allclose(model.weights_, model.predict_proba(some).mean(axis=0), 1e-3)
    with pytest.raises(ValueError, match='is "count", but column_types makes it "categorical"'):
        model.set_params(column_types={"visits": "categorical"}).fit(some)


def test_gating(X, tmp_path):
    covariate = np.random.default_rng(2).normal(1.5 * LABELS)[:, None]
    experts = "all" if "age" in X else None
    model = GHRegressor(2, "gaussian", experts=experts, gating="all", column_types=types_of(X))
    model.fit(covariate, X).save(tmp_path / "model.json")
    assert abs(model.gating_coef_[1, 0]) == pytest.approx(1.5, abs=0.3)
    assert adjusted_rand_score(LABELS, model.labels_) > 0.8
    loaded = load(tmp_path / "model.json")
    assert np.array_equal(loaded.score_samples(covariate, X), model.score_samples(covariate, X))
    assert model.predict([[-3.0], [5.0]])[:, 0].tolist() == ["east", "south"]
    with pytest.raises(ValueError, match="predict_quantiles needs continuous columns"):
        model.predict_quantiles(covariate, 0.5)


def test_a_regression_on_the_log_scale_answers_in_the_users_units():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 1))
    y = pd.Series(np.exp(1 + 2 * x[:, 0] + rng.normal(size=300)), name="cost")
    declared = GHRegressor(1, "t", column_types={"cost": "log"}).fit(x, y)
    by_hand = GHRegressor(1, "t").fit(x, np.log(y))
    np.testing.assert_allclose(declared.predict(x), np.exp(by_hand.predict(x)), 1e-5)
    quantiles = (model.predict_quantiles(x[:5], 0.9) for model in (declared, by_hand))
    np.testing.assert_allclose(np.log(next(quantiles)), next(quantiles), 1e-5)
    with pytest.raises(ValueError, match="y has none"):
        GHRegressor(column_types="count").fit(x, y.round())


def test_draws_follow_the_model_and_can_be_scored():
    frame = patients(3000)[0]
    model = mixture(frame, noise=True).fit(frame)
    rows, labels = model.sample(20_000, random_state=0)
    drawn = pd.DataFrame(rows, columns=frame.columns).infer_objects()
    for g in range(2):
        own, models = drawn[labels == g], {k: each[g] for k, each in model.column_models_.items()}
        assert np.mean(own["site"] == "east") == pytest.approx(models["site"].probabilities[0], 0.1)
        assert own["visits"].mean() == pytest.approx(models["visits"].mean, 0.03)
        assert np.mean(own["spend"] == 0) == pytest.approx(models["spend"].zero_share, abs=0.02)
        assert np.log(own["income"]).mean() == pytest.approx(model.means_[g, 1], abs=0.02)
    assert model.score(drawn) == pytest.approx(model.score(frame), abs=0.1)


def test_imputations_are_those_of_the_formulas():
    frame = patients(200, missing=0.15)[0]
    model = mixture(frame, covariance_type="diag").fit(frame)
    imputed = pd.DataFrame(model.impute(frame), columns=frame.columns)
    joint, models = gaussian_joint(model, frame), model.column_models_
    z = (joint / joint.sum(axis=0)).T
    nonzero = [1 - own.zero_share for own in models["spend"]]
    expected = {
        "site": tables.SITES[(z @ [own.probabilities for own in models["site"]]).argmax(axis=1)],
        "age": z @ model.means_[:, 0],
        "visits": np.round(z @ [own.mean for own in models["visits"]]),
        "income": np.exp(z @ model.means_[:, 1]),
        "spend": z @ (nonzero * model.means_[:, 2]),
    }
    for name, values in expected.items():
        is_missing = frame[name].isna()
        assert imputed[name][is_missing].tolist() == pytest.approx(values[is_missing].tolist())
        assert imputed[name][~is_missing].tolist() == frame[name].dropna().tolist()


@pytest.mark.parametrize("parametric", [False, True])
def test_the_bootstrap_gives_binomial_errors_where_groups_are_certain(parametric):
    frame = WHOLE[["age", "sex", "spend"]].assign(age=WHOLE["age"].fillna(50) + 100 * LABELS)
    model = mixture(frame).fit(frame)
    result = ghfamily.bootstrap(model, frame, n_bootstrap=60, parametric=parametric, random_state=0)
    for key, column in (("sex[male]", "sex"), ("spend[zero_share]", "spend")):
        share, n = result.estimates[key], frame[column].groupby(LABELS).count()
        np.testing.assert_allclose(
            result.standard_errors[key], (share * (1 - share) / n) ** 0.5, 0.3
        )


def test_the_tests_see_the_other_columns():
    X = WHOLE[DISCRETE]
    one, two = (mixture(X, G).fit(X) for G in (1, 2))
    options = {"n_bootstrap": 9, "random_state": 0}
    ratio = ghfamily.likelihood_ratio_test(one, two, X, **options)
    assert ratio.statistic > 5 * ratio.replicates.max()
    fit = ghfamily.goodness_of_fit(one, X, **options)
    assert fit.statistic > 2 * fit.replicates.max()
    assert fit.aspects[:3] == DISCRETE
    assert ghfamily.compare(X, n_components=[1, 2], column_types=types_of(X)).best.n_components == 2


def test_what_needs_continuous_columns_says_what_it_leaves_out():
    model = mixture(WHOLE, init=LABELS).fit(WHOLE)
    with pytest.warns(UserWarning, match=r"log scale in 'log\(income\)'.*zeros of 'spend'"):
        model.distribution_.marginal("spend").value_at_risk(0.95)
    drawn = pd.DataFrame(model.sample(5000, 0)[0], columns=WHOLE.columns)
    assert np.mean(model.outlier_scores(drawn) > 1) == pytest.approx(0.1, abs=0.02)
    with pytest.raises(ValueError, match="outlier_scores needs a continuous column"):
        mixture(WHOLE[DISCRETE]).fit(WHOLE[DISCRETE]).outlier_scores(WHOLE[DISCRETE])


def test_a_redundant_column_beside_other_types(tmp_path):
    frame = patients(400)[0]
    frame.insert(0, "square", frame["income"] ** 2)
    types = TYPES | {"square": "log", "spend": ZeroInflated(log=True)}
    with pytest.warns(UserWarning, match=r"'log\(income\)' is collinear"):
        model = GHMixture(2, "gaussian", column_types=types).fit(frame)
    del types["income"]
    without = GHMixture(2, "gaussian", column_types=types).fit(frame.drop(columns="income"))
    assert model.log_likelihood_ == pytest.approx(without.log_likelihood_, abs=0.01)
    check(model, frame, tmp_path)
    assert not ghfamily.bootstrap(model, frame, n_bootstrap=2, parametric=True).n_failed


def test_a_file_names_the_plugin_that_it_needs(tmp_path, monkeypatch):
    mixture(WHOLE, init=LABELS).fit(WHOLE).save(tmp_path / "model.json")
    monkeypatch.setattr("ghfamily.columns.records.concrete_subclasses", lambda _: BUILT_IN)
    with pytest.raises(ModelFileError, match=r"Direction' is not available; import or define"):
        load(tmp_path / "model.json")
