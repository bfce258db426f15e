import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from ghfamily import (
    BayesianGHMixture,
    GHClassifier,
    GHClustering,
    GHMixture,
    bootstrap,
    compare,
    families,
    register_family,
)
from ghfamily.mixing import Gamma
from tests.helpers import groups

NAME = '<script>alert("$1 & $2")</script>'
X, LABELS = groups(120)
FRAME = pd.DataFrame(X, columns=[NAME, "b"])


def cells(shown):
    """Parsing fails, or loses the name, unless all is escaped."""
    root = ElementTree.fromstring(shown._repr_html_().replace("<br>", "<br/>"))
    assert root.find(".//script") is None
    return [(cell.text or "").strip() for cell in root.iter() if cell.tag in ("td", "th")]


@pytest.mark.parametrize(
    "model",
    [GHMixture(2, n_init=1), GHClassifier(), BayesianGHMixture(3, n_init=1), GHClustering(2, 4)],
    ids=lambda model: type(model).__name__,
)
def test_a_summary_is_text_and_a_table(model):
    summary = model.set_params(random_state=0).fit(FRAME, LABELS).summary()
    assert isinstance(summary, str) and NAME in cells(summary)
    assert all(cell in summary for cell in cells(summary))
    assert pickle.loads(pickle.dumps(summary))._repr_html_() == summary._repr_html_()


def test_a_comparison_and_a_bootstrap_are_tables(monkeypatch):
    monkeypatch.setattr(families, "_registry", dict(families.registered()))
    register_family(NAME, Gamma())
    result = compare(X, [NAME], 2, random_state=0)
    assert {NAME, "BIC", f"{result.rows[0].bic:.1f}"} <= set(cells(result))
    assert "weights[0]" in cells(bootstrap(result.best, X, n_bootstrap=3, random_state=0))


def test_a_constant_column_has_no_deviation():
    X = np.c_[np.random.default_rng(0).normal(size=50), np.full(50, 250_000.0)]
    with pytest.warns(UserWarning, match="constant"):
        figures = GHMixture(1, "gaussian").fit(X).summary().to_frame()
    deviations = figures.loc[figures["parameter"] == "standard deviation", "value"]
    np.testing.assert_allclose(deviations, X.std(axis=0), 0.05)
