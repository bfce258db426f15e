"""Run the README's first example against an installed wheel, with no extras."""

import os
import re
from pathlib import Path

import ghfamily
from ghfamily import kernel

assert "site-packages" in ghfamily.__file__
ghfamily.show_config()
assert kernel.routines or not os.environ.get("GHFAMILY_REQUIRE_KERNEL")
readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
names = {}
exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], names)
assert names["model"].n_components_ == 2
