import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet
from scipy import stats

from ghfamily import GHClassifier, GHClustering, GHMixture, compare, plot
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
    assert grid.shape == (3, 3)
    assert grid[2, 0].get_xlabel() == r"\$\broken\$"
    points = [c for c in grid[1, 0].collections if not isinstance(c, ContourSet)]
    assert sum(len(c.get_offsets()) for c in points) == 12_000


def test_histogram_and_qq():
    x, y = plot.histogram(MODEL, X, 1).lines[-1].get_data()
    np.testing.assert_allclose(y, MODEL.distribution_.marginal(1).pdf(x))
    fitted, observed = plot.qq(MODEL, X, 1).lines[0].get_data()
    assert observed[0] == X[:, 1].min()
    assert np.median(np.abs(fitted - observed)) < 0.1
    with pytest.raises(ValueError, match="column="):
        plot.qq(MODEL, X)
    with pytest.raises(ValueError, match="no column 'z'"):
        plot.histogram(MODEL, X, "z")


def test_criteria_uncertainty_and_convergence():
    result = compare(X, ["gaussian"], [1, 2], criterion="bic", n_init=1)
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

    # Only this panel is drawn again, and it stays where it is.
    ax.figure.draw_without_rendering()
    ax.figure.set_layout_engine("none")
    for other in ax.figure.axes:
        other.set_visible(other is ax)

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
    assert grid.shape == (6, 6)
    assert 6 <= first < second == 13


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


def dots_of(ax):
    return [c for c in ax.collections if not isinstance(c, ContourSet)]


@pytest.mark.filterwarnings("ignore:.*collinear")
def test_noise_is_grey_and_in_the_density():
    data = np.r_[X, np.random.default_rng(0).uniform(-20, 30, (100, 3))]
    data = np.c_[data, data[:, 0] + data[:, 1]]
    model = GHMixture(2, "gaussian", noise=True, random_state=0).fit(data)
    noise = data[model.predict(data) == -1]
    for ax, k in ((plot.clusters(model, data, [0, 1]), 0), (plot.uncertainty(model, data), 1)):
        dots = dots_of(ax)[k]
        assert sorted(dots.get_offsets()[:, 0]) == sorted(noise[:, 0])
        assert np.ptp(dots.get_facecolor()[0, :3]) == 0
        assert ax.get_legend().texts[-1].get_text().startswith("noise")
    draws = model.sample(100_000)[0]
    for column in (1, 3):  # the noise is uniform in the first, and triangular in the second
        x, y = plot.histogram(model, data, column).lines[-1].get_data()
        below = stats.ecdf(draws[:, column]).cdf.evaluate
        assert np.cumsum(y) * (x[1] - x[0]) == pytest.approx(below(x) - below(x[0]), abs=0.02)
        fitted, observed = plot.qq(model, data, column).lines[0].get_data()
        levels = (np.sort(data[:, column]).searchsorted(observed) + 0.5) / len(data)
        assert below(fitted) == pytest.approx(levels, abs=0.01)
    assert (
        heatmap(model, data).get_yticklabels()[-1].get_text() == f"noise ({len(noise) / 500:.1%})"
    )


def test_a_clustering_is_drawn_by_cluster():
    model = GHClustering(2, 6, "gaussian", random_state=0).fit(X)
    drawn = dots_of(plot.clusters(model, X, [0, 1]))
    assert sorted(len(c.get_offsets()) for c in drawn) == sorted(np.bincount(model.labels_))
    *parts, whole = plot.histogram(model, X, 0).lines
    x, y = whole.get_data()
    assert len(parts) == 2
    assert y == pytest.approx(model.mixture_.distribution_.marginal(0).pdf(x))
    shades = plot.uncertainty(model, X).collections[0].get_array()
    np.testing.assert_allclose(shades, np.sort(1 - model.predict_proba(X).max(axis=1)), atol=1e-12)
    assert heatmap(model, X).images[0].get_array().shape == (2, 3)


def test_criteria_keep_noise_and_factors_apart():
    result = compare(X, "gaussian", 1, "factor", n_factors=[1, 2], noise=[False, True])
    lines = plot.criteria(result).lines[:-1]
    assert sorted(line.get_ydata()[0] for line in lines) == [r.evidence for r in result.rows[::-1]]
    assert lines[-1].get_label() == "gaussian + noise q=2"


def test_a_wide_model_shows_its_markers_and_factor_scores():
    rng, labels = np.random.default_rng(0), np.arange(90) % 3
    data = rng.normal(size=(90, 2)) @ rng.normal(size=(2, 400)) + rng.normal(size=(90, 400))
    data[:, [50, 150, 250]] += 12 * np.eye(3)[labels]
    model = GHMixture(3, "gaussian", covariance_type="factor", n_factors=2, init=labels).fit(data)
    names = [label.get_text() for label in heatmap(model, data).get_xticklabels()]
    assert len(set(names)) == 40
    assert {"x50", "x150", "x250"} <= set(names)
    scores, predicted = model.factor_scores(data), model.predict(data)
    for g, ax in enumerate(plot.factor_scores(model, data, (1, 0))):
        np.testing.assert_allclose(ax.collections[0].get_offsets(), scores[predicted == g, ::-1])
    for wrong in ((0, 2), (1, 1), 1):
        with pytest.raises(ValueError, match="two different ones of 0 to 1"):
            plot.factor_scores(model, data, wrong)
    with pytest.raises(ValueError, match="needs a covariance_type with factors"):
        plot.factor_scores(MODEL, X)


@pytest.mark.parametrize(
    "model", [GHClassifier("gaussian", noise=True), GHClustering(2, 4, "gaussian", noise=True)]
)
def test_the_noise_of_classes_and_of_merged_clusters_is_drawn_apart(model):
    data = np.r_[np.random.default_rng(0).uniform(-20, 30, (40, 3)), X[40:]]
    model.fit(data, LABELS)
    for ax in (plot.clusters(model, data, columns=[0, 1]), plot.histogram(model, data, 0)):
        names = [text.get_text().split()[0] for text in ax.get_legend().get_texts()]
        assert names.count("noise") == 1
    rows = [label.get_text().split()[0] for label in heatmap(model, data).get_yticklabels()]
    assert rows == ["0", "1", "noise"]
    shades = plot.uncertainty(model, data).collections[0].get_array()
    in_groups = model.predict_proba(data)[model.predict(data) != -1]
    np.testing.assert_allclose(shades, np.sort(1 - in_groups.max(axis=1)))
    assert np.isfinite(plot.qq(model, data, 0).lines[0].get_xdata()).all()
