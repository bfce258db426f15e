import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest

import ghfamily
from ghfamily import GHMixture, compare, load, stability, write_report
from tests.interpretation.cases import CASES, MIXED, OUTSIDE, PLAIN, Z, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
MARKUP = '<img src=x onerror="alert(1)"></td>$a&amp;b$'


@pytest.fixture
def report(tmp_path):
    def report(model, X, *outside, **options):
        """The text that a reader sees. The markup must be well formed."""
        write_report(model, X, tmp_path / "report.html", *outside, **options)
        page = (tmp_path / "report.html").read_text("utf-8")
        body = ElementTree.fromstring(page[page.index("<body>") : page.index("</html>")])
        assert not re.search(r"\b(nan|inf|None)\b", page[page.index("<body>") :])
        return " ".join(" ".join(body.itertext()).split())

    return report


@pytest.mark.parametrize("case", CASES)
def test_every_model_has_a_report_with_its_own_figures(report, case):
    model, X, arguments = fitted(case)
    text = report(model, X, OUTSIDE, **arguments)
    weights = arguments.get("sample_weight", np.ones(len(X)))
    assert re.search(f"these {np.count_nonzero(weights)} (weighted )?rows into 2 groups", text)
    shares = re.search(r"They hold (\d+)% and (\d+)%", text).groups()
    np.testing.assert_allclose(
        sorted(map(int, shares)), sorted(100 * np.bincount(Z, weights) / weights.sum()), atol=2
    )
    assert "outcome" in text and f"ghfamily {ghfamily.__version__}" in text
    assert "does not fit the rows well" not in text


@pytest.mark.parametrize(
    ("case", "sentence"),
    [
        ("plain", "the number with the highest group score was chosen"),
        ("plain", "is high in a and b."),
        ("missing", "Missing values were integrated out"),
        ("redundant", "'constant' is constant"),
        ("screened", "idle = 1e+09"),
        ("noise", "of the rows are noise"),
        ("censored", "have a censored cell"),
        ("mixed", "We took logarithms of b."),
        ("clustering", "with the random seed 0"),
        ("classifier", "treated (1)"),
        ("Bayesian", "estimated by variational Bayes"),
        ("regressor", "Each group's regression"),
    ],
)
def test_what_was_decided_is_told(report, case, sentence):
    model, X, arguments = fitted(case)
    assert sentence in report(model, X, **arguments)


def test_a_large_group_is_set_against_the_other_rows(report):
    X = PLAIN[(Z == 0) | (np.arange(len(Z)) < 30)]
    text = report(GHMixture(2).fit(X), X, notes=["pH was measured twice"])
    assert "is low in a and b." in text and "That number was given" in text and " pH was" in text


def test_rows_go_by_their_index(report):
    X = PLAIN.set_axis([f"well {i}" for i in range(len(PLAIN))])
    X.loc["well 7"], X.loc["well 9", "idle"] = [3.5, 1.5, 0], 7
    doubtful, outlying = report(GHMixture(2, "gaussian").fit(X), X).split("Outlying rows")
    assert "well 7" in doubtful and re.search(r"well 9 group . [\w, ]+ idle = 7", outlying)


def test_the_check_finds_a_wrong_model_and_passes_true_ones(report):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"plain": rng.normal(size=1000), "skewed": rng.lognormal(size=1000)})
    assert "least of all in skewed" in report(GHMixture(1, "gaussian").fit(X), X)
    X["skewed"] = X["plain"] + rng.normal(size=1000)
    assert "in plain against skewed" in report(
        GHMixture(1, "gaussian", covariance_type="diag").fit(X), X
    )
    for draws in rng.standard_t(5, (10, 300, 1)):
        assert "fits the rows well: simulated" in report(GHMixture(1, "t").fit(draws), draws)


def test_a_comparison_and_stability_on_request(report):
    comparison = compare(PLAIN, ["gaussian", "t"], [1, 2])
    stable = stability(comparison.best, PLAIN, n_bootstrap=3)
    text = report(comparison.best, PLAIN, comparison=comparison, stability=stable, notes=["Hi."])
    assert "among 4 models" in text and "on 3 random subsets" in text and "Hi." in text
    assert "on 50 random subsets" in report(fitted("array")[0], PLAIN.to_numpy(), stability=True)


def test_other_containers_other_rows_and_a_loaded_model(report, tmp_path):
    model = fitted("plain")[0]
    model.save(tmp_path / "model.json")
    expected = report(model, PLAIN)
    assert report(load(tmp_path / "model.json"), pl.from_pandas(PLAIN)) == expected
    array = fitted("array")[0]
    assert report(array, da.from_array(PLAIN.to_numpy(), 100)) == report(array, PLAIN.to_numpy())
    for few in (PLAIN[:1], PLAIN[:30].assign(idle=np.nan), PLAIN[Z == 0]):
        assert "fitted to other rows or weights, 240 in all" in report(model, few)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"stability": "yes"}, ValueError, "stability must be True or False"),
        ({"comparison": 3}, TypeError, "comparison must be the result of compare"),
        ({"outside": OUTSIDE[:3]}, ValueError, "outside must have 240 rows"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, options, error, message):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(error, match=message):
        write_report(fitted("plain")[0], PLAIN, path, **options)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


MEASURE = """<meta charset="utf-8"><script>
function measure(frame) {
  const page = frame.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent += JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    foreign: all("script, img, link, iframe, object").length,
    fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
    narrowest: Math.min(...all("svg").map((svg) => svg.getBoundingClientRect().width)),
    unlinked: all("nav a").filter((link) => !page.querySelector(link.getAttribute("href"))).length,
    cells: all("td").map((cell) => cell.textContent),
  }) + "\\n";
}
</script><pre></pre>"""


def test_in_a_browser_it_fits_the_window_and_users_text_stays_text(tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("it needs Chromium")
    names = {"a": MARKUP, "b": "long" * 50}
    X = MIXED[["a", "b", "kind"]].replace("u", "<script>").rename(columns=names)
    write_report(GHMixture(2).fit(X), X, tmp_path / "report.html", title=MARKUP)
    page = html.escape((tmp_path / "report.html").read_text("utf-8"))
    frames = (
        f'<iframe width={w} onload="measure(this)" srcdoc="{page}"></iframe>' for w in (360, 1200)
    )
    (tmp_path / "frames.html").write_text(MEASURE + "".join(frames), "utf-8")
    options = [
        "--headless",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    options += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    options += ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)  # root can have none
    command = [browser, *options, (tmp_path / "frames.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    lines = html.unescape(re.search("<pre>(.*?)</pre>", shown, re.S)[1]).splitlines()
    assert len(lines) == 2
    for seen in map(json.loads, lines):
        assert seen["overflow"] == seen["foreign"] == seen["fetched"] == seen["unlinked"] == 0
        assert seen["narrowest"] > 200
        assert {MARKUP, "<script>"} <= set(seen["cells"])
