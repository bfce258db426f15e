"""Simulated samples, and the comparison of results in Python with those of the command."""

import numpy as np
import pandas as pd

from tests.io.fcs_files import cells

# They are shuffled, so that every block of events has both populations.
CONTROL = np.random.default_rng(0).permutation(cells(300, 0.2)[0])
TREATED = np.random.default_rng(1).permutation(cells(200, 0.7, seed=1)[0])
TWO = "-g 2 -f gaussian"


def table(n, share, seed):
    """Draw two markers whose arcsinh(x / 5) has two normal groups, and some other columns."""
    rng = np.random.default_rng(seed)
    is_high = rng.permutation(n) < share * n
    scaled = rng.normal(0, 0.35, (n, 2)) + np.where(is_high, 4.0, 1.5)[:, None]
    frame = pd.DataFrame(5 * np.sinh(scaled), columns=["CD3", "CD4"]).round(6)
    frame["kind"] = np.where(is_high, "high", "low")
    frame["site"] = rng.choice(["north", "south"], n)
    frame["dose"] = rng.uniform(1, 9, n).round(2)
    frame["w"] = rng.integers(1, 4, n)
    return frame


def written(path, **arguments):
    """Read a table that the command wrote, to the last bit."""
    return pd.read_csv(path, float_precision="round_trip", **arguments)


def assert_same_results(results, path):
    """The command's output has these results in the same rows, and none in any other row."""
    output = written(path)
    expected = output.loc[output["cluster"].notna(), "cluster":]
    pd.testing.assert_frame_equal(
        results.sort_index(), expected, check_dtype=False, check_exact=True
    )
