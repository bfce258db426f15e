"""Joining files of prices, one for each asset, into one input with a column for each."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.io.formats.sources import Source
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.options import ReadOptions
from ghfamily.io.prices import find_chronology, find_prices
from ghfamily.io.table import unused_name
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.names import words
from ghfamily.io.tables.roles import find_roles
from ghfamily.messages import Message
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.mentions import COLUMNS, JOIN
from ghfamily.workflow.preparation import checked_prices

_CLOSING = ("adj", "adjusted", "close", "last", "price", "nav", "settle")  # the first is preferred


class Asset(NamedTuple):
    """An asset is one file's prices, with their times in seconds since 1970."""

    seconds: Array
    prices: Array
    guesses: list[Guess]


def joined(
    files: Sequence[Input], listener: Listener, price: str | None, exclude: Sequence[str] = ()
) -> Input:
    """Return the table of `joined_prices` as an input, which is read like any file."""
    frame, guesses = joined_prices(files, listener, price, exclude)
    options = ReadOptions(delimiter=",", decimal=".", header=True, keep_summaries=True)
    content = Source(frame.to_csv(index=False).encode())
    dates = frame.set_index(frame.columns[0]).index
    table = Input("the joined table", "joined", options, listener, index=dates, source=content)
    table.tell(guesses)
    return table


def joined_prices(
    files: Sequence[Input], listener: Listener, price: str | None, exclude: Sequence[str] = ()
) -> tuple[Any, list[Guess]]:
    """Return a frame of the common dates and each file's prices, and any guess about the dates.

    Each file gives its column `price`, or else its closing prices, under the file's name.
    """
    assets = {}
    for file in files:
        with file.named_in_errors():
            source = file.first
            asset = _asset_of(source, _price_columns(source, price, exclude))
        assets[file.name] = asset
        file.tell(source.table.guesses + asset.guesses)
        file.release()
    frame, guesses = _on_common_dates(assets)
    listener.note(f"joined {len(files)} files on their {len(frame)} common dates")
    return frame, guesses


def _price_columns(source: Columns, price: str | None, exclude: Sequence[str]) -> list[str]:
    if price:
        return [source.find(price)]
    excluded = source.find_all(exclude)
    names = find_roles(source, [name for name in source.cells if name not in excluded]).measurements
    if not names:
        raise ValueError("the file has no numeric column of prices")
    return find_prices(source, names).measurements


def _asset_of(source: Columns, prices: Sequence[str]) -> Asset:
    """Read an asset from its columns of prices. Of several, the closing one is taken."""
    name = prices[0]
    guesses = []
    if len(prices) > 1:
        closing = ([n for n in prices if word in words(n).split()] for word in _CLOSING)
        name, *others = next(filter(None, closing), prices)
        if others:
            cause = JOIN, f" takes one of {listing(prices, 10)}"
            raise ValueError(Message(cause, ["name it in ", COLUMNS]))
        reason = "it is named like a closing price"
        option = Message([COLUMNS, " names another"])
        guesses.append(Guess(reason, "it stands for the asset", option, (), [name]))
    chronology = find_chronology(source, prices)
    if chronology.seconds is None:
        raise ValueError(Message([JOIN, " needs a column of dates, such as 2024-01-31"]))
    values = checked_prices(source, name)
    guesses = [*source.guesses(), *chronology.guesses, *guesses]
    return Asset(chronology.seconds, values, guesses)


def _on_common_dates(assets: Mapping[str, Asset]) -> tuple[Any, list[Guess]]:
    """Keep the dates that all assets have, so that each row's returns span the same time."""
    pandas = import_extra("pandas", "cli")
    times = [asset.seconds for asset in assets.values()]
    shared = reduce(np.intersect1d, times)
    if len(shared) < 2:
        raise ValueError(Message([JOIN, f": the files have {len(shared)} date(s) in common"]))
    columns = {name: pandas.Series(a.prices, a.seconds)[shared].array for name, a in assets.items()}
    dates = pandas.to_datetime(shared, unit="s")
    frame = pandas.DataFrame({unused_name("Date", columns): dates, **columns})
    n_dates = len(reduce(np.union1d, times))
    if n_dates == len(shared):
        return frame, []
    reason = f"{n_dates - len(shared)} of the {n_dates} dates are not in every file"
    option = Message(["without ", JOIN, " the files are pooled"])
    return frame, [Guess(reason, "they are left out", option)]
