"""Drives, workbooks and systems that are unlike this one, and a user's own law."""

import ctypes
import errno
import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ghfamily.cli import destinations
from ghfamily.data import memory
from ghfamily.io import read_table
from ghfamily.storage.atomic import atomic_path
from tests.helpers import ROOT

X = pd.DataFrame(np.random.default_rng(0).gamma(3, size=(3000, 2)).round(3), columns=["a", "b"])
FIT = "fit rows.csv -g 1 -f gaussian"
LAW = """
import attrs, numpy as np
from ghfamily.mixing import MixingDistribution, positive

@attrs.frozen
class Own(MixingDistribution):
    width: float = positive(default=0.5)

    def logpdf(self, y):
        return -0.5 * (np.log(y) / self.width) ** 2 - np.log(y * self.width * np.sqrt(2 * np.pi))
"""


@pytest.fixture(autouse=True)
def rows(run):
    X.to_csv("rows.csv", index=False)


def command(line, **options):
    arguments = [sys.executable, "-B", "-P", "-m", "ghfamily", *line.split()]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path[1:]])}
    return subprocess.run(arguments, capture_output=True, text=True, env=environment, **options)


def test_the_file_that_is_written_is_not_locked():
    fcntl = pytest.importorskip("fcntl")
    with atomic_path("out.txt") as temporary, open(temporary, "w") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        file.write("whole")
    assert (
        sorted(os.listdir()) == ["out.txt", "rows.csv"] and Path("out.txt").read_text() == "whole"
    )


def test_without_inodes_an_old_result_is_replaced_and_the_input_is_not(run, monkeypatch):
    monkeypatch.setattr(destinations, "_inode", lambda _: None)
    Path("out.csv").write_text("old")
    run(f"{FIT} -o out.csv")
    assert "would overwrite the input" in run(f"{FIT} -o ./rows.csv", 1).err


def test_names_that_differ_in_case_are_refused_only_where_they_are_one_file(run, monkeypatch):
    line = f"{FIT} -o Out.csv --counts out.csv"
    Path("Probe").touch()
    assert destinations._folds_case(Path.cwd()) == Path("probe").exists()
    monkeypatch.setattr(destinations, "_folds_case", lambda _: True)
    assert "the file of --output, since this file system ignores case" in run(line, 1).err
    assert "would overwrite the input" in run(f"{FIT} -o ROWS.csv", 1).err
    monkeypatch.setattr(destinations, "_folds_case", lambda _: False)
    run(line)


@pytest.mark.parametrize(
    "output", ["-o out.csv", "-o out.xlsx", "-o out.parquet", "--report out.html"]
)
def test_a_write_that_finds_no_room_is_one_line_with_its_file(output):
    resource, name = pytest.importorskip("resource"), output.split()[1]
    Path(name).write_text("old")
    done = command(
        f"{FIT} {output}",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    assert done.stderr.splitlines()[-1] == f"error: {name}: {os.strerror(errno.EFBIG)}"
    assert sorted(os.listdir()) == [name, "rows.csv"] and Path(name).read_text() == "old"


def test_windows_is_asked_for_its_memory(monkeypatch):
    def status(words):
        assert ctypes.sizeof(words) == words[0] == 64
        words[1] = 3 * 10**9
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.memory_limit() == 3e9


def test_a_strict_workbook_is_read():
    X[:30].to_excel("usual.xlsx", index=False)
    usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    with zipfile.ZipFile("usual.xlsx") as old, zipfile.ZipFile("strict.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(usual, rb"purl.oclc.org/ooxml/\1/", old.read(name)))
    np.testing.assert_array_equal(read_table("strict.xlsx"), X[:30])


def test_a_law_in_the_current_folder_is_imported_only_when_it_is_named():
    Path("laws.py").write_text(LAW)
    done = command(
        "compare rows.csv -g 1 -f laws:Own,laws:Own --max-rows 300 -j 2 --save m.json --json"
    )
    assert "width" in json.loads(done.stdout)["best"]["components"][0]["mixing"]
    assert "give --family module:Class" in command("predict m.json rows.csv").stderr
    assert command("predict m.json rows.csv -f laws:Own").stdout.count("\n") == 3001


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent:Law", "No module named 'absent'"), ("os:getcwd", "neither a MixingDistribution")],
)
def test_a_name_that_is_no_law(run, name, message):
    before = sys.path.copy()
    assert message in run(f"fit rows.csv -f {name}", 2).err
    assert sys.path == before
