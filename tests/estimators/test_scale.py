import os
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import attrs
import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster

from ghfamily import GHClassifier, GHMixture, compare, load
from ghfamily.em.driver import Run
from ghfamily.exceptions import ModelFileError
from ghfamily.mixing import MixingDistribution, positive
from tests.helpers import ROOT, assert_close, groups, with_holes

X, LABELS = groups(30_000, 3, gap=3)
CHUNKS = ((11_000, 0, 1, 499, 18_500, 0), (2, 1))


def test_a_mapped_file_is_never_copied(tmp_path):
    block = groups(100_000, 8)[0].astype(np.float32)
    mapped = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.float32, (5_000_000, 8))
    for k in range(50):
        mapped[k * 100_000 : (k + 1) * 100_000] = block + k * 1e-4
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    tracemalloc.start()
    model = GHMixture(2, n_init=1, tol=1e-3, random_state=0).fit(mapped)
    score, peak = model.score(mapped), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * mapped.nbytes
    assert score == pytest.approx(GHMixture(2, random_state=0).fit(block).score(block), abs=0.01)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _using(client):
    """Make the cluster the active scheduler, and list the graphs that it is given."""
    graphs = []

    def get(graph, keys, **options):
        graphs.append(keys)
        return client.get(graph, keys, **options)

    with dask.config.set(scheduler=get):
        yield graphs


def assert_same_model(found, expected):
    assert found.score(X) == pytest.approx(expected.score(X), abs=1e-9)
    assert found.log_likelihood_ / len(X) == pytest.approx(
        expected.log_likelihood_ / len(X), abs=1e-9
    )
    assert_close(found.locations_, expected.locations_, 1e-6)


@pytest.mark.parametrize("case", ["plain", "weights", "missing", "plugin", "search"])
def test_a_cluster_gives_the_model_of_memory(client, case):
    @attrs.frozen
    class Local(MixingDistribution):  # the workers cannot import it
        sigma: float = positive(default=0.5)

        def logpdf(self, y):
            return -0.5 * (np.log(y) / self.sigma) ** 2 - np.log(
                y * self.sigma * np.sqrt(2 * np.pi)
            )

    data = with_holes(X, 0.05) if case == "missing" else X
    weights = np.arange(len(X)) % 3 if case == "weights" else None
    options = {"family": Local() if case == "plugin" else "vg", "tol": 1e-4, "random_state": 0}
    options |= {} if case == "search" else {"init": LABELS}
    if case in ("weights", "missing", "plugin"):  # they change each pass, and not when to stop
        options |= {"max_iter": 3, "tol": 0}
    lazy_weights = None if weights is None else da.from_array(weights, 7000)
    with _using(client) as graphs:
        found = GHMixture(2, **options).fit(da.from_array(data, CHUNKS), sample_weight=lazy_weights)
    assert len(graphs) > found.n_iter_
    assert_same_model(found, GHMixture(2, **options).fit(data, sample_weight=weights))


def test_a_worker_that_dies_in_mid_fit(client, monkeypatch):
    expected = GHMixture(2, init=LABELS).fit(X)
    victim, original = next(iter(client.run(os.getpid).values())), Run._try

    def kill_once(run, *proposal):
        if len(run.history) == 3:
            os.kill(victim, signal.SIGKILL)
        original(run, *proposal)

    monkeypatch.setattr(Run, "_try", kill_once)
    with _using(client):
        found = GHMixture(2, init=LABELS).fit(da.from_array(X, 4000))
    assert_same_model(found, expected)
    assert victim not in client.run(os.getpid).values()


def test_fits_that_share_a_cluster(client):
    def fit(G, rows):
        return GHMixture(G, "gaussian", n_init=1, random_state=0).fit(rows).log_likelihood_

    with client.as_current(), _using(client), ThreadPoolExecutor(3) as pool:
        lazy = client.persist(da.from_array(X[:900], (300, 3)))
        found = list(pool.map(fit, [1, 2, 3], [lazy] * 3))
        rows = compare(lazy, "gaussian", [1, 2], n_init=1, n_jobs=2).rows
    assert found == pytest.approx([fit(G, X[:900]) for G in (1, 2, 3)], abs=0.1)
    assert [row.log_likelihood for row in rows] == pytest.approx(found[1::-1], abs=0.1)


