import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet
from scipy import stats

from ghfamily import GHClassifier, GHMixture, compare, plot
from ghfamily.plot.heatmap import heatmap
from tests.helpers import groups, with_holes

X, LABELS = groups(400, 3)
MODEL = GHMixture(2, init=LABELS).fit(X)


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_contours_hold_their_share_of_the_marginal():
    _, ax = plt.subplots()
    model = GHMixture(1, "gaussian").fit(X)
    assert plot.clusters(model, X, columns=[2, 0], ax=ax) is ax
    (contours,) = (c for c in ax.collections if isinstance(c, ContourSet))
    precision = np.linalg.inv(model.scales_[0][np.ix_([2, 0], [2, 0])])
    for path, mass in zip(contours.get_paths(), (0.9, 0.5), strict=True):
        offsets = path.vertices - model.means_[0, [2, 0]]
        assert stats.chi2.cdf((offsets @ precision * offsets).sum(axis=1), 2) == pytest.approx(
            mass, abs=0.03
        )


def test_a_grid_of_pairs_shows_names_as_text_and_samples_many_rows():
    data, labels = groups(50_000, 3)
    frame = pd.DataFrame(with_holes(data, 0.01), columns=[r"$\broken$", "b", "c"])
    grid = plot.clusters(
        GHClassifier().fit(frame[:300], np.array(["$_$", "b"])[labels[:300]]), frame
    )
    assert grid.shape == (3, 3) and grid[2, 0].get_xlabel() == r"\$\broken\$"
    points = [c for c in grid[1, 0].collections if not isinstance(c, ContourSet)]
    assert sum(len(c.get_offsets()) for c in points) == 12_000


def test_histogram_and_qq():
    x, y = plot.histogram(MODEL, X, 1).lines[-1].get_data()
    np.testing.assert_allclose(y, MODEL.distribution_.marginal(1).pdf(x))
    fitted, observed = plot.qq(MODEL, X, 1).lines[0].get_data()
    assert observed[0] == X[:, 1].min() and np.median(np.abs(fitted - observed)) < 0.1
    with pytest.raises(ValueError, match="column="):
        plot.qq(MODEL, X)
    with pytest.raises(ValueError, match="no column 'z'"):
        plot.histogram(MODEL, X, "z")


def test_criteria_uncertainty_and_convergence():
    result = compare(X, ["gaussian"], [1, 2], n_init=1)
    ax = plot.criteria(result)
    assert list(ax.lines[0].get_ydata()) == [row.bic for row in result.rows[::-1]]
    assert "lower is better" in ax.get_ylabel()
    shades = plot.uncertainty(MODEL, X).collections[0].get_array()
    np.testing.assert_allclose(shades, np.sort(1 - MODEL.predict_proba(X).max(axis=1)))
    assert np.array_equal(plot.convergence(MODEL).lines[0].get_ydata(), MODEL.history_)


def test_every_one_of_ten_groups_leaves_ink():
    data, labels = groups(1500, 3, 10)
    model = GHMixture(10, "gaussian", init=labels).fit(data)
    ax = plot.clusters(model, data)[1, 0]

    def pixels():
        ax.figure.canvas.draw()
        return np.array(ax.figure.canvas.buffer_rgba())

    for dots in [c for c in ax.collections if not isinstance(c, ContourSet)]:
        before = pixels()
        dots.set_visible(False)
        assert (pixels() != before).any()
    assert plot.clusters(model, data, 2).get_xlabel() == "x2"


def test_pairs_are_of_the_columns_that_separate_the_clusters():
    rng, labels = np.random.default_rng(0), np.arange(600) % 3
    data = rng.normal(size=(600, 14)) * np.r_[100, np.ones(13)]
    data[:, 6:13] = (9 * (labels == 0) + data[:, 6])[:, None] + 0.1 * data[:, 6:13]
    data[:, 13] += 4 * (labels == 1)  # weaker than the seven before it, but it alone parts 1 and 2
    model = GHMixture(3, "gaussian", init=labels).fit(data)
    grid = plot.clusters(model, data)
    first, second = sorted(int(ax.get_xlabel()[1:]) for ax in grid[-1, :2])
    plt.close("all")
    assert grid.shape == (6, 6) and 6 <= first < second == 13


def test_the_heat_map_shows_medians_by_cluster():
    frame = pd.DataFrame(with_holes(X, 0.05), columns=["$a$", "b", "c"])
    model = GHMixture(2, "gaussian", init=LABELS).fit(frame)
    ax = heatmap(model, frame, ["c", "$a$"])
    shown = frame[["c", "$a$"]]
    medians, (low, high) = (
        shown.groupby(model.predict(frame)).median(),
        shown.quantile([0.01, 0.99]).values,
    )
    np.testing.assert_allclose(ax.images[0].get_array(), (medians - low) / (high - low))
    assert [float(t.get_text()) for t in ax.texts] == pytest.approx(
        medians.values.ravel(), abs=0.05
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == ["c", r"\$a\$"]
    alone = heatmap(model, frame[model.predict(frame) == 0])
    assert alone.images[0].get_array().mask.tolist() == [[False] * 3, [True] * 3]
