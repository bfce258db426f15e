import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Shrinking a seed says nothing, and each step of it is a fit.
_QUICK = {"deadline": None, "derandomize": True, "database": None, "phases": ["generate"]}
settings.register_profile("quick", max_examples=25, **_QUICK)
settings.load_profile("quick")
os.environ["MPLBACKEND"] = "Agg"
# Each core has a worker already. Tests of the threads set their own limit.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Modules and test items live to the end, so the garbage collector need never visit them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture
def real_data():
    """Read a public data set that the project does not ship, or skip."""
    import pandas as pd

    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GHFAMILY_DATA", default))

    def read(name):
        if not (folder / f"{name}.csv").exists():
            pytest.skip(f"{name}.csv is not in the folder that GHFAMILY_DATA names")
        frame = pd.read_csv(folder / f"{name}.csv")
        labels = frame.pop("class").to_numpy() if "class" in frame else None
        return frame.to_numpy(float), labels

    return read
