"""Every container, and every way of saying "missing", means the same everywhere."""

import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import stats
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ghfamily import GHClassifier, GHMixture, NormalVarianceMean, compare, load, plot
from ghfamily.selection import labelled_scorer
from tests.helpers import groups, with_holes

NAMES = ["a", "b", "c"]
X, LABELS = groups(120, 3)
HOLES, FRAME = with_holes(X, 0.1), pd.DataFrame(X, columns=NAMES)
NAMED = GHMixture(2, "gaussian", init=LABELS).fit(FRAME)


def masked(values):
    return np.ma.array(np.nan_to_num(values, nan=-9999), mask=np.isnan(values))


def by_name(values):
    return dict(zip(NAMES, values.T, strict=True))


CONTAINERS = {
    "masked": masked,
    "masked rows": lambda v: list(masked(v)),
    "masked Dask": lambda v: da.from_array(masked(v), (50, 2)),
    "None": lambda v: np.where(np.isnan(v), None, v).tolist(),
    "pandas' NA": lambda v: pd.DataFrame(by_name(v)).convert_dtypes(),
    "pandas objects": lambda v: pd.DataFrame(by_name(np.where(np.isnan(v), pd.NA, v))),
    "polars": lambda v: pl.DataFrame(by_name(v), nan_to_null=True),
    "Arrow": lambda v: pa.table({k: pa.array(c, from_pandas=True) for k, c in by_name(v).items()}),
    "Dask frame": lambda v: dd.from_pandas(pd.DataFrame(by_name(v)).convert_dtypes(), 2),
    "xarray": lambda v: xr.DataArray(v, dims=("row", "x"), coords={"x": NAMES}),
    "lazy xarray": lambda v: xr.DataArray(v, dims=("row", "x")).chunk(50),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_missing_cells_in_every_container(kind):
    data = CONTAINERS[kind](HOLES)
    model, plain = (GHMixture(2, "gaussian", init=LABELS).fit(rows) for rows in (data, HOLES))
    expected = plain.score_samples(HOLES)
    np.testing.assert_allclose(np.asarray(model.score_samples(data)), expected, rtol=1e-6)
    np.testing.assert_allclose(model.distribution_.logpdf(data), expected, rtol=1e-6)
    assert plot.qq(model, data, 1).lines[0].get_ydata().min() == np.nanmin(HOLES[:, 1])
    plt.close("all")


TEXT = [["x", "y"][g] if i % 3 else None for i, g in enumerate(LABELS)]
CODES = np.where(np.arange(120) % 3, LABELS, np.nan)
LABEL_CONTAINERS = {
    "masked": masked(CODES).astype(int),
    "masked text": np.ma.masked_equal([t or "?" for t in TEXT], "?"),
    "masked Dask": da.from_array(masked(CODES), 50),
    "NA in a list": [t or pd.NA for t in TEXT],
    "NA in an array": np.array([t or pd.NA for t in TEXT]),
    "categories": pd.Series(TEXT, dtype="category"),
    "bare categories": pd.Categorical(TEXT),
    "nullable integers": pd.array(CODES, "Int64"),
    "Dask text": dd.from_pandas(pd.Series(TEXT, dtype="string"), 2),
    "polars": pl.Series(TEXT),
    "polars categories": pl.Series(TEXT, dtype=pl.Categorical),
    "Arrow": pa.chunked_array([TEXT]),
    "xarray": xr.DataArray(CODES),
}


@pytest.mark.parametrize("kind", LABEL_CONTAINERS)
def test_missing_labels_in_every_container(kind):
    labels = LABEL_CONTAINERS[kind]
    model = GHClassifier("gaussian", n_init=1).fit(X, labels)
    assert model.classes_.tolist() in ([0, 1], ["x", "y"])
    assert np.array_equal(model.transduction_, model.classes_[LABELS])
    assert model.score(X, labels) == 1
    with pytest.raises(ValueError, match="init has no label in row 0"):
        GHMixture(2, init=labels).fit(X)


@pytest.mark.parametrize("rows", [X, da.from_array(X, (50, 3))], ids=["NumPy", "Dask"])
@pytest.mark.parametrize("wrap", [masked, lambda w: da.from_array(masked(w), 40), pl.Series])
def test_a_missing_weight_is_refused(rows, wrap):
    weights = wrap(np.where(np.arange(120) == 77, np.nan, 1))
    for fit in (GHMixture().fit, GHClassifier().fit):
        with pytest.raises(ValueError, match=r"sample_weight .* missing in row 77"):
            fit(rows, LABELS, weights)


def test_a_mask_is_not_dropped_by_any_method_of_a_distribution():
    d, one = NAMED.distribution_, NAMED.distribution_.marginal(0)
    half = np.ma.array([0.9, 0.9, 0.9], mask=[0, 1, 0])
    for call in (one.cdf, one.ppf, one.value_at_risk, d.affine, d.components[0].posterior):
        with pytest.raises(ValueError, match=r"missing|finite|\[0"):
            call(half)
    with pytest.raises(ValueError, match="finite"):
        d.conditional([0, 1], half[:2])
    with pytest.raises(ValueError, match="location must be finite"):
        NormalVarianceMean(half, np.eye(3))


def test_a_distribution_matches_by_name(tmp_path):
    NAMED.save(tmp_path / "model.json")
    best = compare(FRAME, "gaussian", 2, n_init=1).best
    for model in (NAMED, load(tmp_path / "model.json"), best.partial_fit(FRAME)):
        d = model.distribution_
        assert d.columns == model.components_[0].columns == tuple(NAMES)
        assert d.marginal(["c", "a"]) == d.marginal([2, 0])
        assert d.marginal(["c", "a"]).marginal("a") == d.marginal(0)
        given = d.conditional(["c", "a"], pd.Series({"a": 1.0, "c": 2.0}))
        assert given == d.conditional([2, 0], [2.0, 1.0]) and given.columns == ("b",)
        for holdings in (pd.Series({"c": 3, "b": 0, "a": 1}), {"c": 3, "a": 1}):
            assert d.affine(holdings) == d.affine([1, 0, 3])
        funds = pd.DataFrame({"b": [1, 0], "a": [2, 1]}, index=["u", "v"])
        both = d.affine(funds, pd.Series({"v": 5, "u": 0}))
        assert both == d.affine([[2, 1, 0], [1, 0, 0]], [0, 5]) and both.columns == ("u", "v")
        for other in (FRAME[["c", "a", "b"]], pl.DataFrame(by_name(X))[["b", "c", "a"]]):
            assert np.array_equal(d.logpdf(other), d.logpdf(X))
        assert d.logpdf(FRAME.iloc[3, ::-1]) == d.logpdf(X[3])
        assert np.array_equal(
            d.marginal("a").pdf(FRAME["a"].rename(str)), d.marginal(0).pdf(X[:, 0])
        )


def test_labelled_parameters_are_matched_by_name():
    d = NormalVarianceMean(FRAME.mean(), FRAME.cov().iloc[::-1, [1, 2, 0]], FRAME.std()[::-1])
    np.testing.assert_allclose(d.scale, np.cov(X.T))
    np.testing.assert_allclose(d.skewness, stats.tstd(X))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.marginal("z"), "no column 'z'; its columns are 'a', 'b', 'c'"),
        (lambda d: d.affine({"a": 1, "z": 1}), "no column 'z'"),
        (lambda d: d.logpdf(FRAME[["a", "b"]]), "no value for 'c'"),
        (lambda d: d.conditional("a", {"b": 1}), "no column 'b'"),
        (lambda d: d.affine([FRAME.mean(), FRAME.std()[::-1]]), "another order"),
        (lambda d: d.affine([1, 1, 1]).affine({"a": 1}), "have no names"),
        (lambda _: NAMED.predict(pl.DataFrame(by_name(X))[["b", "a", "c"]]), "same order"),
        (lambda _: plot.clusters(NAMED, FRAME[["b", "a", "c"]]), "same order"),
    ],
)
def test_names_that_do_not_match(call, message):
    with pytest.raises(ValueError, match=message):
        call(NAMED.distribution_)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.set_axis(["a", 1, "c"], axis=1), "mix text"),
        (FRAME.set_axis(["a", "a", "c"], axis=1), "two columns called 'a'"),
        (pl.DataFrame(by_name(X)).lazy(), "collect"),
        (xr.Dataset.from_dataframe(FRAME), "to_dataframe"),
    ],
)
def test_bad_input_is_refused_before_the_fit(data, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        GHMixture(2).fit(data, checkpoint=tmp_path / "run.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("marker", [-1, np.nan])
def test_cross_validation_skips_unlabelled_rows(marker):
    y, model = np.where(np.arange(120) % 3, LABELS, marker), GHClassifier("gaussian", n_init=1)
    for scoring in (None, labelled_scorer("f1_macro")):
        assert cross_val_score(model, X, y, cv=KFold(3), scoring=scoring).tolist() == [1, 1, 1]
    assert model.fit(X, y).score(X[y != 0], y[y != 0]) == 1  # here -1 and 1 alone are left


@pytest.mark.parametrize("names_the_new_group", [False, True])
def test_probability_scorers_with_an_extra_group(names_the_new_group):
    data, group = groups(300, 2, 3, gap=3)
    y = np.where((group < 2) & (np.arange(300) < 150), group, -1)
    classifier = GHClassifier("gaussian", extra_components=1, random_state=0)
    model = make_pipeline(StandardScaler(), classifier).fit(data, y)
    truth = np.where(group == 2, -2, group) if names_the_new_group else y
    shares = model.predict_proba(data)[truth != -1][:, [2, 0, 1] if names_the_new_group else [0, 1]]
    shares /= shares.sum(axis=1, keepdims=True)
    expected = -log_loss(truth[truth != -1], shares)
    assert labelled_scorer("neg_log_loss")(model, data, truth) == pytest.approx(expected)
    area = roc_auc_score(y[y >= 0], shares[:, 1]) if not names_the_new_group else None
    assert area is None or labelled_scorer("roc_auc")(model, data, y) == pytest.approx(area)


def test_a_series_of_another_column_is_no_predictor():
    frame = pd.DataFrame(groups(60)[0], columns=["a", "b"])
    fitted = GHMixture(1, "gaussian").fit(frame).distribution_
    with pytest.raises(ValueError, match="is the column 'b'"):
        fitted.conditional_mean("a", frame["b"])


def test_an_arrow_batch_is_taken_like_a_table():
    import pyarrow as pa

    table = pa.table(dict(zip("ab", np.random.default_rng(0).normal(size=(2, 50)), strict=True)))
    (batch,) = table.to_batches()
    model = GHMixture(1, "gaussian").fit(batch)
    assert list(model.feature_names_in_) == ["a", "b"]
    np.testing.assert_allclose(model.means_[0], table.to_pandas().mean())
