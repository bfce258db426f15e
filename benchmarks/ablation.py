"""What does each mechanism of the default fit contribute? Switch off one at a time, and compare.

Each figure is the mean of paired differences, with the mechanism less without it, and its standard
error. The default search has a fixed seed, so a seed chooses the simulated sample, or the rows of
a file that are held out. In each CSV file of the folders, a column `class` is the known group.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
from common import real_data
from problems import Case, Scores, fit, score
from suites import Files, cases
from switches import SWITCHES, switched_off
from threadpoolctl import threadpool_limits

from ghfamily.exceptions import FitError

DEFAULT = "default"
FAILED = Scores(objective=-np.inf, held_out=-np.inf, ari=0.0, sound=0.0)
LARGEST_DIFFERENCE = 1.0  # a row; so that one collapsed fit cannot decide a mean by itself
LEAST_CHANGE = 1e-4  # in any score, from which a fit counts as another one
PAIR = ["suite", "problem", "seed"]


def measure(case: Case, switch: str) -> dict[str, float]:
    """The scores and the processor time of one fit."""
    with nullcontext() if switch == DEFAULT else switched_off(switch):
        start = time.process_time()
        try:
            model = fit(case)
        except FitError:
            model = None
        seconds = time.process_time() - start
    scores = FAILED if model is None else score(case, model)
    return scores._asdict() | {"seconds": seconds}


def measure_suite(
    suite: str, switches: Sequence[str], files: Files, rounds: range
) -> Iterator[dict[str, object]]:
    """A record for each fit. The switches take turns on each case, so that drift hits all alike."""
    for problem, seed, case in cases(suite, files, rounds):
        for switch in (DEFAULT, *switches):
            keys = {"suite": suite, "problem": problem, "seed": seed, "switch": switch}
            yield keys | measure(case, switch)


def differences(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The first fits' scores less the second's, and the logarithm of their ratio of times."""
    first, second = first.set_index(PAIR).align(second.set_index(PAIR), join="inner", axis=0)
    scores = list(Scores._fields)
    gains = (first[scores] - second[scores]).clip(-LARGEST_DIFFERENCE, LARGEST_DIFFERENCE)
    return gains.assign(log_time=np.log(first.seconds / second.seconds))


def summarize(gains: pd.DataFrame) -> dict[str, str]:
    """One line of the report."""
    changed = (gains[list(Scores._fields)].abs() > LEAST_CHANGE).any(axis=1)
    line = {"changed": f"{changed.sum()}/{len(gains)}"}
    for name in Scores._fields:
        line[name] = f"{gains[name].mean():+.2g} ± {gains[name].sem():.2g}"
    ratio = np.exp(gains.log_time.mean())
    line["time"] = f"{ratio:.2f} ± {ratio * gains.log_time.sem():.2f}"
    return line


def report(records: pd.DataFrame) -> pd.DataFrame:
    """A line for each switch and suite, and one over all the suites of a switch."""
    default, lines = records[records.switch == DEFAULT], {}
    for switch, own in records[records.switch != DEFAULT].groupby("switch", sort=False):
        gains = differences(default, own)
        for suite, part in gains.groupby("suite", sort=False):
            lines[switch, suite] = summarize(part)
        if own.suite.nunique() > 1:
            lines[switch, "all"] = summarize(gains)
    return pd.DataFrame(lines).T


def report_against(records: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """The default fits less those of an earlier run, for each problem and over all."""
    gains = differences(records[records.switch == DEFAULT], earlier[earlier.switch == DEFAULT])
    lines = {problem: summarize(part) for problem, part in gains.groupby("problem")}
    return pd.DataFrame(lines | {"all": summarize(gains)}).T


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", help="of CSV files")
    parser.add_argument("--switch", action="append", choices=SWITCHES, help="only these")
    parser.add_argument("--suite", action="append", help="only these; or development, or reserved")
    parser.add_argument("--rounds", type=int, default=3, help="how many seeds")
    parser.add_argument("--first-round", type=int, default=0)
    parser.add_argument("--save", type=Path, help="a CSV file for the scores of every fit")
    parser.add_argument("--against", type=Path, help="such a file, from another version")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    threadpool_limits(1)
    files = real_data(arguments.folders)
    rounds = range(arguments.first_round, arguments.first_round + arguments.rounds)
    switches = arguments.switch or list(SWITCHES)
    suites = arguments.suite or [suite for name in switches for suite in SWITCHES[name].suites]
    fits = []
    for suite in dict.fromkeys(suites):
        acting = [name for name in switches if suite in SWITCHES[name].suites]
        fits += measure_suite(suite, acting, files, rounds)
        if arguments.save:
            pd.DataFrame(fits).to_csv(arguments.save, index=False)
    records = pd.DataFrame(fits)
    if (records.switch != DEFAULT).any():
        print(report(records).to_string())
    if arguments.against:
        print(report_against(records, pd.read_csv(arguments.against)).to_string())


if __name__ == "__main__":
    main()
