import threading

import attrs
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHMixture, compare
from ghfamily.em.driver import Run
from ghfamily.em.e_step import EStep
from ghfamily.em.problem import Problem
from ghfamily.em.starts import start_from
from ghfamily.exceptions import FitError
from ghfamily.search.moves import improved
from ghfamily.search.partitions import METHODS
from ghfamily.search.sample import SearchSample
from tests.helpers import LogNormal, groups, problem_of, with_holes


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize("init", ["auto", *METHODS])
def test_every_method_finds_separated_groups(init, holes):
    X, labels = groups(240, 4, 3)
    model = GHMixture(3, init=init, n_init=5, tol=1e-3, random_state=0)
    assert adjusted_rand_score(labels, model.fit_predict(with_holes(X, holes))) > 0.95


def test_labels_and_responsibilities_are_the_same_start():
    X, labels = groups()
    names = np.array(["a", "b"])[labels]
    fits = [GHMixture(2, init=init).fit(X) for init in (labels, names, np.eye(2)[labels])]
    assert len({fit.log_likelihood_ for fit in fits}) == 1
    assert (fits[0].predict(X) == labels).mean() > 0.99


def test_groups_that_a_dominant_direction_hides():
    rng = np.random.default_rng(0)
    labels = np.arange(200) % 2
    X = (
        rng.normal(0, 10, (200, 1))
        + rng.normal(0, 0.3, (200, 4))
        + np.outer(labels, [1, -1, 1, -1])
    )
    assert adjusted_rand_score(labels, GHMixture(2, random_state=0).fit_predict(X)) > 0.95


def test_a_small_cluster_survives_the_subsample():
    X, _ = groups(200_000, 3)
    X[:100] = np.random.default_rng(0).normal([20, -10, 0], 0.5, (100, 3))
    clusters = GHMixture(3, random_state=0).fit_predict(X)
    assert (clusters[:100] == clusters[0]).all()
    assert (clusters == clusters[0]).sum() < 105


def test_starts_differ_under_a_fixed_seed():
    X = np.random.default_rng(0).random((200, 2))
    few, many = (GHMixture(6, "gaussian", init="random", n_init=n, random_state=1) for n in (1, 12))
    assert many.fit(X).history_[-1] > few.fit(X).history_[-1] + 0.01


def test_an_empty_component_is_restarted():
    X, labels = groups(300, 2, 3)
    start = np.eye(3)[labels.clip(max=1)] * (1 - 1e-6) + [0, 0, 1e-6]
    model = GHMixture(3, init=start, random_state=0).fit(X)
    assert model.degeneracy_ is None and adjusted_rand_score(labels, model.predict(X)) > 0.95


@pytest.mark.parametrize("holes", [0, 0.1])
def test_threads_change_no_digit(holes):
    X = with_holes(groups(70_000, 3)[0], holes)
    one, two = (GHMixture(2, n_jobs=j, n_init=2, random_state=0).fit(X) for j in (1, 2))
    assert one.components_ == two.components_
    assert np.array_equal(one.score_samples(X), two.score_samples(X))


def test_the_global_random_state_is_neither_used_nor_changed():
    X, _ = groups()
    before = np.random.get_state()  # noqa: NPY002
    GHMixture(2).fit(X).sample(5)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_when_every_start_fails_one_error_says_why():
    @attrs.frozen
    class Broken(LogNormal):
        def posterior(self, delta, rho, dimension):
            return super().posterior(delta, rho, dimension)._replace(log_evidence=delta * np.nan)

    with pytest.raises(FitError, match="every start failed: the likelihood is not finite"):
        GHMixture(2, Broken(), random_state=0).fit(groups()[0])


def test_an_interrupt_leaves_no_threads_and_the_last_model(monkeypatch):
    X, labels = groups(150_000)
    model = GHMixture(2, init=labels, n_jobs=2, verbose=1, max_iter=2, tol=0).fit(X)
    fitted, threads, original = model.components_, set(threading.enumerate()), EStep.__call__
    calls = iter(range(1000))

    def interrupted(self, block):
        if next(calls) == 7:
            raise KeyboardInterrupt
        return original(self, block)

    monkeypatch.setattr(EStep, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X)
    assert set(threading.enumerate()) <= threads
    assert model.components_ == fitted


