"""Reading large CSV files, against pandas.read_csv, and the time of `ghfamily --help`.

Each reading runs in a process of its own. Its CPU time is counted after the imports, and its peak
memory with them. The argument is the size of each file in MB (default 300).
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

READERS = {
    "pandas": ("import pandas", "pandas.read_csv(path, **json.loads(arguments))"),
    "read_table": ("import pandas, ghfamily.io", "ghfamily.io.read_table(path)"),
    # All that `ghfamily fit` does before it fits.
    "command": (
        "from ghfamily.cli import commands, tasks",
        "tasks._read_for_fitting(commands.fit.make_context('fit', [path, '-g1']).params)",
    ),
}
MEASURE = """
import json, re, sys, time
path, arguments = sys.argv[1:]
{}
start = time.process_time()
{}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time() - start, int(peak) / 1e6)
"""


def tables(rng: np.random.Generator) -> dict[str, tuple[str, dict[str, str]]]:
    """A block of each kind of file, and what pandas must be told to read it."""

    def normal(n: int, p: int) -> pd.DataFrame:
        return pd.DataFrame(rng.normal(20, 10, (n, p))).add_prefix("x")

    n = 20_000
    mixed = normal(n, 8).round(3).mask(rng.random((n, 8)) < 0.02)
    mixed.insert(0, "id", rng.permutation(n))
    mixed.insert(1, "date", pd.date_range("2020", periods=n, freq="min"))
    mixed.insert(2, "site", rng.choice(["Bern", "Genève", "Basel, Stadt"], n))
    plain, german = normal(n, 12).round(4), {"sep": ";", "decimal": ","}
    grouped = (1000 * plain).map("{:,.2f}".format)
    return {
        "4 decimals": (plain.to_csv(index=False), {}),
        "17 digits": (normal(n, 12).to_csv(index=False), {}),
        "decimal commas": (plain.to_csv(index=False, **german), german),
        "text, dates, gaps": (mixed.to_csv(index=False), {}),
        "2,000 columns": (normal(200, 2000).round(4).to_csv(index=False), {}),
        "thousands separators": (grouped.to_csv(index=False), {"thousands": ","}),
        "blank lines": (plain.to_csv(index=False).replace("\n", "\n\n"), {}),
    }


def measure(reader: str, *arguments: object) -> np.ndarray:
    command = [sys.executable, "-c", MEASURE.format(*READERS[reader]), *map(str, arguments)]
    return np.array(subprocess.check_output(command, stderr=subprocess.DEVNULL).split(), float)


def start_up(*arguments: str) -> float:
    import resource

    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.check_output([sys.executable, *arguments])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    size, rows = 1e6 * float(sys.argv[1] if len(sys.argv) > 1 else 300), {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, (text, arguments) in tables(np.random.default_rng(0)).items():
            header, body = text.split("\n", 1)
            path.write_text(f"{header}\n" + body * max(round(size / len(body)), 1), "utf-8")
            rounds = [[measure(r, path, json.dumps(arguments)) for r in READERS] for _ in range(3)]
            peer, *ours = np.median(rounds, axis=0)
            rows[name] = {"pandas, s": peer[0], "pandas, GB": peer[1]}
            for reader, (time, memory) in zip(list(READERS)[1:], ours / peer, strict=True):
                rows[name] |= {f"{reader}, time": time, f"{reader}, memory": memory}
    show("Reading, as a ratio to pandas.read_csv (median of 3)", rows, 2)
    commands = {"--help": ("-m", "ghfamily", "--help"), "import sklearn": ("-c", "import sklearn")}
    times = {name: {"s": min(start_up(*c) for _ in range(3))} for name, c in commands.items()}
    show("CPU time to start", times, 2)


if __name__ == "__main__":
    main()
