"""The default pictures show what separates the groups, and say why G was chosen."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.neighbors import NearestCentroid

from ghfamily import GHMixture, plot
from tests.interpretation.cases import CASES, PLAIN, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")


def apartness(ax):
    """The share of the points that are nearest to the middle of their own colour."""
    groups = [own.get_offsets().data for own in ax.collections]
    points, labels = np.vstack(groups), np.repeat(range(len(groups)), list(map(len, groups)))
    points = np.nan_to_num(points / np.nanstd(points, axis=0))
    return NearestCentroid().fit(points, labels).score(points, labels)


def test_groups_that_no_pair_of_columns_separates():
    rng = np.random.default_rng(0)
    z, size = rng.integers(3, size=300), 10 * rng.normal(size=(300, 1))
    X = (
        size
        + rng.normal(size=(300, 6))
        + 2 * np.array([[1, -1] * 3, [1, 1, -1, -1, 0, 0], [0] * 6])[z]
    )
    model = GHMixture(3, "gaussian", covariance_type="tied", init=z).fit(X)
    assert apartness(plot.separation(model, X, Figure().subplots())) > 0.95


@pytest.mark.parametrize("case", [name for name in CASES if name not in ("regressor", "gated")])
def test_every_model_is_drawn_apart(case):
    model, X, arguments = fitted(case)
    ax = plot.separation(model, X, Figure().subplots(), censored=arguments.get("censored"))
    assert case in ("screened", "noise") or apartness(ax) > 0.95
    assert sum(len(own.get_offsets()) for own in ax.collections) == len(X)


def test_doubtful_rows_are_shown_in_the_best_columns():
    X = PLAIN.assign(other=PLAIN["idle"][::-1].to_numpy())[["idle", "other", "b", "a"]]
    ax = plot.uncertainty(GHMixture(2).fit(X), X, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")


def test_a_column_that_is_nearly_empty_gets_no_axis():
    X = PLAIN.assign(rare=3 * PLAIN["b"][:20])[["rare", "idle", "a"]]
    ax = plot.uncertainty(GHMixture(2, "gaussian").fit(X), X, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "idle")


def test_the_evidence_says_why_its_peak_was_not_chosen():
    X = pd.DataFrame(np.random.default_rng(0).standard_t(3, (600, 2)))
    selection = GHMixture("auto", "gaussian").fit(X).selection_
    peak, chosen = selection["n_components"][[selection["evidence"].argmax(), 0]]
    title = plot.criteria(selection, Figure().subplots()).get_title("left").replace("\n", " ")
    assert f"highest at {peak}, by {selection['evidence_difference'].max():.1f}" in title
    assert f"so {chosen} is chosen" in title
    assert not plot.criteria(fitted("plain")[0].selection_, Figure().subplots()).get_title("left")
