"""`goodness_of_fit` and `vuong_test`, on samples from a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ghfamily import GHMixture, GHRegressor, goodness_of_fit, plot, vuong_test


def skewed(n, seed, skewness=(2, 0)):
    rng = np.random.default_rng(seed)
    y = rng.gamma(2, 0.5, (n, 1))
    values = y * skewness + np.sqrt(y) * rng.normal(size=(n, 2))
    return pd.DataFrame(values, columns=["$a$", "b"])


def test_a_gaussian_is_rejected_for_skewed_rows_and_the_column_is_named():
    X = skewed(400, 0)
    result = goodness_of_fit(GHMixture(1, "gaussian").fit(X), X, n_bootstrap=39, random_state=0)
    assert result.p_value == 1 / 40
    table = result.to_frame().set_index("aspect")
    assert table.loc["$a$", "distance"] > 2 * table.loc["b", "distance"]
    assert table["p_value"].min() == result.p_value
    assert np.abs(result.deviations[0]).max() > result.band
    assert "p = 0.025" in str(result)
    assert "<table>" in result._repr_html_()
    legend = plot.goodness_of_fit(result).get_legend()
    assert r"\$a\$" in [text.get_text() for text in legend.get_texts()]


def test_the_p_values_of_a_true_model_are_uniform():
    p_values = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = np.where(rng.random((100, 2)) < 0.1, np.nan, rng.normal(size=(100, 2)).round(1))
        model = GHMixture(1, "gaussian").fit(X)
        p_values.append(goodness_of_fit(model, X, n_bootstrap=4, random_state=seed).p_value)
    counts = np.bincount(np.rint(5 * np.array(p_values)).astype(int), minlength=6)[1:]
    assert stats.chisquare(counts).pvalue > 0.01


def test_a_regression_is_judged_by_its_residuals():
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(300, 1))  # which makes y itself very skewed
    p_values = [
        goodness_of_fit(
            GHRegressor(1, "gaussian").fit(X, y), X, y, n_bootstrap=19, random_state=0
        ).p_value
        for y in (9 * X[:, 0] + rng.normal(size=300), 9 * X[:, 0] + rng.exponential(size=300))
    ]
    assert p_values[0] > 0.1
    assert p_values[1] == 0.05


def test_the_same_seed_gives_the_same_result_and_other_rows_are_refused():
    X = skewed(80, 0).assign(constant=1.0)
    with pytest.warns(UserWarning, match="constant"):
        model = GHMixture(1, "t").fit(X)
    first, second = (goodness_of_fit(model, X, n_bootstrap=3, random_state=1) for _ in range(2))
    assert first.replicates.tolist() == second.replicates.tolist()
    assert first.aspects == ["$a$", "b", "principal axis 1", "principal axis 2", "log density"]
    with pytest.raises(ValueError, match="the data that the model was fitted to"):
        goodness_of_fit(model, X[:50])
    with pytest.raises(TypeError, match="got a GHMixture"):
        plot.goodness_of_fit(model)


def test_vuongs_statistic_is_the_textbooks_and_favours_the_true_family():
    X = skewed(3000, 0)
    vg, skew_t = (GHMixture(1, family).fit(X) for family in ("vg", "skew-t"))
    differences = vg.score_samples(X) - skew_t.score_samples(X)
    expected = differences.mean() / stats.sem(differences, ddof=0)
    result = vuong_test(vg, skew_t, X)
    assert result.statistic == pytest.approx(expected)
    assert result.p_value == pytest.approx(2 * stats.norm.sf(expected))
    assert result.p_value < 0.01
    assert vuong_test(skew_t, vg, X).statistic == pytest.approx(-expected)
    assert result.to_frame()["difference"].item() == pytest.approx(differences.mean())


def test_vuongs_statistic_is_standard_normal_where_the_models_are_equally_good():
    statistics = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(200, 4))
        y = X[:, 0] + X[:, 1] + rng.normal(size=200)
        first, second = (GHRegressor(1, "gaussian", experts=e).fit(X, y) for e in ([0], [1, 2, 3]))
        statistics.append(vuong_test(first, second, X, y).statistic)
    assert stats.kstest(statistics, "norm").pvalue > 0.01


def test_nested_models_need_new_rows():
    X, new = skewed(300, 0), skewed(300, 1)
    vg, gaussian = (GHMixture(1, family).fit(X) for family in ("vg", "gaussian"))
    with pytest.warns(UserWarning, match="use likelihood_ratio_test"):
        vuong_test(vg, gaussian, X)
    assert vuong_test(vg, gaussian, new).difference == pytest.approx(
        vg.score(new) - gaussian.score(new)
    )
    assert vuong_test(vg, vg, new).p_value == 1
    with pytest.raises(ValueError, match="only first was fitted to X"):
        vuong_test(vg, GHMixture(1, "skew-t").fit(new), X)


def test_a_fill_value_does_not_decide_vuongs_test():
    X = skewed(500, 0)
    filled, missing = X.copy(), X.copy()
    filled.iloc[0, 0], missing.iloc[0, 0] = -9999, np.nan
    with pytest.warns(UserWarning, match="far from all others"):
        models = [GHMixture(1, family).fit(filled) for family in ("vg", "skew-t")]
    expected = vuong_test(*(GHMixture(1, f).fit(missing) for f in ("vg", "skew-t")), missing)
    assert vuong_test(*models, filled).statistic == pytest.approx(expected.statistic, abs=0.01)
