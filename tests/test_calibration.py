"""A small seeded slice of the calibration study, whose whole is benchmarks/study.py."""

from itertools import combinations, product

import pandas as pd
import pytest

from benchmarks.study_designs import APART_FEATURES, FACTORS, covering, is_possible
from benchmarks.study_measures import measure

OFF = dict.fromkeys(["gating", "missing", "weights", "labels", "noise", *APART_FEATURES], False)
PLAIN = {"family": "vg", "structure": "full", "covariates": "none", "size": "usual"} | OFF


def test_the_designs_cover_every_possible_pair_of_settings():
    designs = (dict(zip(FACTORS, values, strict=True)) for values in product(*FACTORS.values()))
    possible = {pair for d in designs if is_possible(d) for pair in combinations(d.items(), 2)}
    assert {pair for d in covering() for pair in combinations(d.items(), 2)} == possible


def test_estimates_memberships_and_the_number_of_groups_across_the_designs():
    designs = [design for design in covering() if design["size"] == "usual"]
    means = pd.DataFrame(measure(d, k, with_inference=False) for k, d in enumerate(designs)).mean()
    assert abs(means["bias"]) < 0.02
    assert abs(means["overconfidence"]) < 0.015
    assert means["G right"] > 0.85
    assert means["covers new rows"] == pytest.approx(0.9, abs=0.02)


def test_intervals_and_tests_on_a_few_samples():
    """The bounds are those that a nominal 90% or 10% passes all but once in some hundreds."""
    samples = pd.DataFrame(measure(PLAIN | {"structure": "diag"}, seed) for seed in range(5))
    assert samples[["covers means", "covers skewness", "covers scales"]].mean(axis=None) > 0.75
    assert samples[["fit rejected", "null rejected", "Vuong wrong"]].to_numpy().sum() <= 4
    assert not samples["warned"].any()
