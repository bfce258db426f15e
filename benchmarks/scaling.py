"""Time and memory as the rows grow: in memory, mapped, on Dask workers and as a stream."""

import concurrent.futures
import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
from common import interleaved, per_iteration, seconds, simulate
from distributed import Client, LocalCluster, wait
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import Rows, make_blocks
from ghfamily.estimators.base import fit_of, specification_of
from ghfamily.fitting.prepared import PreparedData

MILLION = 1_000_000


def peak_megabytes(function: Callable[[], object]) -> float:
    """The rise in resident memory that no file backs (on Linux), sampled every 20 ms."""

    def private() -> int:
        memory = psutil.Process().memory_info()
        return memory.rss - getattr(memory, "shared", 0)

    before = peak = private()
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(function)
        while not concurrent.futures.wait([job], 0.02).done:
            peak = max(peak, private())
        job.result()
        return (max(peak, private()) - before) / 1e6


def fill(X: np.ndarray) -> np.ndarray:
    for k in range(len(X) // MILLION):
        X[k * MILLION : (k + 1) * MILLION] = simulate(MILLION, seed=k)[0]
    return X


def continued(model: GHMixture, k: int, n_jobs: int = 1) -> GHMixture:
    copy = pickle.loads(pickle.dumps(model))
    return copy.set_params(warm_start=True, max_iter=k, tol=0, n_jobs=n_jobs)


def growth(X: np.ndarray, start: GHMixture) -> None:
    ours = partial(continued, start)

    def peer(k: int) -> GaussianMixture:
        return GaussianMixture(5, init_params="random_from_data", max_iter=k, tol=0)

    timers = {"1e6": per_iteration(ours, X[:MILLION], 20), "1e7": per_iteration(ours, X, 3)}
    times = interleaved(timers | {"peer": per_iteration(peer, X[:MILLION], 3)}, 5)
    print(f"One iteration, s (peer: GaussianMixture at 1e6): {times.median().round(2).to_dict()}")
    print(f"From 1e6 to 1e7 rows: {(times['1e7'] / times['1e6']).median():.1f}-fold")


def workers(X: np.ndarray, start: GHMixture) -> None:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        lazy = da.arange(10, chunks=1).map_blocks(
            lambda k: simulate(MILLION, seed=k[0])[0], new_axis=1, chunks=(MILLION, 8), dtype=float
        )
        wait(lazy := lazy.persist())
        timers = {
            "threads": lambda: seconds(lambda: continued(start, 5, 2).fit(X)),
            "workers": lambda: seconds(lambda: continued(start, 5).fit(lazy)),
        }
        times = interleaved(timers, 3)
    print(f"Two Dask workers against two threads: {(times.workers / times.threads).median():.2f}")
    rows = X[:10_000]
    specification = specification_of(start).sized(5)
    problem = PreparedData(Matrix(rows), specification).problem(specification)
    task = problem.e_step(fit_of(start).result.parameters, None)
    size = len(pickle.dumps(task))
    result = task(next(make_blocks(Rows(rows), len(rows))))
    print(
        f"A chunk's task: {size / 1e3:.0f} kB; its result: {len(pickle.dumps(result)) / 1e3:.0f} kB"
    )


def stream(X: np.ndarray) -> None:
    batch, model = GHMixture(5, random_state=0).fit(X), GHMixture(5, random_state=0)
    taken = seconds(lambda: [model.partial_fit(part) for part in 2 * np.split(X, 1000)])
    print(f"Two passes of partial_fit: {batch.score(X) - model.score(X):.5f} short, {taken:.0f} s")


def mapped() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.npy"
        fill(np.lib.format.open_memmap(path, "w+", np.float32, (50 * MILLION, 8))).flush()
        X, model = np.load(path, mmap_mode="r"), GHMixture(5, random_state=0, n_jobs=2)
        for name in ("fit", "score", "score_samples"):
            peaks: list[float] = []
            taken = seconds(
                lambda n=name, p=peaks: p.append(peak_megabytes(lambda: getattr(model, n)(X)))
            )
            print(
                f"{name} on 5e7 mapped float32 rows: {peaks[0]:.0f} MB, {taken:.0f} s", flush=True
            )
        print(f"({model.n_iter_} iterations, converged: {model.converged_})")


def main() -> None:
    threadpool_limits(1)
    with ProcessPoolExecutor(1) as fresh:  # memory that was freed here could hide its own
        fresh.submit(mapped).result()
    X = fill(np.empty((10 * MILLION, 8)))
    peak = peak_megabytes(lambda: GHMixture(5, random_state=0, n_jobs=2).fit(X))
    print(f"A default fit of 1e7 rows ({X.nbytes / 1e6:.0f} MB): {peak:.0f} MB more", flush=True)
    start = GHMixture(5, init="kmeans", max_iter=2, random_state=0).fit(X[:2000])
    growth(X, start)
    workers(X, start)
    stream(X[:MILLION])


if __name__ == "__main__":
    main()
