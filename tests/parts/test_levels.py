"""Categorical covariates are summed by level. Dense indicators give the reference."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from ghfamily import GHRegressor, compare, load
from ghfamily.data.covariate_table import Table
from ghfamily.data.covariates import joined
from ghfamily.data.design import Design
from tests.helpers import random_covariates

PLAIN = {"family": "gaussian", "regularization": None, "tol": 1e-12}


def sites(n, n_levels, seed=0):
    """Two lines with one-sided errors, which all sites shift alike. Also the groups and shifts."""
    rng = np.random.default_rng(seed)
    dose, site, shifts = (
        rng.normal(size=n),
        rng.integers(n_levels, size=n),
        rng.normal(size=n_levels),
    )
    labels = rng.random(n) < 1 / (1 + np.exp(-dose))
    y = np.where(labels, 20 + 2 * dose, -dose) + shifts[site] + rng.gamma(2, 0.7, n)
    return pd.DataFrame({"dose": dose, "site": [f"s{k:05}" for k in site]}), y, labels, shifts


def indicators(frame):
    return pd.get_dummies(frame, drop_first=True, dtype=float)


@given(st.integers(0, 3), st.lists(st.integers(1, 6), max_size=3), st.integers(1, 5))
def test_products_and_sums_are_those_of_the_dense_matrix(q, sizes, K):
    rng, n = np.random.default_rng(K), 40
    covariates = random_covariates(rng, n, q, sizes, 4)
    codes = covariates.values[:, q:].T
    dummies = (own[:, None] == np.arange(size) for own, size in zip(codes, sizes, strict=True))
    dense = np.hstack([covariates.values[:, :q], *dummies]) @ covariates.basis.matrix
    weights, coefficients = rng.random((K, n)), rng.normal(size=(K, 2, 4))
    halves = covariates[:15].squares(weights[:, :15]) + covariates[15:].squares(weights[:, 15:])
    squares = np.einsum("kn,ni,nj->kij", weights, dense, dense)
    for found, expected in [
        (covariates, dense),
        (joined([covariates[:15], covariates[15:]]), dense),
        (joined([covariates[:15], dense[15:]]), dense),
        (covariates.times(coefficients), coefficients @ dense.T),
        (covariates.sums(weights), weights @ dense),
        (halves * 0.5, squares / 2),
        (halves + squares, 2 * squares),
        (covariates.squared_lengths(), (dense**2).sum(axis=1)),
    ]:
        np.testing.assert_allclose(np.asarray(found), expected, atol=1e-10)


def awkward_frame(n=400):
    """The region is known from the site, and so is the altitude. The year has a far origin."""
    rng = np.random.default_rng(0)
    site = rng.integers(12, size=n)
    columns = {
        "region": [f"r{k // 4}" for k in site],
        "year": 1e9 + rng.normal(size=n),
        "site": [f"s{k:02}" for k in site],
        "altitude": rng.normal(size=12)[site],
        "only": "one",
        "shift": rng.choice(list("abcdefghij"), n),
        "constant": 0.1,
    }
    return pd.DataFrame(columns), rng.choice([0, 0.5, 2], n)


def test_whitening_keeps_the_first_of_collinear_columns():
    frame, weights = awkward_frame()
    table = Table.of(frame)
    terms = Design.of(table, [list(range(7)), []], weights, 1).experts
    pairs = zip(terms.names(table.names), terms.whitener, strict=True)
    assert [name for name, row in pairs if not row.any()] == [
        "site[s07]",
        "site[s11]",
        "altitude",
        "constant",
    ]
    u = np.asarray(terms.whitened(table, weights, with_one=True))
    np.testing.assert_allclose((u.T * weights) @ u / weights.sum(), np.eye(22), atol=1e-6)


@pytest.mark.filterwarnings("ignore:the covariate")
@pytest.mark.parametrize("holes", [False, True])
def test_crossed_and_nested_levels_give_weighted_least_squares(holes):
    frame, weights = awkward_frame()
    rng, dense = np.random.default_rng(1), indicators(frame).to_numpy()
    dense = np.c_[np.ones(len(frame)), dense - dense[0]]
    Y = dense @ rng.normal(size=(dense.shape[1], 2)) + rng.normal(size=(len(frame), 2))
    Y[(rng.random(Y.shape) < 0.2) & holes] = np.nan
    model = GHRegressor(covariance_type="diag", **PLAIN).fit(frame, Y, weights)
    for y, predicted in zip(Y.T, model.predict(frame).T, strict=True):
        roots = np.sqrt(weights * ~np.isnan(y))
        slopes = np.linalg.lstsq(dense * roots[:, None], np.nan_to_num(y) * roots, 1e-9)[0]
        np.testing.assert_allclose(predicted, dense @ slopes, atol=1e-5)


def test_gates_on_levels_are_the_multinomial_logit_of_separate_groups():
    rng, n = np.random.default_rng(0), 3000
    frame = pd.DataFrame({name: rng.choice(list("abcdefghij"), n) for name in ("site", "shift")})
    frame["dose"] = rng.normal(size=n)
    dense = indicators(frame)
    labels = (dense.to_numpy() @ rng.normal(0, 0.4, (19, 3)) + rng.gumbel(size=(n, 3))).argmax(
        axis=1
    )
    model = GHRegressor(3, experts=None, gating="all", init=labels, **PLAIN)
    model.fit(frame, 50 * labels + rng.normal(size=n))
    expected = LogisticRegression(C=np.inf, tol=1e-12, max_iter=1000).fit(dense, labels)
    np.testing.assert_allclose(model.predict_proba(frame), expected.predict_proba(dense), atol=1e-4)


def test_shifts_that_the_groups_share_do_not_hold_back_the_acceleration():
    """With the prior's targets held in place, this fit takes several hundred iterations."""
    frame, y, _, shifts = sites(5000, 100)
    model = GHRegressor(2).fit(frame, y)
    assert model.n_iter_ < 150
    found = np.c_[np.zeros(2), model.coef_[:, 0, 1:]]
    assert (found - shifts).std(axis=1).max() < 0.1  # least squares would have 0.14


