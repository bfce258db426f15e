"""Joining files of prices, one for each asset, into one input with a column for each."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.io.formats.sources import Source
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.markets.chronology import Times, find_chronology
from ghfamily.io.markets.prices import closing_prices, find_prices
from ghfamily.io.markets.trading_days import days_out_of_step, trading_days, trading_rows
from ghfamily.io.options import ReadOptions
from ghfamily.io.table import unused_name
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.roles import find_roles
from ghfamily.messages import Message
from ghfamily.workflow.inputs import Input, told_together
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.mentions import COLUMNS, JOIN
from ghfamily.workflow.preparation import checked_prices


class Asset(NamedTuple):
    """An asset is one file's prices, from the earliest on, with their times and days."""

    times: Times
    days: Array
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
    with told_together(files):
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
        names = source.split_names([price])  # of which each file needs one
        return [source.find(next(filter(source.candidates, names), names[0]))]
    excluded = source.find_all(exclude)
    names = find_roles(source, [name for name in source.cells if name not in excluded]).measurements
    if not names:
        raise ValueError("the file has no numeric column of prices")
    return find_prices(source, names).measurements


def _asset_of(source: Columns, prices: Sequence[str]) -> Asset:
    """Read an asset from its columns of prices. Of several, the closing one is taken."""
    chronology = find_chronology(source, prices)
    name, *others = closing_prices(source, prices, chronology.order)
    if others:
        cause = JOIN, f" takes one of {listing([name, *others], 10)}"
        raise ValueError(
            Message(
                cause, ["name it in ", COLUMNS, ", with commas between the files' names for it"]
            )
        )
    if chronology.times is None:
        raise ValueError(Message([JOIN, " needs a column of dates, such as 2024-01-31"]))
    values = checked_prices(source, name)
    beside = [np.where(np.isnan(values), np.nan, source.numbers(n).values) for n in prices]
    rows, closed = trading_rows(source, beside, chronology)
    days, shifted = trading_days(times := chronology.times.take(rows))
    guesses = [*source.guesses(), *chronology.guesses, *shifted]
    guesses += [attrs.evolve(own, rows=()) for own in closed]  # so that the files share one message
    if len(prices) > 1:
        reason, option = "it is most like a closing price", Message([COLUMNS, " names another"])
        guesses.append(Guess(reason, "it stands for the asset", option, (), [name]))
    return Asset(times, days, values[rows], guesses)


def _on_common_dates(assets: Mapping[str, Asset]) -> tuple[Any, list[Guess]]:
    """Keep the dates that all assets have, so that each row's returns span the same time.

    Assets are matched by day, unless all have several prices a day.
    """
    pandas, guesses = import_extra("pandas", "cli"), []
    within_days = [name for name, own in assets.items() if 2 * len(set(own.days)) <= len(own.days)]
    is_by_day, columns = len(within_days) < len(assets), {}
    has_zones = all(np.isfinite(own.times.offsets).all() for own in assets.values())
    for name, own in assets.items():
        stamps = own.times.instants if has_zones else own.times.clock
        column = pandas.Series(own.prices, own.days if is_by_day else stamps)
        columns[name] = column[~column.index.duplicated(keep="last")]
    if is_by_day and (
        several := [n for n, own in assets.items() if len(columns[n]) < len(own.days)]
    ):
        reason = f"there are several prices for a day in {listing(several, 8)}"
        guesses.append(Guess(reason, "the last of each day is taken"))
    times = [column.index.to_numpy() for column in columns.values()]
    shared, n_dates = reduce(np.intersect1d, times), len(reduce(np.union1d, times))
    if len(shared) < 2:
        raise ValueError(Message([JOIN, f": the files have {len(shared)} date(s) in common"]))
    if n_dates > len(shared):
        reason = f"{n_dates - len(shared)} of the {n_dates} dates are not in every file"
        option = Message(["without ", JOIN, " the files are pooled"])
        guesses.append(Guess(reason, "they are left out", option))
    prices = {name: column.loc[shared].to_numpy() for name, column in columns.items()}
    guesses += days_out_of_step(prices)
    dates = pandas.to_datetime(shared, unit="s")
    return pandas.DataFrame({unused_name("Date", prices): dates, **prices}), guesses
