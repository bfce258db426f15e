"""Print the lowest version that pyproject.toml allows of each requirement, as pip's pins."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
optional = [item for extra in ("cli", "anndata", "plot", "dask") for item in extras[extra]]
for requirement in (*project["dependencies"], *optional):
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} declares no lowest version")
    print(requirement.replace(">=", "=="))
