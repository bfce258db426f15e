from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.spatial.transform import Rotation

from ghfamily import GHMixture
from ghfamily.covariance import STRUCTURES
from tests.helpers import DATA, FAMILIES, groups, with_holes

ROWS = pd.read_csv(DATA / "mclust_rows.csv")
GROUP = ROWS.pop("group")
MCLUST = pd.read_csv(DATA / "mclust_fits.csv", index_col="model")
SHAPES = {
    "vg": 1,
    "gh": 2,
    "skew-t": 1,
    "nig": 1,
    "hyperbolic": 1,
    "t": 1,
    "slash": 1,
    "contaminated": 2,
}


@cache
def plain_gaussian(name):
    options = {"regularization": None, "tol": 1e-13, "accelerate": False, "max_iter": 5000}
    return GHMixture(3, "gaussian", covariance_type=name, init=GROUP, **options).fit(ROWS)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_gaussian_family_against_mclust(name):
    model = plain_gaussian(name)
    assert model.n_parameters_ == MCLUST.n_parameters[name]
    gain = model.log_likelihood_ - MCLUST.log_likelihood[name]
    # mclust's VVE stops at axes that a small turn improves; the next test checks ours.
    assert 0 < gain < 2.5 if name == "VVE" else abs(gain) < 1e-5


def test_common_axes_against_a_general_optimizer():
    rng = np.random.default_rng(0)
    counts = np.array([30.0, 12.0, 20.0])
    scatter = np.array([n * np.cov((rng.normal(size=(int(n), 3)) * [3, 1, 0.4]).T) for n in counts])

    def criterion(angles):
        axes = Rotation.from_rotvec(angles).as_matrix()
        return counts @ np.log(
            (axes.T @ scatter @ axes).diagonal(axis1=1, axis2=2) / counts[:, None]
        ).sum(axis=1)

    found = counts @ np.linalg.slogdet(STRUCTURES["VVE"].solve(scatter, counts, None).matrices)[1]
    assert found == pytest.approx(optimize.minimize(criterion, np.zeros(3)).fun, abs=1e-6)


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_obeys_every_structure(family, name):
    X, labels = groups(90, 3, 3, gap=4)
    symmetric = name.endswith("I")
    X = with_holes(X, 0.05) if name.startswith("V") else X
    options = {"covariance_type": name, "symmetric": symmetric, "max_iter": 6, "tol": 0}
    model = GHMixture(3, family, init=labels, **options).fit(X)
    assert model.history_[-1] > model.history_[0] - 1e-6
    skewed = not symmetric and family not in ("t", "laplace", "gaussian")
    assert model.skewness_.any() == skewed
    assert model.n_parameters_ == MCLUST.n_parameters[name] + 3 * (
        3 * skewed + SHAPES.get(family, 0)
    )

    scales, eigenvalues = model.scales_, np.linalg.eigvalsh(model.scales_)
    volumes = eigenvalues.prod(axis=1, keepdims=True) ** (1 / 3)
    assert np.allclose(volumes, volumes[0], atol=0) == (name[0] == "E")
    assert np.allclose(eigenvalues / volumes, eigenvalues[0] / volumes[0]) == (name[1] != "V")
    assert np.allclose(eigenvalues, volumes, atol=0) == (name[1] == "I")
    assert np.allclose(scales, scales * np.eye(3), atol=0) == (name[2] == "I")
    units = scales / volumes[:, :, None]
    assert np.allclose(units[0] @ units, units @ units[0]) == (name[2] != "V")


@pytest.mark.parametrize(
    ("alias", "name"), [("full", "VVV"), ("tied", "EEE"), ("diag", "VVI"), ("spherical", "VII")]
)
def test_scikit_learn_names(alias, name):
    assert plain_gaussian(alias).log_likelihood_ == plain_gaussian(name).log_likelihood_
