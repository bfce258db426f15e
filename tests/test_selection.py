import attrs
import numpy as np
import pytest

from ghfamily import compare
from ghfamily.exceptions import FitError
from tests.helpers import NINE, LogNormal, groups

X, LABELS = groups(400, 2, 2, gap=9, shape=1.5)


@pytest.mark.parametrize("criterion", ["bic", "icl", "aic"])
def test_rows_are_ranked_and_agree_with_their_models(criterion):
    options = {"n_init": 1, "tol": 1e-4, "random_state": 0}
    result = compare(X, ["vg", "gaussian"], [1, 2], ["full", "tied"], criterion, **options)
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
    rows = compare(data, NINE, 3, n_init=2, random_state=seed).rows  # a weak search tries it harder
    found = {row.family: row.log_likelihood for row in rows}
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


def test_surplus_components_stop_early_unless_a_tolerance_is_given():
    def scan(**options):
        rows = compare(groups(120, 2, 2, gap=9)[0], "vg", range(2, 8), **options).rows
        return [row.model for row in sorted(rows, key=lambda row: row.n_components)]

    (needed, *surplus), (exact, *others) = scan(), scan(tol=1e-6)
    assert needed.history_.tolist() == exact.history_.tolist()
    assert sum(m.n_iter_ for m in surplus) < 0.7 * sum(m.n_iter_ for m in others)
    assert (
        np.median([b.history_[-1] - a.history_[-1] for a, b in zip(surplus, others, strict=True)])
        < 1
    )
