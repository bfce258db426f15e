"""Draw the manual's pictures again, from the code of its pages and from the example scripts."""

import contextlib
import os
import re
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

matplotlib.use("Agg")
ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = [*(ROOT / "examples" / "tutorials").glob("*.py"), ROOT / "examples/compare_families.py"]
# Three columns of one tall window, for the README.
COLUMNS = """<body style="margin:0;display:flex;gap:8px;background:#ccc">""" + "".join(
    f'<div style="height:900px;overflow:hidden"><iframe src="report.html" scrolling="no" '
    f'style="width:600px;height:2700px;border:0;margin-top:{-900 * k}px"></iframe></div>'
    for k in range(3)
)


def photograph_the_report() -> None:
    Path("columns.html").write_text(COLUMNS)
    options = ["--headless", "--disable-background-networking", "--hide-scrollbars"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", *["--no-sandbox"] * (os.geteuid() == 0)]
    options += ["--window-size=1816,1100", "--screenshot=report.png"]
    subprocess.run(["chromium", *options, "columns.html"], check=True, capture_output=True)
    Image.open("report.png").crop((0, 0, 1816, 900)).quantize(96).save("report.png", optimize=True)


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for script in SCRIPTS:
        runpy.run_path(str(script), run_name="__main__")
    photograph_the_report()
    for page in (ROOT / "docs").glob("*.md"):
        if "savefig" in (text := page.read_text(encoding="utf-8")):
            exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8")):
            shutil.copy(Path(picture).name, page.parent / picture)
