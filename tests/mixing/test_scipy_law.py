import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

from ghfamily import GHMixture, NormalVarianceMean, load
from ghfamily.mixing import from_scipy
from ghfamily.storage.records import decode_law
from ghfamily.testing import check_mixing_distribution
from tests.helpers import density_by_quadrature, groups


@pytest.mark.parametrize(
    "law",
    [
        from_scipy(stats.lognorm, s=0.5),
        from_scipy(stats.weibull_min(2, scale=3)),
        from_scipy("genpareto", c=0.1),
        from_scipy(stats.betaprime, a=5, b=6, fixed="a"),
        from_scipy(stats.loguniform(1, 4), limits={"b": (1.5, 100)}, fixed="a"),
        from_scipy(stats.expon(loc=1)),
    ],
    ids=repr,
)
def test_it_conforms(law):
    check_mixing_distribution(law)
    assert pickle.loads(pickle.dumps(law)) == law


def test_it_is_the_distribution_that_was_given():
    frozen = stats.weibull_min(1.5, 0.2, 3)
    d = NormalVarianceMean([0, 1], np.eye(2), [1, 0], from_scipy(frozen))
    expected = density_by_quadrature(d, [2, 0.5], frozen.pdf, 0.2)
    assert d.pdf([2, 0.5]) == pytest.approx(expected, rel=1e-8)
    assert d.standard_form().pdf([2, 0.5]) == pytest.approx(expected, rel=1e-8)
    assert d.mixing.mean() == pytest.approx(frozen.mean(), rel=1e-9)


def test_scipys_gamma_fits_as_the_built_in_one():
    X = groups()[0]
    ours, theirs = (GHMixture(2, f).fit(X) for f in ("vg", from_scipy(stats.gamma(3, scale=50))))
    assert theirs.log_likelihood_ == pytest.approx(ours.log_likelihood_, abs=0.02)
    assert theirs.n_parameters_ == ours.n_parameters_
    for one, other in zip(ours.components_, theirs.components_, strict=True):
        law = other.mixing
        assert law.a == pytest.approx(one.mixing.shape, rel=0.03)
        assert stats.gamma.median(law.a, scale=law.scale) == pytest.approx(1)


def test_fixed_shapes_and_limits_hold_and_another_process_reads_the_model(tmp_path):
    X = groups(G=1)[0]
    law = from_scipy(stats.betaprime, a=20, b=25, fixed="b", limits={"a": (15, 30)})
    model = clone(GHMixture(1, law)).fit(X)
    assert model.components_[0].mixing.parameters() == pytest.approx({"a": 15, "b": 25})
    assert "betaprime" in str(model.summary())
    model.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").distribution_ == model.distribution_
    script = (
        "import pickle, sys, ghfamily\n"
        "models = pickle.load(sys.stdin.buffer), ghfamily.load(sys.argv[1])\n"
        "print([m.score([[1, 2]]) for m in models])"
    )
    command = [sys.executable, "-c", script, tmp_path / "model.json"]
    output = subprocess.run(command, input=pickle.dumps(model), capture_output=True, check=True)
    assert json.loads(output.stdout) == pytest.approx([model.score([[1, 2]])] * 2)


@pytest.mark.parametrize("name", ["poisson", "ttest_ind", "mstats.gmean", "__class__", "kde", ""])
def test_a_file_can_name_only_a_continuous_distribution(name):
    before = set(sys.modules)
    with pytest.raises(ValueError, match="no continuous distribution"):
        decode_law({"class": f"scipy.stats.{name}", "fields": {}})
    assert set(sys.modules) == before


class Own(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x)


@pytest.mark.parametrize(
    ("distribution", "arguments", "message"),
    [
        (stats.norm, {}, "must be positive, but norm"),
        (stats.gamma(2, loc=-1), {}, "takes values from -1"),
        (stats.poisson, {"mu": 1}, "must be a continuous distribution"),
        (Own(a=0, name="expon"), {}, "subclass MixingDistribution"),
        (stats.burr12, {"c": 1}, r"each of its shapes \['c', 'd'\]"),
        (stats.gamma, {"a": 1, "k": 2}, "each of its shapes"),
        (stats.gamma(2), {"a": 1}, "is frozen"),
        (stats.gamma([1, 2]), {}, "a must be one number"),
        (stats.gamma, {"a": -1}, "does not accept"),
        (stats.gamma, {"a": 1, "fixed": "k"}, "no parameter 'k'"),
        (stats.gamma, {"a": 1, "limits": {"k": (1, 2)}}, "no free shape 'k'"),
        (stats.gamma, {"a": 1, "limits": {"a": (2, 3)}}, "around its value"),
        (stats.gamma, {"a": 1, "limits": {"a": (0, 3)}}, "pass narrower limits"),
        (stats.loguniform(1, 2), {}, "pass narrower limits"),
        (stats.erlang(3), {}, "pass fixed='a'"),
    ],
)
def test_errors_name_their_cause(distribution, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_scipy(distribution, **arguments)
