"""Print the lowest version that pyproject.toml allows of each requirement, as pip's pins."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["cli"], *extras["plot"], *extras["dask"]):
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} declares no lowest version")
    print(requirement.replace(">=", "=="))
