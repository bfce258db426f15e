"""Does the default ever lose to plain maximum likelihood, on data from the library's own models?

Usage: no_harm.py [DESIGNS [FIRST_SEED]]. Both fits start at the truth. A design is harmed if, under
the default, some group's held-out log-likelihood is more than 0.1 a row below the plain fit's.
"""

import sys

import numpy as np
import pandas as pd
from common import show
from designs import FEW, MANY, draw, held_out
from joblib import Parallel, delayed

HARM = 0.1
FIRST_SEED = 20_000  # the defaults were chosen on seeds below this


def measure(seed: int, rows: tuple[int, int]) -> dict[str, object]:
    design = draw(seed, rows)
    leads = held_out(design, "auto") - held_out(design, None)
    return design.traits | {"seed": seed, "worst": leads.min(), "lead": leads.mean()}


def summarize(table: pd.DataFrame) -> dict[str, float]:
    return {
        "designs": len(table),
        "harmed": (~(table.worst >= -HARM)).sum(),
        "worst loss": -table.worst.min(),
        "median lead": table.lead.median(),
        "share that lead": (table.lead > 0).mean(),
    }


def main(count: int = 440, first: int = FIRST_SEED) -> None:
    for rows in (MANY, FEW):
        tasks = (delayed(measure)(seed, rows) for seed in range(first, first + count))
        table = pd.DataFrame(Parallel(-1)(tasks)).set_index("seed")
        parts = {"all": table} | dict(list(table.groupby("family")))
        parts |= {name: table[table[name]] for name in table.select_dtypes(bool)}
        title = f"Groups of {rows[0]}p rows or more" + f", up to {rows[1]}p" * (rows == FEW)
        show(title, {name: summarize(part) for name, part in parts.items()})
        print(f"\nThe worst designs\n{table.nsmallest(8, 'worst').round(3).to_string()}")


if __name__ == "__main__":
    with np.errstate(invalid="ignore"):
        main(*map(int, sys.argv[1:]))
