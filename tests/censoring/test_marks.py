"""The pictures mark censored cells."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from ghfamily import GHMixture, GHRegressor, plot
from tests.censoring.exact import below, two_groups

X, C = below(two_groups(400, p=2)[0], 0.3)


@pytest.fixture(scope="module")
def model():
    return GHMixture(2).fit(X, censored=C)


@pytest.fixture
def ax():
    return Figure().subplots()


def marks(artists):
    return [artist for artist in artists if artist.get_gid() == "censored"]


@pytest.mark.parametrize("picture", [plot.clusters, plot.uncertainty])
def test_every_censored_row_has_a_mark_at_its_limit(model, ax, picture):
    picture(model, X, ax=ax, censored=C)
    points = np.concatenate([own.get_offsets() for own in marks(ax.collections)])
    assert sorted(map(tuple, points)) == sorted(map(tuple, X[C.any(axis=1)]))


def test_a_histogram_has_no_pile_and_spreads_its_share_beyond_the_limit(model, ax):
    plot.histogram(model, X, 0, ax, censored=C)
    exact, (hidden,) = ax.patches[0].get_data(), [own.get_data() for own in marks(ax.patches)]
    assert exact.values @ np.diff(exact.edges) == pytest.approx(0.7, abs=0.01)
    assert 0.2 < (hidden.values - hidden.baseline) @ np.diff(hidden.edges) <= 0.3
    assert [line.get_xdata()[0] for line in marks(ax.lines)] == [X[:, 0].min()]


def test_the_exact_cells_of_a_true_model_lie_on_the_diagonal(model, ax):
    fitted, observed = plot.qq(model, X, 0, ax, censored=C).lines[0].get_data()
    assert np.median(np.abs(fitted - observed)) < 0.06
    assert fitted[0] == pytest.approx(X[:, 0].min(), abs=0.15)


def test_a_median_that_is_a_limit_is_shown_as_a_bound(model, ax):
    texts = [text.get_text() for text in plot.heatmap(model, X, ax=ax, censored=C).texts]
    labels = model.predict(X, censored=C)
    is_hidden = np.array([(C[labels == g] < 0).mean(axis=0) > 0.5 for g in (0, 1)])
    assert is_hidden.any()
    assert [text.startswith("≤") for text in texts] == is_hidden.ravel().tolist()


def test_a_regression_marks_its_censored_responses(ax):
    x, y = X[C[:, 0] == 0, :1], X[C[:, 0] == 0, 1]
    plot.regression(GHRegressor(limits=(2, None)).fit(x, y), x, y, ax=ax)
    assert sum(len(own.get_offsets()) for own in marks(ax.collections)) == (y <= 2).sum()
