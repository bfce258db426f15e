"""For each mechanism, a simulated input is fitted well with it and badly without it.

The inputs were picked for showing a clear difference. How much a mechanism gains on average is
measured by benchmarks/ablation.py.
"""

from functools import cache
from unittest import mock

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_wine

from benchmarks import problems
from benchmarks.switches import SWITCHES, switched_off
from ghfamily import GHMixture
from ghfamily.em.problem import Problem
from ghfamily.search import settings

# For each switch: a problem, its seed, a score, and a value that it passes only with the mechanism.
BETTER = {
    "arcsinh k-means": (problems.long_tails, 2, "ari", 0.57),
    "whitened k-means and random centres": (problems.dominant_direction, 4, "objective", -6.5),
    "pilots' iterations": (problems.dominant_direction, 22, "ari", 0.4),
    "race of pilots": (problems.long_tails, 14, "objective", -14.8),
    "start from the classes": (problems.few_labels, 49, "ari", 0.8),
    "shrunken starts": (problems.long_tails, 30, "objective", -4.533),
    "moves": (problems.populations, 21, "ari", 0.92),
    "later rounds": (problems.populations, 21, "ari", 0.92),
    "restarts": (problems.empty_at_the_start, 31, "ari", 0.9),
    "runners-up": (problems.too_many_components, 56, "sound", 0.5),
    "standard error of factors": (problems.few_factors, 5, "held_out", -19.3),
    "scores above noise": (problems.faint_groups, 17, "ari", 0.7),
    "nearly constant columns in scores": (problems.rare_strokes, 2, "ari", 0.9),
    "bisection of factors": (problems.unknown_factors, 26, "held_out", -81.8),
    "variational searches": (problems.variational_few_rows, 23, "objective", -13.26),
    "variational charge for ties": (problems.variational_rounded, 1, "ari", 0.9),
    "skewness": (problems.few_rows, 0, "held_out", -23.1),
    "skewness of small components": (problems.few_rows, 7, "held_out", -24.9),
    "volumes": (problems.too_many_components, 118, "ari", 0.65),
    "cap on the volumes' prior": (problems.unequal_volumes, 22, "held_out", -619.3),
    "shapes": (problems.few_rows, 0, "ari", 0.9),
    "correlations": (problems.few_rows, 24, "ari", 0.7),
    "harmonic mean": (problems.dominant_direction, 0, "held_out", -13.924),
    "clear differences": (problems.tight_class, 14, "ari", 0.9),
    "outlying eigenvalues": (problems.tight_class, 2, "held_out", -28.23),
    "least shrinkage": (problems.few_rows, 6, "held_out", -19.58),
    "discounted copies": (problems.copied_rows, 30, "ari", 0.9),
    "spikes": (problems.skewed_peak, 27, "held_out", -1.4),
    "repeated rows": (problems.repeated_row, 20, "ari", 0.8),
    "rounding": (problems.rounded, 24, "ari", 0.4),
    "rows of factors and slopes": (problems.more_columns_than_rows, 19, "held_out", -286.1),
    "floor on ties": (problems.rounded, 27, "ari", 0.9),
    "local resolution": (problems.inflated_zeros, 26, "sound", 0.5),
    "nearly constant columns": (problems.blank_pixels, 42, "ari", 0.9),
    "confirming step": (problems.tumours, 5, "objective", -5.66),
    "short steps only": (problems.tumours, 0, "objective", -5.66),
    "plateaus": (problems.tumours, 4, "objective", -5.66),
}

# For each switch: a problem, its seed, and a number of E-steps that is enough only with it.
CHEAPER = {
    "distinct pilots": (problems.overlapping_groups, 5, 117),
    "gap of pilots": (problems.long_tails, 1, 50),
    "giving up": (problems.many_groups, 1, 83),
    "surplus component": (problems.unknown_number, 0, 335),
    "fixed laws of small components": (problems.too_many_components, 2, 300),
    "Anderson": (problems.sharp_peak, 0, 16),
    "expansion": (problems.sharp_peak, 0, 15),
}


@cache
def scores(problem, seed, *switches):
    case = problem(seed)
    with switched_off(*switches):
        model = problems.fit(case)
    return problems.score(case, model)._asdict()


def count_e_steps(problem, seed, *switches):
    counting = mock.patch.object(Problem, "evaluate", autospec=True, side_effect=Problem.evaluate)
    with switched_off(*switches), counting as evaluate:
        problems.fit(problem(seed))
    return evaluate.call_count


@pytest.mark.parametrize("switch", BETTER)
def test_a_mechanism_makes_a_fit_better(switch):
    problem, seed, score, least = BETTER[switch]
    assert scores(problem, seed)[score] > least
    assert scores(problem, seed, switch)[score] < least


@pytest.mark.parametrize("switch", CHEAPER)
def test_a_mechanism_saves_e_steps(switch):
    problem, seed, most = CHEAPER[switch]
    assert count_e_steps(problem, seed) < most
    assert count_e_steps(problem, seed, switch) > most


def test_the_least_noise_bounds_what_a_copied_column_adds_to_the_objective():
    assert scores(problems.copied_column, 0)["objective"] < -18
    assert scores(problems.copied_column, 0, "least noise")["objective"] > -18


def test_the_default_fit_of_the_tumours_crosses_their_plateau():
    X = load_breast_cancer().data[:, [23, 6]]
    assert GHMixture(2).fit(X).history_[-1] > -3220.6


def test_the_trimmed_refit_frees_rows_that_have_shaped_the_wrong_component():
    X, cultivar = load_wine(return_X_y=True)
    rows = np.random.default_rng(9).permutation(len(X))[:150]
    best = GHMixture(3, init=cultivar[rows]).fit(X[rows]).history_[-1]
    assert GHMixture(3).fit(X[rows]).history_[-1] > best - 0.1
    with switched_off("trimmed refit"):
        assert GHMixture(3).fit(X[rows]).history_[-1] < best - 1


def test_refinement_saves_passes_over_all_rows(monkeypatch):
    monkeypatch.setattr(settings, "REFINEMENT_ROWS", 20_000)
    X = problems.variance_gamma_groups(np.random.default_rng(2), 100_000, np.ones(4), 4, 3)[0]
    passes = GHMixture(4).fit(X).n_iter_
    with switched_off("refinement"):
        assert GHMixture(4).fit(X).n_iter_ > 1.2 * passes


def test_a_wider_tolerance_lets_costly_matrices_converge():
    case = problems.costly_matrices(0)
    model = problems.fit(case)
    assert model.converged_
    case.estimator.set_params(max_iter=model.n_iter_ + 1)
    with switched_off("wider tolerance"):
        assert not problems.fit(case).converged_


def test_every_mechanism_has_a_test():
    tested_singly = {
        "least noise",
        "moving location",
        "trimmed refit",
        "refinement",
        "wider tolerance",
    }
    assert {*BETTER, *CHEAPER, *tested_singly} == set(SWITCHES)
