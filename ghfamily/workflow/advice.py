"""Advice on options that the values of a file seem to call for."""

from collections.abc import Iterator, Sequence

import numpy as np

from ghfamily.io.cytometry.channels import is_mass_cytometry
from ghfamily.io.guesses import listing
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.names import says
from ghfamily.io.tables.roles import wanders
from ghfamily.messages import Argument, Message
from ghfamily.workflow.mentions import JOIN, RETURNS


def advice(
    source: Columns, used: Sequence[str], *, returns: bool, n_files: int, mentions_zeros: bool
) -> Iterator[str]:
    """Yield the advice on the used columns of the first of `n_files` files.

    The remedy for counts of zero is an argument of the estimator, so only a caller who knows
    that it is not set asks for that advice, by `mentions_zeros`.
    """
    if not returns and (prices := _price_levels(source, used)):
        cause = (
            f"the values of {listing(prices, 6)} wander like prices, whose levels a mixture does "
            "not describe"
        )
        yield Message(cause, ["see ", RETURNS])
    if returns and n_files > 1:
        remedy = "if each file is one asset, use ", JOIN
        yield Message("the files' returns are pooled as rows", remedy)
    if mentions_zeros and used and is_mass_cytometry(source.table.channels):
        share = np.mean([np.mean(source.values(name) == 0) for name in used])
        if share > 0.1:
            yield Message(
                f"{share:.0%} of the counts are zero, and components may settle on them",
                ["after an arcsinh, ", Argument("reg_covar", 0.1), " prevents that"],
            )


def _price_levels(source: Columns, names: Sequence[str]) -> list[str]:
    """Return the columns that wander from row to row as prices do, if the table looks like that."""
    if source.table.channels:
        return []
    names = names[:200]
    wandering = [name for name in names if _wanders(source, name)]
    n_possible = sum(not says(name, "not a price") for name in names)
    is_named_price = any(says(name, "price") for name in wandering)
    return wandering if 2 * len(wandering) > n_possible or is_named_price else []


def _wanders(source: Columns, name: str) -> bool:
    values = source.values(name)[:5000]
    return wanders(values[~np.isnan(values)], 0.7 if says(name, "price") else 0.58)
