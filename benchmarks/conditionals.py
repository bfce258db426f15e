"""Conditional means, quantiles and draws: many rows in one call, beside one row at a time."""

import time
from collections.abc import Callable

import numpy as np
from common import show
from threadpoolctl import threadpool_limits

from ghfamily import MixtureDistribution, NormalVarianceMean
from ghfamily.mixing import Gamma

KNOWN = [0, 1]


def microseconds(function: Callable[[np.ndarray], object], rows: np.ndarray) -> float:
    """Of processor time for a row, as the median of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        function(rows)
        times.append(time.process_time() - began)
    return 1e6 * float(np.median(times)) / len(rows)


def main() -> None:
    scale, law = 0.5 + 0.5 * np.eye(3), Gamma(2.5)
    components = [
        NormalVarianceMean(location=np.full(3, at), scale=scale, skewness=skewness, mixing=law)
        for at, skewness in [(0.0, [1, 0, 0.5]), (4.0, [0, -1, 0.5])]
    ]
    d = MixtureDistribution([0.5, 0.5], components)
    rows = d.rvs(100_000, random_state=0)[:, KNOWN]
    tasks = {
        "mean": (lambda x: d.conditional_mean(KNOWN, x), lambda one: one.mean()),
        "5% quantile": (lambda x: d.conditional_ppf(KNOWN, x, 0.05), lambda one: one.ppf(0.05)),
        "one draw": (lambda x: d.conditional_rvs(KNOWN, x, 1), lambda one: one.rvs(1)),
    }
    found = {
        name: {
            "100,000 rows in one call": microseconds(together, rows),
            "each of 100 rows": microseconds(
                lambda x, alone=alone: [alone(d.conditional(KNOWN, row)) for row in x], rows[:100]
            ),
        }
        for name, (together, alone) in tasks.items()
    }
    show("Microseconds for a row", found, 1)


if __name__ == "__main__":
    threadpool_limits(1)
    main()
