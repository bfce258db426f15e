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
    "restarts": (problems.empty_at_the_start, 31, "ari", 0.9),
    "bisection of factors": (problems.unknown_factors, 26, "held_out", -81.8),
    "variational charge for ties": (problems.variational_rounded, 1, "ari", 0.9),
    "skewness": (problems.few_rows, 0, "held_out", -23.1),
    "skewness of small components": (problems.few_rows, 7, "held_out", -24.9),
    "cap on the volumes' prior": (problems.unequal_volumes, 22, "held_out", -619.3),
    "shapes": (problems.few_rows, 0, "ari", 0.9),
    "correlations": (problems.few_rows, 24, "ari", 0.7),
    "harmonic mean": (problems.dominant_direction, 0, "held_out", -13.924),
    "clear differences": (problems.tight_class, 14, "ari", 0.9),
    "outlying eigenvalues": (problems.tight_class, 2, "held_out", -28.23),
    "least shrinkage": (problems.few_rows, 6, "held_out", -19.58),
    "discounted copies": (problems.copied_rows, 30, "ari", 0.9),
    "one matrix": (problems.one_small_group, 0, "held_out", -35),
    "levels": (problems.rare_levels, 0, "held_out", -20),
    "shifts between levels": (problems.many_levels, 1, "held_out", -4),
    "error of slopes": (problems.many_slopes, 0, "held_out", -3),
    "spikes": (problems.skewed_peak, 27, "held_out", -1.4),
    "repeated rows": (problems.repeated_row, 20, "ari", 0.8),
    "rounding": (problems.rounded, 24, "ari", 0.4),
    "rows of factors and slopes": (problems.more_columns_than_rows, 19, "held_out", -286.1),
    "floor on ties": (problems.rounded, 27, "ari", 0.9),
    "nearly constant columns": (problems.blank_pixels, 42, "ari", 0.9),
}

# The same where a gain depends on the path of a search: several seeds, and the least mean gain.
BETTER_ON_AVERAGE = {
    "arcsinh k-means": (problems.long_tails, (2, 11, 38), "objective", 0.03),
    "whitened k-means and random centres": (
        problems.dominant_direction,
        (21, 28, 31),
        "objective",
        0.05,
    ),
    "pilots' iterations": (problems.long_tails, (13, 26, 38), "objective", 0.02),
    "race of pilots": (problems.dominant_direction, (14, 17, 69), "objective", 0.03),
    "shrunken starts": (problems.few_rows, (9, 11, 19), "objective", 0.07),
    "start from the classes": (problems.few_labels, (23, 40, 49), "ari", 0.06),
    "moves": (problems.lattice, (2, 3, 4), "objective", 0.04),
    "later rounds": (problems.lattice, (5, 6, 7), "objective", 0.05),
    "runners-up": (problems.too_many_components, (104, 136, 176), "sound", 0.2),
    "nearly constant columns in scores": (problems.rare_strokes, (4, 5, 10), "ari", 0.2),
    "local resolution": (problems.inflated_zeros, (3, 32), "sound", 0.2),
    "confirming step": (problems.tumours, (6, 11), "objective", 0.0003),
    "plateaus": (problems.tumours, (0, 2, 7), "objective", 0.0008),
    "variational searches": (problems.variational_few_rows, (3, 4, 6), "objective", 0.07),
    "volumes": (problems.too_many_components, (4, 8, 18), "ari", 0.06),
    "standard error of factors": (problems.few_factors, (7, 12, 18), "held_out", 0.03),
    "observed pairs": (problems.half_missing, (0, 1, 2), "held_out", 1),
    "tempering": (problems.censored_groups, (19, 33, 34, 50, 55), "sound", 0.2),
    "noise of a start": (problems.one_factor_in_few_columns, (7, 20, 22), "objective", 0.02),
    "picked rows": (problems.many_slopes, (1, 5, 8), "held_out", 0.3),
    "tied shifts": (problems.batches, (2, 6, 9), "ari", 0.3),
    "partitions without shifts": (problems.batches, (0, 1, 9), "ari", 0.3),
    "partitions by one type": (problems.groups_in_one_type, (0, 1, 2), "ari", 0.1),
    "scores above noise": (problems.faint_groups, (0, 2, 4), "ari", 0.2),
}