@pytest.mark.parametrize("structure", ["full", "tied"])
def test_split_and_merge_frees_a_component_that_is_in_the_wrong_place(structure):
    X, labels = groups(800, 2, 8, gap=12)
    # One cluster too many among the first group's rows, and one too few among the last two.
    wrong = np.where(
        labels == 7, 6, np.where((labels == 0) & (X[:, 0] > np.median(X[::8, 0])), 7, labels)
    )
    problem = problem_of(GHMixture(8, covariance_type=structure), X)
    stuck = Run(problem, problem.begin(start_from(problem, wrong, problem.summary.data))).advance(
        20
    )
    best = improved(SearchSample(problem, np.random.default_rng(0)), stuck, [], 16, 20)
    assert stuck.state.parameters.weights.max() > 0.2
    assert best.state.parameters.weights == pytest.approx([1 / 8] * 8, abs=0.01)


def test_the_default_search_is_the_same_for_every_seed():
    X = np.random.default_rng(0).random((150, 2))
    first, second = (GHMixture(5, "t", random_state=seed).fit(X) for seed in (0, None))
    assert first.components_ == second.components_
    seeded = {GHMixture(5, "t", n_init=2, random_state=s).fit(X).history_[-1] for s in range(3)}
    assert len(seeded) == 3


@pytest.fixture
def family_steps(monkeypatch):
    """The sizes of the mixtures in each E-step that is not a pilot's."""
    sizes, original = [], Problem.trial

    def counted(self, *arguments):
        if type(self) is Problem:
            sizes.append(self.n_components)
        return original(self, *arguments)

    monkeypatch.setattr(Problem, "trial", counted)
    return sizes


def test_clearly_separate_groups_cost_one_run(family_steps):
    model = GHMixture(3).fit(groups(240, 4, 3)[0])
    assert len(family_steps) == model.n_iter_ + 3  # its start, and the trimmed refit's two


def test_a_surplus_component_costs_one_run(family_steps):
    rows = compare(groups(300, 4, 2)[0], "t", range(1, 4), criterion="bic").rows
    assert rows[0].n_components == 2
    (surplus,) = (row.model for row in rows if row.n_components == 3)
    assert family_steps.count(3) == surplus.n_iter_ + 1 < 100


@pytest.mark.parametrize("seed", range(3))
def test_groups_behind_factors_that_have_most_of_the_variance(seed):
    rng, truth = np.random.default_rng(seed + 10), np.arange(300) % 3
    X = 4 * rng.normal(size=(300, 3)) @ rng.normal(size=(3, 40)) + rng.normal(size=(300, 40))
    X += 1.05 * rng.normal(size=(3, 40))[truth]
    clusters = GHMixture(3, covariance_type="factor", n_factors=3).fit_predict(X)
    assert adjusted_rand_score(truth, clusters) > 0.95


def test_costly_matrices_that_the_priors_fill_stop_early_with_the_right_clusters():
    X, labels = np.random.default_rng(0).normal(size=(12, 380)), np.arange(12) % 2
    model = GHMixture(2).fit(X + 2 * labels[:, None])
    assert model.converged_ and model.n_iter_ < 10
    assert adjusted_rand_score(labels, model.predict(X + 2 * labels[:, None])) == 1


def test_a_special_case_in_a_comparison_cannot_make_a_fit_worse():
    # VG*'s own run crosses a plateau here, on which the Gaussian's start overtakes it.
    X = load_breast_cancer().data[:, [23, 6]]
    rows = compare(X, ["vg", "gaussian"], 2).rows
    (together,) = (row.model for row in rows if row.family == "vg")
    assert together.history_[-1] >= GHMixture(2).fit(X).history_[-1] - 1e-6


JUST_BELOW = pytest.mark.xfail(reason="it ends at a local maximum 0.4 to 0.6 lower", strict=True)


@pytest.mark.parametrize(
    "seed", [3, 7, 17, 18, 28, *(pytest.param(seed, marks=JUST_BELOW) for seed in (9, 11))]
)
def test_rows_do_not_stay_in_a_component_only_because_they_have_shaped_it(seed):
    X, cultivar = load_wine(return_X_y=True)
    rows = np.random.default_rng(seed).permutation(len(X))[:150]
    best = GHMixture(3, init=cultivar[rows]).fit(X[rows]).history_[-1]
    assert GHMixture(3).fit(X[rows]).history_[-1] > best - 0.1
