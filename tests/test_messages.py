"""Ordinary mistakes get an answer that says what to do."""

import warnings

import numpy as np
import pytest

from ghfamily import GHClustering, GHMixture, plot
from ghfamily.exceptions import DataWarning
from ghfamily.mixing import Gamma
from tests.helpers import groups

X = groups(60)[0]


@pytest.mark.parametrize(
    ("family", "advice"),
    [
        ("skewt", "Did you mean 'skew-t'"),
        ("VG*", "Did you mean 'vg'"),
        ("student", "Did you mean 't'"),
        ("normal", "Did you mean 'gaussian' or "),
        ("weibull", "register_family"),
        (Gamma, r"pass an instance, such as Gamma\(\)"),
    ],
)
def test_a_wrong_family(family, advice):
    with pytest.raises(ValueError, match=advice):
        GHMixture(1, family).fit(X)


def test_several_numbers_of_components():
    with pytest.raises(ValueError, match="compare ranks several"):
        GHMixture(range(1, 4)).fit(X)


def test_one_axis_is_refused_without_printing_the_values():
    with pytest.raises(ValueError, match=r"shape \(60,\).*reshape\(-1, 1\)") as caught:
        GHMixture().fit(X[:, 0])
    assert len(str(caught.value)) < 200


def test_a_model_in_place_of_its_selection():
    with pytest.raises(TypeError, match="selection_"):
        plot.criteria(GHMixture().fit(X))


def test_a_summary_is_not_headed_by_starting_values():
    assert GHMixture(1, Gamma(2.5)).fit(X).summary().startswith("Gamma mixture:")


def test_components_of_a_row_or_two_are_reported():
    rows = np.random.default_rng(0).normal(size=(25, 2))
    with pytest.warns(DataWarning, match="use fewer components") as caught:
        model = GHMixture(10, "gaussian").fit(rows)
    assert str(caught[0].message).startswith(f"{(25 * model.weights_ < 2.5).sum()} of the 10")
    with warnings.catch_warnings(action="error"):
        GHClustering(2, n_components=10, random_state=0).fit(rows)
