import os
import subprocess
import sys
import textwrap

import pytest

from ghfamily import GHMixture, available_families, compare, families, register_family
from ghfamily.cli import main
from tests.helpers import ROOT, LogNormal, groups


def test_a_registered_name(monkeypatch):
    monkeypatch.setattr(families, "_registry", dict(families.registered()))
    register_family(
        "mine", LogNormal, symmetric=True, special_cases={"gaussian": lambda _: LogNormal(1e-3)}
    )
    X, _ = groups(100)
    assert "mine" in available_families()
    assert not GHMixture(1, "mine").fit(X).skewness_.any()
    found = {row.family: row.log_likelihood for row in compare(X, ["mine", "gaussian"], 1).rows}
    assert found["mine"] >= found["gaussian"] - 1e-3
    with pytest.raises(ValueError, match="already registered"):
        register_family("mine", LogNormal)
    with pytest.raises(ValueError, match="built-in"):
        register_family("vg", LogNormal, overwrite=True)
    with pytest.raises(TypeError, match="MixingDistribution"):
        register_family("other", 3)


def test_an_installed_plugin_and_a_broken_one(tmp_path, capsys):
    package, site = tmp_path / "package", tmp_path / "site"
    package.mkdir()
    (package / "my_laws.py").write_text((ROOT / "examples" / "lognormal_family.py").read_text())
    project = """
        [build-system]
        requires = ["hatchling"]
        build-backend = "hatchling.build"
        [project]
        name = "my-laws"
        version = "1"
        [project.entry-points."ghfamily.families"]
        lognormal = "my_laws:LogNormal"
        broken = "my_laws:Missing"
        [tool.hatch.build]
        include = ["my_laws.py"]
    """
    (package / "pyproject.toml").write_text(textwrap.dedent(project))
    offline = [
        "--no-compile",
        "--disable-pip-version-check",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
    ]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, package],
        check=True,
    )
    (tmp_path / "x.csv").write_text("\n".join(f"{a},{b}" for a, b in groups(100)[0]))

    def ghfamily(*arguments):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(site)])}
        command = [sys.executable, "-m", "ghfamily", *arguments]
        return subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True
        )

    fitted = ghfamily("fit", "x.csv", "-g", "1", "-f", "lognormal", "--save", "model.json")
    assert fitted.returncode == 0 and "sigma" in fitted.stdout
    assert "warning: the family plugin 'broken'" in fitted.stderr
    assert ghfamily("predict", "model.json", "x.csv").stdout.count("\n") == 101
    main(["predict", str(tmp_path / "model.json"), str(tmp_path / "x.csv")])  # not installed here
    assert "install its plugin" in capsys.readouterr().err
