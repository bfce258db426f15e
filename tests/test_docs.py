"""The README, the manual and the examples run, and the package installs."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile

import matplotlib.pyplot as plt
import pytest

from ghfamily import __version__, families
from ghfamily.cli import main
from tests.helpers import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
SAYS = {
    "classify": "48 of the unseen cultivar",
    "compare_families": "lower is better",
    "daily_returns": "shortfall",
    "demo_data": "Wolberg",
    "digits": "Accuracy on the other half: 9",
    "lognormal_family": "sigma",
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    monkeypatch.setattr(families, "_registry", dict(families.registered()))
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_page_runs_and_its_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    if "tumours.csv" in text:
        runpy.run_path(str(ROOT / "examples" / "demo_data.py"))
    for command in re.findall(r"^ghfamily (.*)", text, re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0
    if page.stem not in ("README", "families"):  # scripts in examples/ draw theirs
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", text):
            assert os.path.exists(picture)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            words = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
            assert anchor in [heading.replace(" ", "-") for heading in words]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert SAYS[path.stem] in capsys.readouterr().out


def test_the_wheel_works_alone_with_no_extra_and_no_compiler(tmp_path):
    source, built = tmp_path / "source", shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=built)
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", source]
    environment = os.environ | {"CC": "absent", "CXX": "absent", "GHFAMILY_REQUIRE_KERNEL": ""}
    subprocess.run(build, env=environment, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "ghfamily/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path)
    script = (
        "import sys; sys.modules.update(dict.fromkeys("
        "['pandas', 'matplotlib', 'dask', 'click', 'flowio', 'openpyxl', 'pyarrow']))\n"
        "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in repr(f).lower()]\n"
        "import ghfamily; ghfamily.GHMixture().fit([[0], [1], [3]]); print(ghfamily.__file__)\n"
        "ghfamily.show_config(); import ghfamily.plot"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.startswith(str(tmp_path)) and "was not built" in result.stdout
    assert re.search(r"was not built: .*absent", result.stdout)
    assert 'pip install ".[plot]"' in result.stderr.splitlines()[-1]


def test_the_citation_has_the_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
