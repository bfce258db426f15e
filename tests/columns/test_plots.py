"""Pictures of a model with several types of columns."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ghfamily import GHMixture, plot
from tests.columns.tables import DISCRETE, TYPES, patients

FRAME = patients(600, missing=0.03)[0].replace("east", "$e^$")


@pytest.fixture(scope="module")
def model():
    yield GHMixture(2, "gaussian", column_types=TYPES).fit(FRAME)
    plt.close("all")


def test_clusters_show_the_continuous_columns(model):
    axes = plot.clusters(model, FRAME)
    assert [ax.get_xlabel() for ax in axes[-1]] == ["age", "log(income)", "spend, if not 0"]
    ax = plot.clusters(model, FRAME, ["age", 3])
    drawn = np.concatenate([dots.get_offsets() for dots in ax.collections[::2]])
    assert np.ma.masked_invalid(drawn)[:, 1].max() == pytest.approx(np.log(FRAME["income"].max()))
    with pytest.raises(ValueError, match="'sex' has the type \"categorical\"; histogram and"):
        plot.uncertainty(model, FRAME, ["age", "sex"])


def test_the_bars_of_a_category_add_up_to_its_observed_shares(model):
    ax = plot.histogram(model, FRAME, "site")
    ax.figure.canvas.draw()  # a level is no formula
    observed, *fitted = np.reshape([bar.get_height() for bar in ax.patches], (3, 3))
    np.testing.assert_allclose(observed, FRAME["site"].value_counts(normalize=True).sort_index())
    np.testing.assert_allclose(sum(fitted), observed, atol=0.005)


def test_a_count_and_the_values_beside_zeros_get_their_own_densities(model):
    assert plot.histogram(model, FRAME, "visits").lines[-1].get_ydata().sum() == pytest.approx(
        1, 0.01
    )
    x, density = plot.histogram(model, FRAME, "spend").lines[-1].get_data()
    nonzero = FRAME["spend"][FRAME["spend"] > 0]
    assert np.average(x, weights=density) == pytest.approx(nonzero.mean(), abs=0.05)
    fitted, observed = plot.qq(model, FRAME, "spend").lines[0].get_data()
    assert np.median(fitted - observed) == pytest.approx(0, abs=0.1)


def test_the_heat_map_is_in_the_users_units(model):
    ax, rows = (
        plot.heatmap(model, FRAME, ["sex", "income", "spend"]),
        FRAME[model.predict(FRAME) == 0],
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == ["sex: male", "income", "spend"]
    expected = [np.mean(rows["sex"].dropna() == "male"), rows["income"].median(), 0]
    assert [float(text.get_text()) for text in ax.texts[:3]] == pytest.approx(expected, rel=0.04)


def test_a_latent_class_model_is_drawn_as_a_heat_map():
    model = GHMixture(2, column_types={"visits": "count"}).fit(FRAME[DISCRETE])
    assert plot.clusters(model, FRAME[DISCRETE]).images[0].get_array().shape == (2, 5)
