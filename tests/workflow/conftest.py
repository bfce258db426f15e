import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ghfamily.cli import main
from ghfamily.io.formats.fcs import reading
from tests.io.fcs_files import MARKERS, NAMES, SPILLOVER, fcs, spilled
from tests.workflow.samples import CONTROL, TREATED, table


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command that must succeed, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return run


@pytest.fixture
def tables(command):
    """Write a.csv and b.csv, and return their frames."""
    frames = {"a": table(300, 0.3, seed=0), "b": table(200, 0.8, seed=1)}
    for name, frame in frames.items():
        frame.to_csv(f"{name}.csv", index=False)
    return frames


@pytest.fixture
def events(command, monkeypatch):
    """Write two FCS files of several blocks. The second has its own order and its own matrix."""
    monkeypatch.setattr(reading, "_BLOCK_CELLS", 400)
    Path("control.fcs").write_bytes(fcs(spilled(CONTROL), MARKERS | SPILLOVER))
    observed = TREATED + np.outer(TREATED[:, 1], [0, 0, 0.5])
    keywords = {"$P1S": "CD4", "$P2S": "CD3", "SPILL": "2,FL1-A,FL2-A,1,0.5,0,1"}
    Path("treated.fcs").write_bytes(fcs(observed[:, ::-1], keywords, NAMES[::-1]))


@pytest.fixture
def prices(command):
    """Write acme.csv, and globex.csv latest first and without a day. Return the common closes."""
    days = pd.bdate_range("2024-01-01", periods=80, name="Date")
    steps = np.random.default_rng(0).normal(0, 0.02, (80, 2))
    closes = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days, ["acme", "globex"]).round(4)
    quotes = {name: pd.DataFrame({"Open": x + 1, "Close": x}) for name, x in closes.items()}
    quotes["acme"].to_csv("acme.csv")
    quotes["globex"].drop(days[10])[::-1].to_csv("globex.csv")
    return closes.drop(days[10])
