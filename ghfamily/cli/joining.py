"""--join: a file of prices for each asset, as one input with a column for each."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ghfamily.cli.inputs import Input
from ghfamily.cli.messages import say
from ghfamily.cli.preparation import checked_prices
from ghfamily.common import Array, import_extra
from ghfamily.io.formats.sources import Source
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.options import ReadOptions
from ghfamily.io.prices import find_chronology, find_prices
from ghfamily.io.table import unused_name
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.names import words
from ghfamily.io.tables.roles import find_roles

_CLOSING = ("adj", "adjusted", "close", "last", "price", "nav", "settle")  # the first is preferred


class Asset(NamedTuple):
    """One file's prices, with their times in seconds since 1970."""

    seconds: Array
    prices: Array
    guesses: list[Guess]


def joined(files: Sequence[Input], price: str | None, exclude: Sequence[str] = ()) -> Input:
    """Each file gives its column `price`, or else its closing prices, under the file's name."""
    assets = {}
    for file in files:
        with file.named_in_errors():
            source = file.first
            if price:
                names = [source.find(price)]
            else:
                excluded = source.find_all(exclude)
                names = find_roles(source, [n for n in source.cells if n not in excluded])[0]
                if not names:
                    raise ValueError("the file has no numeric column of prices")
                names = find_prices(source, names).measurements
            assets[file.name] = _asset_of(source, names)
        file.tell(source.table.guesses + assets[file.name].guesses)
        file.release()
    frame, guesses = _join(assets)
    say(f"joined {len(files)} files on their {len(frame)} common dates")
    options = ReadOptions(delimiter=",", decimal=".", header=True, keep_summaries=True)
    content = Source(frame.to_csv(index=False).encode())
    table = Input("the joined table", "joined", options, True, None, content)
    table.tell(guesses)
    return table


def _asset_of(source: Columns, prices: Sequence[str]) -> Asset:
    """Of several columns of prices, the closing one is taken."""
    name, guesses = prices[0], []
    if len(prices) > 1:
        closing = ([n for n in prices if word in words(n).split()] for word in _CLOSING)
        name, *others = next(filter(None, closing), prices)
        if others:
            raise ValueError(f"--join takes one of {listing(prices, 10)}; name it in --columns")
        reason, option = "it is named like a closing price", "--columns names another"
        guesses.append(Guess(reason, "it stands for the asset", option, (), [name]))
    chronology = find_chronology(source, prices)
    if chronology.seconds is None:
        raise ValueError("--join needs a column of dates, such as 2024-01-31")
    values = checked_prices(source, name)
    guesses = [*source.guesses(), *chronology.guesses, *guesses]
    return Asset(chronology.seconds, values, guesses)


def _join(assets: Mapping[str, Asset]) -> tuple[Any, list[Guess]]:
    """A frame of the dates that all have, so that each row's returns span the same time."""
    pandas, times = import_extra("pandas", "cli"), [asset.seconds for asset in assets.values()]
    shared, n_dates = reduce(np.intersect1d, times), len(reduce(np.union1d, times))
    if len(shared) < 2:
        raise ValueError(f"--join: the files have {len(shared)} date(s) in common")
    columns = {name: pandas.Series(a.prices, a.seconds)[shared].array for name, a in assets.items()}
    dated = {unused_name("Date", columns): pandas.to_datetime(shared, unit="s"), **columns}
    reason = f"{n_dates - len(shared)} of the {n_dates} dates are not in every file"
    guess = Guess(reason, "they are left out", "without --join the files are pooled")
    return pandas.DataFrame(dated), [guess] * (n_dates > len(shared))