def test_compare_on_the_dask_backend_of_joblib(client):
    options = {"n_init": 1, "random_state": 0}
    with joblib.parallel_config("dask", client=client):
        rows = compare(X[:300], "vg", [1, 2], n_jobs=2, **options).rows
    alone = compare(X[:300], "vg", [1, 2], **options).rows
    assert [row.bic for row in rows] == [row.bic for row in alone]


def test_a_stream_refuses_another_model():
    model = GHMixture(2, n_init=1).partial_fit(X[:100]).set_params(n_components=3, n_jobs=2)
    with pytest.raises(ValueError, match="n_components cannot change"):
        model.partial_fit(X[100:200])


def test_predictions_stay_lazy():
    model = GHMixture(2, init=LABELS).fit(X)
    data, started = with_holes(X, 0.1), []
    for name in ("predict", "predict_proba", "score_samples", "impute", "outlier_scores"):
        with Callback(start=started.append):
            lazy = getattr(model, name)(da.from_array(data, CHUNKS))
        assert isinstance(lazy, da.Array) and not started
        assert_close(lazy.compute(), getattr(model, name)(data), 1e-8)
    with pytest.raises(ValueError, match=r"infinite.*column 0"):
        model.predict(da.from_array(X * [np.inf, 1, 1])).compute()


def test_dask_frames_in_every_estimator():
    frame = pd.DataFrame(X, columns=list("abc"))
    lazy = dd.from_pandas(frame, npartitions=3)
    model = GHMixture(2, init=LABELS).fit(lazy)
    assert model.feature_names_in_.tolist() == list("abc")
    assert np.array_equal(
        model.predict(lazy).compute(), GHMixture(2, init=LABELS).fit_predict(frame)
    )
    partial = np.where(np.arange(len(X)) < 100, LABELS, -1)
    assert (GHClassifier(n_init=1).fit(lazy, partial).transduction_ == LABELS).mean() > 0.97
    assert compare(lazy, "gaussian", [1, 2], n_init=1).best.n_components == 2
    with pytest.raises(ValueError, match="column 'd' has dtype"):
        model.predict(lazy.assign(d="text"))


@pytest.mark.parametrize(
    ("family", "batch", "holes"), [("vg", 200, 0), ("gh", 5000, 0), ("contaminated", 1000, 0.1)]
)
def test_a_stream_comes_close_to_the_batch_fit(family, batch, holes):
    data, model = with_holes(X, holes), GHMixture(2, family, n_init=1, random_state=0)
    for part in 2 * np.split(data, len(data) // batch):
        model.partial_fit(part)
    assert model.score(data) > GHMixture(2, family, init=LABELS).fit(data).score(data) - 0.005


def test_a_stream_goes_on_from_a_saved_model(tmp_path):
    GHMixture(2, random_state=0).fit(X[:200]).save(tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    for part in [X[:1], *np.split(X, 30)]:
        model.partial_fit(part)
    assert model.score(X) > GHMixture(2, init=LABELS).fit(X).score(X) - 0.005
    with pytest.raises(ValueError, match="features"):
        model.partial_fit(X[:, :2])


def test_a_killed_fit_resumes(tmp_path):
    path = tmp_path / "run.json"
    script = (
        "import sys; from ghfamily import GHMixture; from tests.helpers import groups\n"
        "X, y = groups(30_000, 3, gap=3)\n"
        "GHMixture(2, init=y, tol=0, max_iter=10**5, accelerate=False)"
        ".fit(X, checkpoint=sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", script, path], cwd=ROOT) as process:
        deadline = time.monotonic() + 120
        while not path.exists() and time.monotonic() < deadline and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert path.exists()
    plain = {"accelerate": False, "tol": 0, "max_iter": 60}
    resumed = GHMixture(2, init=1 - LABELS, **plain).fit(
        X, checkpoint=path
    )  # that init is not used
    unbroken = GHMixture(2, init=LABELS, **plain | {"max_iter": resumed.n_iter_}).fit(X)
    assert_same_model(resumed, unbroken)

    saved = path.read_bytes()
    with pytest.raises(ModelFileError, match="different data"):
        GHMixture(2).fit(X[1:], checkpoint=path)
    with pytest.raises(ModelFileError, match="different family"):
        GHMixture(2, "gh").fit(X, checkpoint=path)
    assert path.read_bytes() == saved
