"""Files of prices, joined on their dates in one frame."""

from typing import Any

import attrs

from ghfamily.workflow.arguments import Data, Names, to_column, to_columns, to_inputs, to_reading
from ghfamily.workflow.joining import joined_prices
from ghfamily.workflow.transcript import transcribing

_ARGUMENTS = {"columns": "price=", "join": "join_prices", "returns": "join_prices"}


def join_prices(
    data: Data, price: str | None = None, *, exclude: Names = (), **reading: Any
) -> Any:
    """Join a file of prices for each asset on the dates that all have, as ``--join`` does.

    Parameters
    ----------
    data : list or dict of paths or DataFrames
        One for each of k assets, with a column or an index of dates. An asset is named after its
        file, or by its key in a dict.
    price : str, optional
        The column to take from each file. By default it is that of the closing prices.
    exclude : str or sequence of str
        Columns that are not to be taken for the prices.
    **reading
        As in `PooledData`.

    Returns
    -------
    pandas.DataFrame of shape (n, k)
        The prices, indexed by the n common dates from the earliest on.

    Warns
    -----
    DataWarning
        Of dates that are left out, and of each guess that may be wrong.
    """
    with transcribing(_ARGUMENTS) as transcript:
        files = to_inputs(data, to_reading(reading), transcript)
        column = to_column(price, "price")
        frame, guesses = joined_prices(files, transcript, column, to_columns(exclude))
        for guess in guesses:  # without their option, which is not to join
            transcript.warn(attrs.evolve(guess, option="").message)
    return frame.set_index(frame.columns[0])
