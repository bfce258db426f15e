"""Each tutorial's script runs, and its page shows that script's code, pictures and results."""

import contextlib
import io
import re
import runpy
from functools import cache
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

from ghfamily import families
from tests.helpers import ROOT

SCRIPTS = ROOT / "examples" / "tutorials"
TUTORIALS = {page.stem: page for page in sorted((ROOT / "docs" / "tutorials").glob("*.md"))}
PAGES = TUTORIALS | {"family_pictures": ROOT / "docs" / "families.md"}
NEGLIGIBLE = 3  # a difference in log evidence


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run a script once, in a folder of its own, for its variables, `output` and `folder`."""

    @cache
    def run_script(name):
        folder, output = tmp_path_factory.mktemp(name), io.StringIO()
        with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(output):
            patch.chdir(folder)
            patch.setattr(families, "_registry", dict(families.registered()))
            names = runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
        plt.close("all")
        return SimpleNamespace(**names, folder=folder, output=output.getvalue())

    return run_script


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def test_every_script_has_a_page():
    assert {script.stem for script in SCRIPTS.glob("*.py")} == set(PAGES)


@pytest.mark.parametrize("name", TUTORIALS)
def test_the_code_of_a_page_is_in_its_script(name):
    script = (SCRIPTS / f"{name}.py").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text_of(name), re.DOTALL)
    assert blocks
    for block in blocks:
        assert block in script


@pytest.mark.parametrize("name", TUTORIALS)
def test_the_links_of_a_page_lead_somewhere(name):
    targets = re.findall(r"\]\((?!http)([^)#]*)", text_of(name))
    assert f"../../examples/tutorials/{name}.py" in targets
    for target in targets:
        assert (PAGES[name].parent / target).exists(), target


@pytest.mark.parametrize("name", PAGES)
def test_a_page_shows_the_pictures_that_its_script_draws(name, run):
    shown = set(re.findall(r"!\[.*?\]\((.*?)\)", text_of(name)))
    assert shown == {picture.name for picture in run(name).folder.glob("*.png")}
    for picture in shown:
        assert (PAGES[name].parent / picture).stat().st_size < 100_000


@pytest.mark.parametrize("name", TUTORIALS)
def test_the_script_prints_the_decimals_and_tables_of_its_page(name, run):
    prose = re.sub(r"```.*?```", "", text_of(name), flags=re.DOTALL)
    stated = set(re.findall(r"\d+\.\d+", prose)) - {"4.0", "0.8"}  # a licence, and a threshold
    stated |= set(re.findall(r"\| (\d+)(?= \|)", prose))
    assert stated <= set(re.findall(r"\d+(?:\.\d+)?", run(name).output))


def test_first_analysis(run):
    found = run("first-analysis")
    assert found.model.weights_ == pytest.approx([0.8, 0.2], abs=0.02)
    assert (found.model.means_[0] < found.model.means_[1]).all()
    assert found.model.covariances_[0, 0, 0] < found.model.covariances_[1, 0, 0]
    assert "26 of 569 tumours are doubtful" in found.output
    assert found.agreement[["benign", "malignant"]].to_numpy().tolist() == [[357, 86], [0, 126]]
    assert (found.folder / "groups.csv").exists()
    assert "That holds for 26 rows" in (found.folder / "report.html").read_text("utf-8")


def test_mixed_table(run):
    found = run("mixed-table")
    assert found.X.iloc[:, 1:5].isna().all(axis=1).sum() == 2
    assert found.ranking.best.column_types_["body_mass_g"] == "log"
    assert found.kinds.shape == (6, 6)
    assert found.kinds.max(axis=1).sum() > 0.99 * found.kinds.sum(axis=0).sum()
    assert found.X["sex"].isna().sum() == 11


def test_comparing_families(run):
    found = run("comparing-families")
    table = found.result.to_frame().set_index("family")
    evidence, likelihood = table["evidence"], table["log_likelihood"]
    assert list(table.index) == ["vg", "skew-t", "gh", "sal", "gaussian", "laplace"]
    assert evidence["sal"] - evidence["gaussian"] > 10 * NEGLIGIBLE
    assert evidence["vg"] - evidence["sal"] > 3 * NEGLIGIBLE
    assert evidence["vg"] - evidence["skew-t"] < NEGLIGIBLE
    assert 0 <= likelihood["gh"] - likelihood["vg"] < 0.5
    assert "disagree on 100 of 569" in found.output


def test_portfolio_risk(run):
    found = run("portfolio-risk")
    assert [result.n_exceeded for result in found.results.values()] == [5, 38, 23, 55]
    assert found.market.min_shortfall_portfolio(0.99, long_only=True) == pytest.approx([1, 0])


def test_cytometry_study(run):
    found = run("cytometry-study")
    assert "3000 of 3000 events" in found.output
    assert found.percent.loc["CD8 T cells"].round(1).tolist() == [19.5, 42.2]
    assert found.percent.loc["CD4 T cells"].round(1).tolist() == [43.5, 26.3]


def test_a_new_family(run):
    found = run("a-new-family")
    evidence = {row.family: row.evidence for row in found.result.rows}
    assert len(found.returns) == 1046
    assert list(evidence) == ["skew-t", "lognormal", "vg", "gaussian"]
    assert evidence["skew-t"] - evidence["lognormal"] < NEGLIGIBLE
    assert evidence["lognormal"] - evidence["vg"] > NEGLIGIBLE
    assert found.models["lognormal"].components_[0].mixing.sigma == pytest.approx(1, abs=0.05)


def test_the_pictures_of_the_families_agree_with_the_registry(run):
    found = run("family_pictures")
    built_in = {name: families.get_family(name) for name in families._built_in}
    assert set(found.SHAPES) == set(found.PLACES) == set(built_in)
    nested = {(name, case) for name, family in built_in.items() for case in family.special_cases}
    assert set(found.ARROWS) == nested
    for name, (law, skewness) in found.SHAPES.items():
        assert type(law) is type(built_in[name].start(1))
        assert skewness == (0 if built_in[name].symmetric else 0.5)
