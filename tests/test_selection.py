import attrs
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

from ghfamily import GHMixture, compare
from ghfamily.exceptions import FitError
from tests.helpers import NINE, LogNormal, groups

X, LABELS = groups(400, 2, 2, gap=9, shape=1.5)


@pytest.mark.parametrize("criterion", ["bic", "icl", "aic"])
def test_rows_are_ranked_and_agree_with_their_models(criterion):
    result = compare(X, ["vg", "gaussian"], [1, 2], ["full", "tied"], criterion, random_state=0)
    values = [getattr(row, criterion) for row in result.rows]
    assert len(values) == 8 and values == sorted(values)
    assert values == pytest.approx([getattr(row.model, criterion)(X) for row in result.rows])
    assert (result.best.family, result.best.n_components) == ("vg", 2)
    assert result.to_frame()[criterion].tolist() == values
    assert "lower is better" in str(result)


def test_cross_validation():
    result = compare(X, ["vg", "gaussian"], [1, 2], criterion="cv", cv=3, random_state=0)
    values = [row.cv_log_likelihood for row in result.rows]
    assert values == sorted(values, reverse=True)
    assert all(0 < r.log_likelihood / 400 - r.cv_log_likelihood < 0.15 for r in result.rows)


@pytest.mark.parametrize("seed", range(3))
def test_no_family_falls_below_its_special_cases(seed):
    data = groups(150, 3, 3, gap=1.5, seed=seed, shape=1.2)[0]
    found = {r.family: r.log_likelihood for r in compare(data, NINE, 3, random_state=seed).rows}
    for large, small in [
        ("gh", "vg"),
        ("gh", "skew-t"),
        ("gh", "nig"),
        ("vg", "sal"),
        ("skew-t", "t"),
        ("sal", "laplace"),
    ]:
        assert found[large] >= found[small] - 1e-3


def test_failed_and_degenerate_candidates_stay_and_cannot_win():
    @attrs.frozen
    class Broken(LogNormal):
        def logpdf(self, y):
            raise RuntimeError("no density today")

        def support(self):
            return 0, np.inf

    data = groups(150, 4, 1, shape=0.6)[0]
    result = compare(data, ["vg", Broken(), "gaussian"], [1, 200], regularization=None)
    assert result.best.family == "gaussian" and len(result.rows) == 6
    assert "spike" in result.rows[1].reason
    assert result.rows[1].bic < result.rows[0].bic
    assert "no density today" in str(result) and "distinct row" in str(result)
    with pytest.raises(FitError, match="no candidate"):
        _ = compare(data, "vg", 1, regularization=None).best


def test_processes_change_nothing_and_progress_shows(capsys):
    one, two = (
        compare(X, ["vg", LogNormal()], [1, 2], n_init=2, n_jobs=j, random_state=0, verbose=1)
        for j in (1, 2)
    )
    assert [r.bic for r in one.rows] == [r.bic for r in two.rows]
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "dic"}, "criterion must be"),
        ({"families": []}, "families is empty"),
        ({"families": ["vg", "typo"]}, "unknown family"),
        ({"cv": 3}, "no use"),
        ({"warm_start": True}, "does not take warm_start"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare(X, **options)


def test_the_winner_of_a_scan_is_as_likely_as_its_own_fit():
    X = load_breast_cancer().data[:, [23, 6]]  # where the pilots take the second group for surplus
    best = compare(X, "vg", range(1, 4)).best
    assert best.log_likelihood_ == pytest.approx(GHMixture(2).fit(X).log_likelihood_, abs=0.1)
