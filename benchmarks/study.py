"""The calibration study: bias, coverage, the level of tests, memberships and the choice of G.

    python -m benchmarks.study [--feature NAME] [--samples 32] [--first-seed 1000] [--save FILE.csv]

It exits with 1 if a test or an interval misses its nominal value by more than two Monte Carlo
errors plus 3 points, for some setting, among the samples on which the user was not warned.
"""

import argparse
import sys

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.study_designs import APART_FEATURES, FACTORS, covering, describe, feature_of
from benchmarks.study_measures import AT_MOST, NOMINAL, measure

ALLOWANCE = 0.03
_INTERVALS = [name for name in NOMINAL if name.startswith("covers") and name != "covers new rows"]


def run(n_samples: int, first_seed: int, feature: str | None) -> pd.DataFrame:
    """A row for each sample, with its design and its measures."""
    tasks = [design for design in covering() if feature_of(design) == feature] * n_samples
    measures = Parallel(-1, verbose=2)(
        delayed(measure)(design, seed) for seed, design in enumerate(tasks, first_seed)
    )
    rows = [{"design": describe(d), **d, **m} for d, m in zip(tasks, measures, strict=True)]
    return pd.DataFrame(rows)


def by_setting(samples: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """All samples, and then those that have each setting."""
    parts = {"all": samples}
    for factor, values in FACTORS.items():
        for value in values:
            if value not in (False, "none"):
                parts[factor if value is True else value] = samples[samples[factor] == value]
    return parts


def misses(means: pd.DataFrame, errors: pd.DataFrame) -> list[str]:
    """The intervals that cover too seldom, and the tests whose level is off."""
    found = []
    for name in means.columns.difference(["bias", "overconfidence", "G right"]):
        excess = means[name] - NOMINAL[name]
        if name.startswith("covers"):
            excess = -excess
        elif name not in AT_MOST:
            excess = excess.abs()
        found += [f"{name}: {s}" for s in means.index[excess > 2 * errors[name] + ALLOWANCE]]
    return found


def report(samples: pd.DataFrame) -> list[str]:
    """Print each measure in percent with its Monte Carlo error, and return the misses."""
    samples = samples.reindex(columns=samples.columns.union(NOMINAL, sort=False))
    is_warned = samples["warned"] == 1
    unwarned = samples.assign(**{name: samples[name].mask(is_warned) for name in _INTERVALS})
    parts = by_setting(unwarned)
    means, errors = (
        pd.DataFrame({name: figure(part[list(NOMINAL)]) for name, part in parts.items()}).T
        for figure in (pd.DataFrame.mean, pd.DataFrame.sem)
    )
    for name in ("fit rejected", "null rejected", "Vuong wrong"):  # as if the test were exact
        counts = pd.Series({setting: part[name].count() for setting, part in parts.items()})
        errors[name] = (NOMINAL[name] * (1 - NOMINAL[name]) / counts.clip(1)) ** 0.5
    cells = (100 * means).map("{:.0f}".format) + " ± " + (100 * errors).map("{:.0f}".format)
    print(cells.mask(means.isna(), "").to_string())
    print(f"\n{len(samples)} samples of {samples['design'].nunique()} designs")
    print(f"degenerate fits: {samples['degenerate'].sum():.0f}")
    print(f"intervals that came with a warning, in {is_warned.sum()} samples, cover:")
    print(samples.loc[is_warned, _INTERVALS].mean().round(2).to_string())
    return misses(means, errors)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feature", choices=APART_FEATURES, help="run the designs that have it")
    parser.add_argument("--samples", type=int, default=32, help="of each design")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--save", help="a CSV file for each sample's measures")
    options = parser.parse_args()
    table = run(options.samples, options.first_seed, options.feature)
    if options.save:
        table.to_csv(options.save, index=False)
    if missed := report(table):
        sys.exit("missed:\n" + "\n".join(missed))
