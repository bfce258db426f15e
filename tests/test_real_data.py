"""Public data sets that the project does not ship. Each test skips where its file is absent."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHMixture, GHRegressor
from ghfamily.exceptions import DataWarning
from tests.helpers import NINE


@pytest.mark.parametrize(
    ("name", "G", "family", "expected"),
    [
        ("smi_returns", 1, "vg", 33735.47),
        ("smi_returns", 1, "sal", 33695.84),
        ("smi_returns", 1, "t", 33803.71),
        ("yeast", 2, "vg", 2178.77),
    ],
)
def test_plain_fits_reach_what_r_reaches(real_data, name, G, family, expected):
    model = GHMixture(G, family, regularization=None, tol=1e-10, random_state=0).fit(
        real_data(name)[0]
    )
    assert model.log_likelihood_ == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("name", "G", "least"),
    [("crabs", 4, 0.75), ("yeast", 2, 0.8), ("ais", 2, 0.88), ("wine", 3, 0.94)],
)
def test_the_default_fit_finds_the_known_groups(real_data, name, G, least):
    X, labels = real_data(name)
    # One fit stands for all seeds, since the default search uses none.
    assert adjusted_rand_score(labels, GHMixture(G).fit_predict(X)) >= least


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", NINE)
@pytest.mark.parametrize(("name", "G"), [("wine", 3), ("bankruptcy", 2), ("ais", 2)])
def test_no_family_ends_on_a_spike(real_data, name, G, family):
    X, _ = real_data(name)
    model = GHMixture(G, family, random_state=0).fit(X)
    top = np.sort(model.score_samples(X))[::-1]
    assert model.converged_ and top[0] - top[5] < 2 + X.shape[1]


@pytest.mark.parametrize("family", ["vg", "gh", "sal"])
def test_holidays_are_reported_and_not_exploited(real_data, family):
    with pytest.warns(DataWarning, match="tied"):
        model = GHMixture(1, family).fit(real_data("eustock_returns")[0])
    assert model.log_likelihood_ < 26380  # the t, which has no peak to win by, reaches 26371


@pytest.mark.parametrize(
    ("name", "expected"), [("ethanol", 122.038), ("tone", 141.198), ("co2", -66.940)]
)
def test_plain_regressions_reach_what_mixtools_reaches(real_data, name, expected):
    table = np.asarray(real_data(f"regression/{name}")[0])
    model = GHRegressor(2, "gaussian", regularization=None).fit(table[:, :1], table[:, 1])
    assert model.log_likelihood_ > expected - 0.001


def test_the_narrow_optimum_of_tone_is_reached_from_its_rows(real_data):
    x, y = real_data("regression/tone")[0].T
    model = GHRegressor(2, "gaussian", regularization=None, init=(abs(y - x) < 0.01).astype(int))
    assert model.fit(x[:, None], y).log_likelihood_ == pytest.approx(145.417, abs=0.001)
