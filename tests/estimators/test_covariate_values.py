"""Covariates as they come, and a regressor in other tools."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.feature_selection import RFE
from sklearn.metrics import r2_score

from ghfamily import GHRegressor, plot
from ghfamily.exceptions import DataWarning

RNG = np.random.default_rng(0)
SITE, DOSE = RNG.choice([1, 2, 3], 300), RNG.normal(2, 0.4, 300)
SHIFTS = np.array([0.0, 5.0, 1.0])
Y = SHIFTS[SITE - 1] + RNG.normal(0, 0.3, 300)
ARROW = pa.table({"site": pa.array(SITE).dictionary_encode()})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("fill", [-99, 9999])
def test_a_fill_value_in_a_covariate_is_reported_with_its_rows(fill, lazy):
    X = pd.DataFrame({"dose": DOSE})
    X.loc[[200, 250], "dose"] = fill
    with pytest.warns(DataWarning, match=rf"200, 250 of X, the covariate in column 'dose'.*{fill}"):
        GHRegressor(1, "gaussian").fit(dd.from_pandas(X, 2) if lazy else X, 3 * DOSE + Y)


@pytest.mark.filterwarnings("error")
def test_skewed_covariates_are_not_reported():
    X = RNG.lognormal(0, 1.5, (300, 5))
    assert GHRegressor(1, "gaussian").fit(X, X[:, 0] + Y).coef_[0, 0, 0] == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.parametrize(
    "X",
    [
        ARROW,
        ARROW.to_pandas(types_mapper=pd.ArrowDtype),
        pl.DataFrame({"site": SITE.astype(str)}, {"site": pl.Categorical}),
        pl.DataFrame({"site": SITE.astype(str)}, {"site": pl.Enum(["3", "2", "1"])}),
        pd.DataFrame({"site": pd.Categorical(1.0 * SITE)}),
    ],
)
def test_categories_of_any_library_match_levels_by_value(X):
    model = GHRegressor(1, "gaussian").fit(X, Y)
    for site in ([1, 2, 3], [1.0, 2.0, 3.0], ["1", "2.0", " 3"]):
        np.testing.assert_allclose(model.predict(pd.DataFrame({"site": site})), SHIFTS, atol=0.1)


def test_score_takes_every_response_that_fit_takes():
    X, line = pd.DataFrame({"dose": DOSE}), 3 * DOSE + 0.3 * Y
    y = pd.DataFrame({"a": line, "b": -line}).mask(RNG.random((300, 2)) < 0.2)
    model = GHRegressor(1, "gaussian").fit(X, y)
    pairs = zip(y.to_numpy().T, model.predict(X).T, strict=True)
    each = [r2_score(own[own == own], predicted[own == own]) for own, predicted in pairs]
    assert model.score(X, y) == pytest.approx(np.mean(each))

    tobit = GHRegressor(1, "gaussian", limits=(6, None)).fit(X, line.clip(6))
    expected = r2_score(
        line.clip(6), np.where(line < 6, tobit.predict(X).clip(6), tobit.predict(X))
    )
    assert tobit.score(X, line.clip(6)) == pytest.approx(expected)

    y = pd.DataFrame({"kind": np.where(DOSE > 2, "high", "low"), "size": 9.0 * (DOSE > 2) + Y / 5})
    gated = GHRegressor(2, "gaussian", experts=None, gating="all").fit(X, y)
    assert 0.9 < gated.score(X, y) < 1


def test_importances_are_shares_of_variance_whatever_the_units():
    X = pd.DataFrame({"idle": RNG.normal(size=300), "dose": 1000 * DOSE, "site": SITE.astype(str)})
    model = GHRegressor(1, "gaussian").fit(X, 3 * DOSE + Y)
    variances = np.array([0, np.var(3 * DOSE), SHIFTS[SITE - 1].var()])
    np.testing.assert_allclose(model.feature_importances_, variances / variances.sum(), atol=0.02)
    selector = RFE(model, n_features_to_select=1, importance_getter="feature_importances_")
    assert selector.fit(X[["idle", "dose"]], DOSE + Y / 10).support_.tolist() == [False, True]


def test_pictures_draw_a_regressor_or_name_the_one_that_does():
    model = GHRegressor(1, "gaussian").fit(DOSE[:, None], Y)
    assert list(plot.convergence(model).lines[0].get_ydata()) == list(model.history_)
    for name in ("clusters", "histogram", "qq", "uncertainty", "heatmap", "separation"):
        with pytest.raises(TypeError, match=r"use plot\.regression"):
            getattr(plot, name)(model, DOSE[:, None])
    plot.plt.close("all")
