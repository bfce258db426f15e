"""The suites of the ablation: sets of simulated problems, and the two halves of the real files."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import problems
from common import NO_DENSITY, TUNING
from designs import FEW, MANY, draw
from problems import Case

from ghfamily import GHMixture

# The split was fixed before any result was seen. Nothing is decided on the other labelled files.
DEVELOPMENT = TUNING | {"srbct", "usps358"}
WIDE_COLUMNS = 50  # a file with more is fitted by factors
SMALL_ROWS = 400  # the most that are fitted in the suite on which switches are tried
MOST_HELD_OUT_ROWS = 5000

Files = dict[str, tuple[np.ndarray, np.ndarray | None, int]]
Problem = Callable[[int], Case]


def from_the_truth(rows: tuple[int, int], seed: int) -> Case:
    """A random design of any family, fitted from its true parameters, so with no search."""
    design = draw(seed, rows, most_columns=12, most_groups=5)
    new = design.truth.rvs(problems.HELD_OUT_ROWS, seed)
    X = np.r_[design.X, new]
    G = len(design.truth.components)
    estimator = GHMixture(G, init=design.truth, max_iter=200, random_state=0, **design.options)
    classes = design.truth.responsibilities(X).argmax(axis=1)
    return Case(estimator, X, classes, len(design.X))


def from_a_file(name: str, files: Files, most_rows: float, seed: int) -> Case:
    """A random four fifths of a file's rows, or `most_rows` of them, in standard units."""
    raw, classes, G = files[name]
    n_fitted = int(min(0.8 * len(raw), most_rows))
    rows = np.random.default_rng(seed).permutation(len(raw))[: n_fitted + MOST_HELD_OUT_ROWS]
    fitted = raw[rows[:n_fitted]]
    varies = np.ptp(fitted, axis=0) > 0
    X = (raw[rows] - fitted.mean(axis=0))[:, varies] / fitted.std(axis=0)[varies]
    estimator = GHMixture(G, covariance_type="factor" if raw.shape[1] > WIDE_COLUMNS else "full")
    return Case(estimator, X, classes[rows], n_fitted, has_density=name not in NO_DENSITY)


# Each problem of a suite, and how many samples of it a round takes.
SIMULATED: dict[str, dict[Problem, int]] = {
    "groups": {
        problems.overlapping_groups: 4,
        problems.dominant_direction: 4,
        problems.long_tails: 4,
        problems.many_groups: 4,
        problems.few_rows: 4,
    },
    "populations": {problems.populations: 3},
    "lattice": {problems.lattice: 10},
    "once failed": {
        problems.tight_class: 2,
        problems.shared_tight_direction: 2,
        problems.distant_group: 2,
        problems.wide_noise: 2,
    },
    "from the truth": {partial(from_the_truth, FEW): 22, partial(from_the_truth, MANY): 11},
    "surplus": {problems.too_many_components: 15},
    "given start": {problems.empty_at_the_start: 4},
    "labels": {problems.few_labels: 8},
    "one small group": {problems.one_small_group: 6},
    "half missing": {problems.half_missing: 6},
    "many slopes": {problems.many_slopes: 12},
    "many levels": {problems.many_levels: 6},
    "shared shifts": {problems.shared_shifts: 4},
    "batches": {problems.batches: 9},
    "one type": {problems.groups_in_one_type: 12},
    "censored": {problems.censored_groups: 10},
    "factor in few columns": {problems.one_factor_in_few_columns: 10},
    "rare levels": {problems.rare_levels: 8},
    "unknown G": {problems.unknown_number: 4},
    "common factors": {problems.correlated_assets: 3},
    "peaks": {problems.sharp_peak: 5, problems.skewed_peak: 5},
    "plateau": {problems.tumours: 16},
    "ties": {problems.rounded: 4, problems.repeated_row: 3, problems.clipped_column: 3},
    "heavy ties": {problems.ratings: 4, problems.inflated_zeros: 4},
    "copies": {problems.copied_rows: 4},
    "factors": {
        problems.more_columns_than_rows: 3,
        problems.faint_groups: 3,
    },
    "blank pixels": {problems.blank_pixels: 6},
    "rare strokes": {problems.rare_strokes: 6},
    "copied column": {problems.copied_column: 3},
    "spectra": {problems.spectra: 6},
    "diagonal": {problems.unequal_volumes: 4},
    "unknown q": {problems.unknown_factors: 4},
    "few factors": {problems.few_factors: 16},
    "huge": {problems.four_million_rows: 1},
    "costly": {problems.costly_matrices: 1},
    "variational": {
        problems.variational_groups: 2,
        problems.variational_few_rows: 3,
        problems.variational_many_groups: 1,
    },
    "variational ties": {problems.variational_rounded: 3},
}


def _name(problem: Problem) -> str:
    if isinstance(problem, partial):
        return f"{problem.func.__name__} {problem.args[0]}"
    return problem.__name__


def _file_problems(suite: str, files: Files) -> dict[str, Problem]:
    """The files that belong to a suite, each as a function of the seed that splits it."""
    labelled = {name: raw.shape for name, (raw, classes, _) in files.items() if classes is not None}
    development = {name: shape for name, shape in labelled.items() if name in DEVELOPMENT}
    narrow = [name for name, (_, p) in development.items() if p <= WIDE_COLUMNS]
    names, most_rows = {
        "files": (narrow, SMALL_ROWS),
        "development": (list(development), np.inf),
        "reserved": ([name for name in labelled if name not in development], np.inf),
    }[suite]
    return {name: partial(from_a_file, name, files, most_rows) for name in names}


def cases(suite: str, files: Files, rounds: range) -> Iterator[tuple[str, int, Case]]:
    """The name, seed and case of each sample of a suite. A round splits each file once."""
    if suite in SIMULATED:
        for problem, count in SIMULATED[suite].items():
            for seed in range(count * rounds.start, count * rounds.stop):
                yield _name(problem), seed, problem(seed)
    else:
        for name, problem in _file_problems(suite, files).items():
            for seed in rounds:
                yield name, seed, problem(seed)