# For each switch: a problem, and seeds on which it saves at least a tenth of the E-steps.
CHEAPER = {
    "distinct pilots": (problems.overlapping_groups, (1, 2, 9)),
    "gap of pilots": (problems.long_tails, (0, 1, 5)),
    "giving up": (problems.many_groups, (1, 2, 4)),
    "fixed laws of small components": (problems.too_many_components, (4, 16, 22)),
    "typical Y from the rows": (problems.spectra, (0, 2)),
    "surplus component": (problems.unknown_number, (0,)),
    "Anderson": (problems.sharp_peak, (0, 1)),
    "shared moves": (problems.shared_shifts, (0, 1)),
    "expansion": (problems.sharp_peak, (0, 1)),
}


@cache
def scores(problem, seed, *switches):
    case = problem(seed)
    with switched_off(*switches):
        model = problems.fit(case)
    return problems.score(case, model)._asdict()


def count_e_steps(problem, seed, *switches):
    counting = mock.patch.object(Problem, "trial", autospec=True, side_effect=Problem.trial)
    with switched_off(*switches), counting as trial:
        problems.fit(problem(seed))
    return trial.call_count


@pytest.mark.parametrize("switch", BETTER)
def test_a_mechanism_makes_a_fit_better(switch):
    problem, seed, score, least = BETTER[switch]
    assert scores(problem, seed)[score] > least
    assert scores(problem, seed, switch)[score] < least


@pytest.mark.parametrize("switch", BETTER_ON_AVERAGE)
def test_a_mechanism_makes_several_fits_better_on_average(switch):
    problem, seeds, score, least = BETTER_ON_AVERAGE[switch]
    gains = [scores(problem, s)[score] - scores(problem, s, switch)[score] for s in seeds]
    assert np.mean(gains) > least


@pytest.mark.parametrize("switch", CHEAPER)
def test_a_mechanism_saves_e_steps(switch):
    problem, seeds = CHEAPER[switch]
    with_it = sum(count_e_steps(problem, seed) for seed in seeds)
    assert with_it < 0.9 * sum(count_e_steps(problem, seed, switch) for seed in seeds)


def test_the_least_noise_bounds_what_a_copied_column_adds_to_the_objective():
    assert scores(problems.copied_column, 0)["objective"] < -18
    assert scores(problems.copied_column, 0, "least noise")["objective"] > -18


def test_the_default_fit_of_the_tumours_crosses_their_plateau():
    X = load_breast_cancer().data[:, [23, 6]]
    assert GHMixture(2).fit(X).history_[-1] > -3220.6


def test_the_trimmed_refit_frees_rows_that_have_shaped_the_wrong_component():
    X, cultivar = load_wine(return_X_y=True)
    rows = np.random.default_rng(7).permutation(len(X))[:150]
    best = GHMixture(3, init=cultivar[rows]).fit(X[rows]).history_[-1]
    assert GHMixture(3).fit(X[rows]).history_[-1] > best - 0.1
    with switched_off("trimmed refit"):
        assert GHMixture(3).fit(X[rows]).history_[-1] < best - 1


def test_cutting_one_group_along_a_common_factor_does_not_raise_the_evidence():
    X = problems.correlated_assets(1).X[:1250]
    halves = (X.mean(axis=1) > 0).astype(int)

    def gain():
        return GHMixture(2, init=halves).fit(X).evidence_ - GHMixture(1).fit(X).evidence_

    assert gain() < 0
    with switched_off("residual variances"):
        assert gain() > 100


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
    tested_singly = {"least noise", "trimmed refit", "refinement", "wider tolerance"}
    tested_singly |= {"residual variances"}
    assert {*BETTER, *BETTER_ON_AVERAGE, *CHEAPER, *tested_singly} == set(SWITCHES)
