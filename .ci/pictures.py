"""Draw the manual's pictures again, from the code of its pages and from the example scripts."""

import contextlib
import re
import runpy
import shutil
import tempfile
from pathlib import Path

import matplotlib

matplotlib.use("Agg")
ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = [*(ROOT / "examples" / "tutorials").glob("*.py"), ROOT / "examples/compare_families.py"]

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for script in SCRIPTS:
        runpy.run_path(str(script), run_name="__main__")
    for page in (ROOT / "docs").glob("*.md"):
        if "savefig" in (text := page.read_text(encoding="utf-8")):
            exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8")):
            shutil.copy(Path(picture).name, page.parent / picture)
