import numpy as np
import pytest

from ghfamily import GHMixture, stability
from tests.interpretation.cases import CASES, PLAIN, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
ROUND = np.random.default_rng(0).normal(size=(300, 2))


@pytest.mark.parametrize("case", CASES)
def test_separate_groups_are_stable_under_every_model(case):
    model, X, arguments = fitted(case)
    result = stability(model, X, n_bootstrap=2, **arguments)
    assert result.jaccard.shape == (2,) and result.jaccard.min() > 0.9
    assert result.agreement.shape == (len(X),) and result.agreement.mean() > 0.95
    assert list(result.to_frame()["verdict"]) == ["stable"] * 2


def test_pieces_of_one_group_are_not_even_from_a_given_start():
    thirds = (np.arctan2(*ROUND.T) * 3 / (2 * np.pi) + 1.5).astype(int)
    model = GHMixture(3, "gaussian", covariance_type="EII", init=thirds, max_iter=20, tol=0).fit(
        ROUND
    )
    assert stability(model, ROUND, n_bootstrap=10).jaccard.mean() < 0.75


def test_the_rows_between_groups_are_those_that_move():
    X = ROUND + np.outer(np.arange(300) % 2, [3.5, 0])
    model = GHMixture(2, "gaussian").fit(X)
    agreement, certainty = (
        stability(model, X, n_bootstrap=20).agreement,
        model.predict_proba(X).max(1),
    )
    assert agreement[certainty < 0.7].mean() < 0.9 < 0.99 < agreement[certainty > 0.99].mean()


def test_processes_change_nothing_and_progress_shows(capsys):
    model = GHMixture(3).fit(PLAIN)
    one, two = (stability(model, PLAIN, n_bootstrap=4, n_jobs=k, verbose=1) for k in (1, 2))
    assert np.array_equal(one.replicates, two.replicates)
    assert "4/4" in capsys.readouterr().err
