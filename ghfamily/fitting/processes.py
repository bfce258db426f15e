"""Many independent fits. Small ones hold the GIL, so they go to processes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import joblib

from ghfamily.common import ProgressBar
from ghfamily.data.threads import computing
from ghfamily.fitting.specification import count_workers

T = TypeVar("T")


def run_all(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    verbose: int,
    fits_per_task: int = 1,
    in_threads: bool = False,
) -> list[T]:
    """``function(*task)`` for each task, in order, with a progress bar if `verbose`."""
    pool = partial(joblib.Parallel, count_workers(n_jobs))
    if in_threads:
        pool = partial(pool, backend="threading")
    try:
        parallel = pool(return_as="generator")
    except ValueError:  # the multiprocessing backend only returns all results at once
        parallel = pool()
    results = []
    with ProgressBar(total=len(tasks) * fits_per_task, unit=" fits", disable=not verbose) as bar:
        for result in parallel(joblib.delayed(_call)(function, task) for task in tasks):
            results.append(result)
            bar.update(fits_per_task)
    return results


def _call(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    with computing():
        return function(*task)
