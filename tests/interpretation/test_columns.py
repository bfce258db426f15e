"""The importance of columns, and their selection."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHMixture, column_importance, select_columns
from tests.interpretation.cases import CASES, PLAIN, Z, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")


def information(distance):
    """What a unit normal says of two equal groups whose means are so far apart."""

    def integrand(x):
        return stats.norm.pdf(x, distance / 2) * special.log_expit(distance * x)

    return np.log(2) + integrate.quad(integrand, -12, 15)[0]


def test_the_shares_are_those_of_the_mutual_information():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 3)) + np.outer(rng.integers(2, size=10_000), [3, 1.5, 0])
    importance = column_importance(GHMixture(2, "gaussian", covariance_type="diag").fit(X), X)
    alone = np.array([information(3), information(1.5), 0]) / information(np.hypot(3, 1.5))
    np.testing.assert_allclose(importance.alone, alone, atol=0.025)
    np.testing.assert_allclose(importance.lost, [1 - alone[1], 1 - alone[0], 0], atol=0.025)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_copies_share_their_importance(noise):
    X = PLAIN[["a", "idle"]]
    single = column_importance(GHMixture(2).fit(X), X)
    X = X.assign(copy=X["a"] + noise * np.random.default_rng(0).normal(size=len(X)))
    np.testing.assert_allclose(single, [1, 0], atol=0.02)
    np.testing.assert_allclose(column_importance(GHMixture(2).fit(X), X), [0.5, 0, 0.5], atol=0.02)


@pytest.mark.parametrize("case", CASES)
def test_every_model_ranks_its_columns(case):
    model, X, arguments = fitted(case)
    importance = column_importance(model, X, **arguments)
    assert importance.max() > 0.1 and importance.min() >= 0
    if "idle" in importance.columns:
        assert importance.argmax() == 0 and importance[2] < 0.03
    assert pickle.loads(pickle.dumps(importance)).to_frame().equals(importance.to_frame())
    assert importance.columns[importance.argmax()] in importance._repr_html_()


def test_one_group_has_no_important_column():
    assert not column_importance(GHMixture(1).fit(PLAIN), PLAIN).any()


def test_selection_restores_groups_that_irrelevant_columns_blur():
    rng = np.random.default_rng(1)
    z = rng.integers(3, size=200)
    X = np.c_[rng.lognormal(0, 1, (200, 10)), 5 * np.eye(3, 2)[z] + rng.normal(size=(200, 2))]
    model = GHMixture(3).fit(X)
    selection = select_columns(model, X)
    assert selection.columns == [10, 11]
    assert ((selection.gains > 0) == selection.support).all()
    assert adjusted_rand_score(z, selection.model.predict(X[:, 10:])) > 0.92
    assert adjusted_rand_score(z, model.predict(X)) < 0.7


@pytest.mark.parametrize("case", ["mixed", "censored", "Bayesian", "classifier"])
def test_other_models_drop_the_idle_column(case):
    model, X, arguments = fitted(case)
    selection = select_columns(model, X, **arguments)
    assert "a" in selection.columns and "idle" not in selection.columns
    assert type(selection.model) is type(model)
    assert adjusted_rand_score(Z, selection.model.predict(X[selection.columns])) > 0.95
    assert selection.to_frame()["selected"].sum() == len(selection.columns)


def test_selection_keeps_the_columns_of_groups_that_overlap():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 3)) + np.outer(rng.integers(2, size=1500), [0, 2, 1.5])
    assert select_columns(GHMixture(2, "gaussian").fit(X), X).columns == [1, 2]


def test_selection_says_when_there_are_no_groups():
    X = np.random.default_rng(0).normal(size=(200, 3))
    assert "one group describes the rows better" in str(select_columns(GHMixture(2).fit(X), X))
