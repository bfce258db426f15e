"""A call leaves the process as it was, and gives the same result wherever it runs."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import dask.array as da
import joblib
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

from ghfamily import GHMixture, bootstrap, compare, families, register_family
from ghfamily.data.threads import computing
from ghfamily.mixing import InverseGamma
from tests.helpers import groups

X, LABELS = groups(200)


def blas_threads():
    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    before = max(blas_threads())
    with ThreadPoolExecutor(1) as pool:  # the limit outlives this thread, as a default does
        pool.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, before, "blas").result()


def test_calls_that_overlap_restore_blas(two_blas_threads):
    threads = set(threading.enumerate())
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        first, second = computing(), computing()
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert blas_threads() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}
        with threadpool_limits(1, "blas"):  # and the user is still in control
            assert blas_threads() == {1}
    assert set(threading.enumerate()) <= threads


def test_lazy_predictions_restore_blas(two_blas_threads):
    GHMixture(2, init=LABELS).fit(X).predict(da.from_array(X, (5, 2))).compute(num_workers=4)
    assert blas_threads() == {2}


@pytest.fixture
def own_families(monkeypatch):
    monkeypatch.setattr(families, "_registry", dict(families.registered()))
    register_family("t3", lambda _: InverseGamma(3, fixed=True), symmetric=True)
    register_family("mine", InverseGamma(), special_cases={"t3": lambda _: InverseGamma(3)})


def test_a_registered_name_reaches_the_workers_of_a_grid_search(own_families):
    grid = {"ghmixture__family": ["t3", "gaussian"]}
    one, two = (
        GridSearchCV(make_pipeline(GHMixture()), grid, cv=2, n_jobs=j, error_score="raise").fit(X)
        for j in (1, 2)
    )
    assert one.cv_results_["mean_test_score"] == pytest.approx(two.cv_results_["mean_test_score"])


def compare_and_bootstrap(n_jobs):
    options = {"n_jobs": n_jobs, "random_state": 0}
    result = compare(X, ["t3", "mine", "gaussian", "vg"], [1, 2], n_init=1, tol=1e-3, **options)
    errors = bootstrap(result.best, X, n_bootstrap=3, **options).standard_errors
    return (*(row.bic for row in result.rows), *errors["weights"])


@cache
def without_workers():
    return compare_and_bootstrap(1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # about forking
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential"])
def test_every_joblib_backend_gives_the_same_result(backend, own_families):
    with joblib.parallel_config(backend):
        found = compare_and_bootstrap(2)
    assert np.isfinite(found).all() and found == without_workers()


def test_text_prints_in_any_encoding():
    result = compare(X, ["gh", "vg"], [2, 300], n_init=1)
    texts = [str(result), *(row.model.summary() for row in result.rows[:2])]
    assert all(text.isascii() for text in texts)
