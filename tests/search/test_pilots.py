import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from ghfamily import GHMixture
from ghfamily.em.driver import Run
from ghfamily.em.stack import StackedProblem
from ghfamily.em.starts import start_from
from ghfamily.mixing import InverseGamma
from ghfamily.search.cuts import find_cuts
from ghfamily.search.pilots import likeness
from tests.helpers import groups, problem_of, with_holes

LAW = InverseGamma(df=10, fixed=True)


def advanced(model, X, count):
    """`count` random partitions after four iterations: in one stack, and each alone."""
    problem = StackedProblem.of(problem_of(model, X), LAW, 0.0, 0.3)
    shares = np.eye(3)[np.random.default_rng(0).integers(3, size=(len(X), count))]
    starts = [shares.reshape(len(X), -1), *shares.swapaxes(0, 1)]
    runs = [Run(problem, problem.begin(start_from(problem, start))) for start in starts]
    return [run.advance(4).state for run in runs]


@pytest.mark.parametrize("n", [90, 700])
@pytest.mark.parametrize(
    ("structure", "holes", "noise"),
    [
        ("full", 0, False),
        ("full", 0.1, True),
        ("diag", 0, True),
        ("VEV", 0, False),
        ("EEI", 0.1, False),
    ],
)
def test_a_stack_advances_each_mixture_as_it_would_alone(n, structure, holes, noise):
    X = with_holes(groups(n, 3, 3)[0], holes)
    X = X[~np.isnan(X).all(axis=1)]
    stack, *alone = advanced(GHMixture(3, covariance_type=structure, noise=noise), X, 4)
    for place, own in enumerate(alone):
        mixture = stack.parameters.mixture(place)
        assert mixture.locations == pytest.approx(own.parameters.locations, abs=1e-4)
        assert mixture.scales.matrices == pytest.approx(own.parameters.scales.matrices, abs=1e-4)
        assert stack.statistics.log_likelihoods[place] == pytest.approx(own.objective, abs=1e-2)


@pytest.mark.parametrize("far", [0, 1e9], ids=["in the table", "beyond it"])
def test_a_stack_has_the_likelihoods_of_scipys_t(far):
    X = groups(700, 3, 3)[0]
    X[0] += [far, 0, 0]
    stack = advanced(GHMixture(3, screen=False), X, 2)[0]
    for place, log_likelihood in enumerate(stack.statistics.log_likelihoods):
        m = stack.parameters.mixture(place)
        terms = []
        for weight, mean, scale in zip(m.weights, m.locations, m.scales.matrices, strict=True):
            sd = np.sqrt(scale.diagonal())
            t = stats.multivariate_t(shape=scale / np.outer(sd, sd), df=10)
            terms.append(np.log(weight / sd.prod()) + t.logpdf((X - mean) / sd))
        assert log_likelihood == pytest.approx(logsumexp(terms, axis=0).sum(), rel=1e-7)


def test_likeness_ignores_names_and_sees_a_small_cluster():
    labels = np.repeat([0, 1, 2], [48, 48, 4])
    halved = np.r_[labels[:98], 1, 1]
    alike = likeness(labels, [(labels + 1) % 3, halved], np.ones(100), 3)
    assert alike == pytest.approx([1, 2 / np.sqrt(4 * 2)])


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_the_best_cut_parts_two_groups_and_not_one_long_one(share):
    rng = np.random.default_rng(0)
    truth = rng.random(600) < share
    X = rng.normal(size=(1200, 4))
    X[:600] += np.outer(truth, [4, -4, 4, -4])
    X[600:, 0] *= 10
    cut = find_cuts(X, np.ones(1200), np.repeat([0, 1], 600))[0]
    assert cut.cluster == 0
    assert abs((cut.is_beyond(X[:600]) == truth).mean() - 0.5) > 0.48


def test_no_cut_parts_equal_rows():
    assert find_cuts(np.zeros((20, 2)), np.ones(20), np.zeros(20, int)) == []


def test_a_cut_of_very_many_columns_is_across_the_first_principal_axis():
    rng = np.random.default_rng(0)
    truth, weights = rng.random(300) < 0.4, rng.integers(1, 4, 300)
    X = rng.normal(size=(300, 700)) + np.outer(truth, rng.normal(size=700))
    (cut,) = find_cuts(X, 1.0 * weights, np.zeros(300, int))
    rows = X.repeat(weights, axis=0)
    axis = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[2][0]
    assert abs(cut.direction @ axis) == pytest.approx(1, abs=1e-12)
    assert (cut.is_beyond(X) == truth).mean() in (0, 1)