def test_acceleration_ends_where_plain_steps_do():
    frame, y, labels, _ = sites(600, 8)
    y += np.random.default_rng(1).normal(size=600)
    fast, plain = (
        GHRegressor(2, "laplace", init=1 * labels, tol=1e-13, accelerate=own).fit(frame, y)
        for own in (True, False)
    )
    np.testing.assert_allclose(fast.coef_, plain.coef_, atol=1e-3)


def test_memory_does_not_grow_as_rows_times_levels():
    frame, y, labels, _ = sites(150_000, 200)
    frame["site"] = frame["site"].astype("category")
    tracemalloc.start()
    try:
        model = GHRegressor(2, gating="all", init=1 * labels, max_iter=2, tol=0).fit(frame, y)
        model.predict(frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150_000 * 200 * 8 / 3


def test_levels_in_dask_and_in_a_saved_stream(tmp_path):
    frame, y, labels, _ = sites(2400, 10)
    frame["shift"] = np.random.default_rng(1).choice(list("ab"), 2400)
    model = GHRegressor(2, "gaussian", gating="all", init=1 * labels, tol=1e-10).fit(frame, y)
    lazy = GHRegressor(**model.get_params()).fit(dd.from_pandas(frame, 3), y)
    np.testing.assert_allclose(lazy.coef_, model.coef_, atol=1e-5)
    np.testing.assert_allclose(lazy.gating_coef_, model.gating_coef_, atol=1e-4)
    model.save(tmp_path / "model.json")
    continued = load(tmp_path / "model.json").partial_fit(frame, y)
    np.testing.assert_allclose(continued.coef_, model.coef_, atol=0.1)


@pytest.mark.parametrize(
    ("n_components", "n_levels", "arguments", "complaint"),
    [
        (2, 19_000, {}, "19,000 levels.*experts.*2 component.*1,730"),
        (1, 6000, {}, "6,000 levels.*experts.*1 component.*5,500"),
        (12, 600, {"experts": ["dose"], "gating": "all"}, "600 levels.*gating.*12 component.*500"),
    ],
)
def test_too_many_levels_are_refused_by_name(n_components, n_levels, arguments, complaint):
    n = 3 * n_levels
    frame = pd.DataFrame({"dose": np.arange(n) % 7, "patient": [f"p{k // 3}" for k in range(n)]})
    y = np.random.default_rng(0).normal(size=n)
    with pytest.raises(ValueError, match=f"'patient'.*{complaint}"):
        GHRegressor(n_components, **arguments).fit(frame, y)
    with pytest.raises(ValueError, match=f"'patient'.*{complaint}"):
        compare(frame, y=y, n_components=[1, n_components][n_components == 1 :], **arguments)
