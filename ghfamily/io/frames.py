"""Files as pandas frames, for use from Python."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ghfamily.common import PathLike, import_extra
from ghfamily.exceptions import DataWarning
from ghfamily.io.cytometry import transforms
from ghfamily.io.cytometry.events import prepare_events
from ghfamily.io.cytometry.spillover import choose_spillover, to_compensation
from ghfamily.io.formats.cells import to_series
from ghfamily.io.formats.fcs.reading import DataSet
from ghfamily.io.formats.parquet import to_arrow
from ghfamily.io.formats.sources import Source
from ghfamily.io.guesses import Guess
from ghfamily.io.options import ReadOptions
from ghfamily.io.reading import Content, read
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.roles import Roles, find_roles
from ghfamily.messages import Argument, Message, Piece

pandas = import_extra("pandas", "cli")

Names: TypeAlias = Sequence[str] | str

# The reader's guesses name two arguments that only a workflow has.
_ELSEWHERE = {
    Argument("label", ...): "label= of PooledData",
    Argument("compensate", True): "compensate=True of PooledData",
}


def read_table(
    path: PathLike,
    *,
    exclude: Sequence[str] | str = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    keep_summaries: bool = False,
    sheet: str | None = None,
    layer: str | None = None,
    columns: Sequence[str] | str = (),
    keep_empty_rows: bool = False,
    censored: str | float | None = None,
    plain_numbers: bool = False,
    strict: bool = False,
) -> Any:
    """Read a file as the command line reads it.

    Parameters
    ----------
    path : path
        Delimited text, xlsx, Parquet or h5ad, also compressed. The content tells which. An FCS
        file is read as by `read_fcs` with its defaults.
    exclude : sequence of str
        Columns to drop unread.
    delimiter, decimal, encoding : str, optional
        By default they are detected.
    header : bool, optional
        Whether the columns have names. By default it is detected.
    skip_rows : int, optional
        Ignore so many rows at the top.
    keep_summaries : bool, default: False
        Keep rows of totals and means, and footnotes.
    sheet : str, optional
        The worksheet. By default it is the first with numbers.
    layer : str, optional
        The layer of an h5ad file to read instead of X.
    columns : sequence of str
        The measurements. By default they are told from their values.
    keep_empty_rows : bool, default: False
        Keep rows in which every cell is empty.
    censored : "missing" or float, optional
        How to read cells like <0.5 and ND: as missing, or as this share of the limit. By default
        they are an error. To fit them as censored, use `ghfamily.workflow.PooledData`.
    plain_numbers : bool, default: False
        Do not read (1.5) and 1.5- as negative, or 27.4M as millions.
    strict : bool, default: False
        Refuse words and infinities among numbers, instead of reading them as missing.

    Returns
    -------
    pandas.DataFrame of shape (n, p)
        Every column. Measurements are floats, with NaN where missing, and the others keep their
        type. ``attrs["measurements"]`` lists the columns that the command line would fit, and
        ``attrs["left_out"]`` has the reason against each of the others. ``attrs["guesses"]`` has
        the warnings as dictionaries.

    Warns
    -----
    DataWarning
        Of each guess that may be wrong, with its place, its reason and the argument that overrules
        it. Every row that is skipped and every cell that is set aside is in one.
    """
    of_file = encoding, delimiter, decimal, header, skip_rows, keep_summaries, sheet, layer
    options = ReadOptions(*of_file, keep_empty_rows, censored, plain_numbers, strict)
    if options.reads_limits:
        raise ValueError(
            "one frame cannot say which of its values are limits; "
            'ghfamily.workflow.PooledData(path, censored="limits") has both X and censored'
        )
    content = read(path, options)
    if isinstance(content, DataSet):
        reading = _events(content, options, (True, [], False), exclude, columns)
    else:
        reading = _rows(Columns(content, options), exclude, columns)
    return _with_guesses(*reading)


def read_fcs(
    path: PathLike,
    compensate: bool | PathLike | Mapping[str, Mapping[str, float]] | Any = True,
    transform: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
    *,
    drop_saturated: bool = False,
    data_set: int | None = None,
    data_offsets: str | None = None,
) -> Any:
    """Read the events of an FCS file, of version 2.0 to 3.2.

    Parameters
    ----------
    path : path
    compensate : bool, path, DataFrame of shape (k, k) or dict of dicts, default: True
        True applies the file's spillover matrix, if it has one. Otherwise the matrix, or a CSV
        file of it, with a row for each stain and a column for each detector.
    transform : str, float, sequence of str or dict, optional
        "arcsinh", "arcsinh:150", a cofactor, "logicle" or "logicle:w=1" for every channel but
        light scatter and time. To name channels, pass ``{"CD3": 500}`` or
        ``["logicle", "CD3=arcsinh:500"]``.
    drop_saturated : bool, default: False
        Leave out the events at the end of any measurement's range.
    data_set : int, optional
        Which of a file's data sets, from 1. By default it is the first.
    data_offsets : {"header", "text"}, optional
        Which to believe about where the events are, if they disagree.

    Returns
    -------
    pandas.DataFrame of shape (n, p)
        Every channel, called by its marker or else by its detector, with gains and log
        amplification undone. The index is each event's position in the file. ``attrs`` has the
        "measurements", the "left_out" and the "guesses" as in `read_table`, each column's detector
        in "detectors", and in "saturated" how many events are at the end of each range.

    Warns
    -----
    DataWarning
        Of what is irregular in the file, and of a cofactor that does not suit the data.
    """
    rules, matrix = transforms.parse_rules(transform), to_compensation(compensate)
    if (source := Source.of(path)).kind != "FCS":
        raise ValueError(f"{os.fspath(path)} is not an FCS file; see read_table")
    options = ReadOptions(data_set=data_set, data_offsets=data_offsets)
    reading = _events(read(source, options), options, (matrix, rules, drop_saturated))
    return _with_guesses(*reading)


def _roles(source: Columns, exclude: Names, columns: Names) -> tuple[list[str], Roles]:
    """The columns of the frame, and which of them are measurements."""
    excluded = source.find_each([exclude] if isinstance(exclude, str) else exclude)
    named = source.find_each([columns] if isinstance(columns, str) else columns)
    if both := [name for name in named if name in excluded]:
        cause = f"column {both[0]!r} is in ", Argument("columns", ...), ", and also excluded"
        raise ValueError(Message(cause))
    kept = [name for name in source.cells if name not in excluded]
    if named:
        return kept, Roles(named, {name: "not chosen" for name in kept if name not in named}, [])
    return kept, find_roles(source, kept)


def _rows(source: Columns, exclude: Names, named: Names) -> tuple[Any, list[Guess], list[str]]:
    """Return the frame of a table, the guesses about it, and no further warnings."""
    names, (measured, left_out, guesses) = _roles(source, exclude, named)
    columns = {name: source.values(name) for name in measured}
    # Reading the file again is needed only where leading zeros may have been lost.
    for name in (n for n, why in left_out.items() if why != "identifiers"):
        column, is_text_file = source.cells[name], source.table.dialect.delimiter
        if is_text_file and isinstance(column, np.ndarray) and np.isfinite(column).all():
            columns[name] = column if (column % 1).any() else column.astype(int)
    for name, column in source.typed([n for n in names if n not in columns]).items():
        columns[name] = to_series(to_arrow(column))
    frame = pandas.DataFrame({name: columns[name] for name in names}, copy=False)
    frame.attrs = {"measurements": measured, "left_out": left_out}
    guesses += source.guesses() + choose_spillover(source, False)[1]
    return frame, source.table.guesses + guesses, []


def _events(
    content: Content, options: ReadOptions, steps: Any, exclude: Names = (), named: Names = ()
) -> tuple[Any, list[Guess], list[str]]:
    """Return the frame of an FCS file's events, the guesses about it, and further warnings.

    `steps` are the matrix, the rules for transforms, and whether saturated events are dropped.
    """
    first, (compensate, rules, drop) = Columns(next(content.tables()), options), steps
    (names, roles), titles = _roles(first, exclude, named), first.titles
    columns = {titles[name]: name for name in names}
    scales = {titles[name]: t for name, t in transforms.assign(rules, first, names).items()}
    matrix, guesses = choose_spillover(first, compensate)
    frames, saturated, doubts = [], Counter[str](), list[str]()
    for source in (Columns(table, options) for table in content.tables()):
        values, rows, at_end, block_doubts = prepare_events(source, columns, matrix, scales, drop)
        frames.append(pandas.DataFrame(values, source.table.row_numbers[rows] - 1))
        saturated.update(at_end)
        guesses, doubts = guesses + source.guesses(), doubts if frames[1:] else block_doubts
    frame = pandas.concat(frames)
    frame.attrs = {
        "measurements": [titles[name] for name in roles.measurements],
        "left_out": {titles[name]: why for name, why in roles.left_out.items()},
        "detectors": columns,
        "saturated": dict(saturated),
    }
    return frame, first.table.guesses + guesses, doubts


def _with_guesses(frame: Any, guesses: list[Guess], doubts: list[str]) -> Any:
    """Record the guesses in the frame, raise them at the user's call, and return the frame."""
    records = [guess.to_record(_for_readers) for guess in guesses]
    frame.attrs["guesses"] = records
    for message in (*(record["message"] for record in records), *doubts):
        warnings.warn(message, DataWarning, stacklevel=3)
    return frame


def _for_readers(piece: Piece) -> Piece:
    """Word a piece for the callers of `read_table` and `read_fcs`."""
    return _ELSEWHERE.get(piece, piece) if isinstance(piece, Argument) else piece
