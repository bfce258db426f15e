import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ghfamily import GHClassifier, GHMixture, describe_groups
from ghfamily.exceptions import DataWarning
from tests.interpretation.cases import CASES, MIXED, OUTSIDE, PLAIN, Z, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")


def figures(description, column, name="estimate"):
    frame = description.to_frame()
    return frame.loc[frame["column"] == column, name].to_numpy()


def overlapping(n, seed):
    """A fifth of these rows are misassigned."""
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=n)
    return 1.0 * (rng.random((n, 6)) < np.where(z, 0.67, 0.33)[:, None]), z, rng


def test_separate_groups_have_the_textbook_figures():
    X = PLAIN.assign(a=PLAIN["a"] + 30 * Z)
    model = GHMixture(2).fit(X)
    described, labels = describe_groups(model, X, OUTSIDE), model.predict(X)
    for name, column in [*X.items(), ("outcome", OUTSIDE["outcome"])]:
        np.testing.assert_allclose(figures(described, name), column.groupby(labels).mean())
        errors = figures(described, name, "standard_error")
        np.testing.assert_allclose(errors, column.groupby(labels).sem())
    counts = pd.crosstab(OUTSIDE["site"], labels)
    np.testing.assert_allclose(figures(described, "site"), (counts / counts.sum()).stack())
    assert described.tests["site"].p_value == pytest.approx(stats.chi2_contingency(counts).pvalue)
    assert described.n_refits == 0


def test_the_correction_restores_a_difference_and_the_intervals_cover_it():
    by_label, corrected, covered, rejected = [], [], [], []
    for seed in range(60):
        X, z, rng = overlapping(1000, seed)
        outside = {"effect": z + rng.normal(size=z.size), "none": rng.exponential(size=z.size)}
        model = GHMixture(2, column_types="categorical", init=z).fit(X)
        described = describe_groups(model, X, outside, n_bootstrap=8)
        estimates, errors = (
            figures(described, "effect", k) for k in ("estimate", "standard_error")
        )
        by_label.append(np.ptp(pd.Series(outside["effect"]).groupby(model.predict(X)).mean()))
        corrected.append(np.ptp(estimates))
        covered += list(abs(estimates - (estimates > estimates.mean())) < 1.96 * errors)
        rejected.append(described.tests["none"].p_value < 0.1)
    assert np.mean(by_label) < 0.65
    assert np.mean(corrected) == pytest.approx(1, abs=0.05)
    assert np.mean(covered) >= 0.9
    assert 1 <= sum(rejected) <= 12


def test_weights_are_repetitions():
    X, z, rng = overlapping(200, 0)
    outside, counts = pd.DataFrame({"x": z + rng.normal(size=200)}), rng.integers(4, size=200)
    outside["level"] = rng.choice([*"ab"], 200)
    model, copies = GHMixture(2, column_types="categorical").fit(X), np.arange(200).repeat(counts)
    weighted = describe_groups(model, X, outside, sample_weight=counts, n_bootstrap=0)
    repeated = describe_groups(model, X[copies], outside.iloc[copies], n_bootstrap=0)
    pd.testing.assert_frame_equal(weighted.to_frame(), repeated.to_frame())


def test_labelled_rows_count_in_their_classes():
    X = PLAIN[["b", "idle"]]
    model = GHClassifier().fit(X, Z)
    assert (model.predict(X) != Z).any()
    described = describe_groups(model, X, OUTSIDE, y=Z)
    np.testing.assert_allclose(figures(described, "outcome"), OUTSIDE["outcome"].groupby(Z).mean())


def test_categories_keep_their_order_and_a_mean_stays_among_the_values():
    grade = pd.Categorical.from_codes(np.r_[-1, 2 * Z[1:]], ["low", "mid", "high"])
    model = fitted("plain")[0]
    described = describe_groups(model, PLAIN, pd.DataFrame({"grade": grade, "flag": Z == 1}))
    assert list(figures(described, "grade", "level")) == ["low", "low", "high", "high"]
    flags = figures(described, "flag")
    np.testing.assert_allclose(figures(described, "grade")[2:], flags, atol=0.005)
    assert flags.min() >= 0 and flags.max() <= 1


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.where(np.arange(240) < 5, -9999, OUTSIDE["outcome"]), "far from all others .-9999"),
        ([f"patient {i}" for i in range(240)], "a level for nearly every row"),
        (np.full(240, np.nan), "has no value"),
    ],
)
def test_outside_columns_that_would_mislead(column, message):
    with pytest.warns(DataWarning, match=f"column 'odd' .*{message}"):
        describe_groups(fitted("plain")[0], PLAIN, {"odd": column})


def test_censored_cells_count_at_what_they_hide():
    model, X, arguments = fitted("censored")
    true = PLAIN["idle"].groupby(model.predict(X, **arguments)).mean()
    assert (X["idle"] - PLAIN["idle"]).mean() > 0.2
    np.testing.assert_allclose(
        figures(describe_groups(model, X, **arguments), "idle"), true, atol=0.1
    )


def test_every_type_of_column_is_in_its_own_units():
    model = fitted("mixed")[0]
    described, labels = describe_groups(model, MIXED), model.predict(MIXED)
    for name in ("b", "visits", "spent"):
        np.testing.assert_allclose(
            figures(described, name), MIXED[name].groupby(labels).mean(), 0.01
        )


@pytest.mark.parametrize("case", CASES)
def test_every_model_shows_the_true_difference(case):
    model, X, arguments = fitted(case)
    outside = OUTSIDE.mask(np.arange(len(X))[:, None] % [7, 11] == 3)
    described = describe_groups(model, X, outside, n_bootstrap=2, **arguments)
    np.testing.assert_allclose(np.sort(figures(described, "outcome")[:2]), [0, 2], atol=0.25)
    assert described.tests["outcome"].p_value < 1e-10 < described.tests["site"].p_value
    assert "outcome" in str(described) and "<table>" in described._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outside": OUTSIDE[:5]}, "outside must have 240 rows"),
        ({"outside": OUTSIDE[::-1]}, "outside has the rows of its table in another order"),
        ({"outside": PLAIN[["b"]]}, "'b' took part in the fit"),
        ({"outside": {"x": np.r_[np.inf, Z[1:]]}}, "infinite"),
        ({"outside": {"day": pd.date_range("2020", periods=240)}}, "'day' of outside has dates"),
        ({"outside": "a"}, "outside must hold the values of columns"),
        ({"y": Z}, "y has no use"),
        ({"n_bootstrap": 1}, "n_bootstrap must be 0, or"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        describe_groups(fitted("plain")[0], PLAIN, **options)
