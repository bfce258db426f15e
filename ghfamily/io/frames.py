"""Files as pandas frames, for use from Python."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from ghfamily.common import PathLike, import_extra
from ghfamily.exceptions import DataWarning
from ghfamily.io.cytometry import transforms
from ghfamily.io.cytometry.spillover import Spillover
from ghfamily.io.formats.cells import to_series
from ghfamily.io.formats.fcs.reading import DataSet
from ghfamily.io.formats.parquet import to_arrow
from ghfamily.io.formats.sources import Source
from ghfamily.io.options import ReadOptions
from ghfamily.io.preparation import Preparation
from ghfamily.io.reading import Content, read
from ghfamily.io.table import Table
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.roles import find_measurements
from ghfamily.io.writing import typed_columns

_ARGUMENTS = {
    "--no-header": "header=False",
    "--no-compensate": "compensate=False",
    "--spillover": "compensate=",
    "--keep-summaries": "keep_summaries=True",
}
_FLAGS = "header|delimiter|decimal|encoding|skip-rows|sheet|layer|data-set|data-offsets|exclude"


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

    Returns
    -------
    pandas.DataFrame of shape (n, p)
        Every column. Measurements are floats, with NaN where missing, and the others keep their
        type. ``attrs["measurements"]`` lists the columns that the command line would fit, and
        ``attrs["left_out"]`` has the reason against each of the others.

    Warns
    -----
    DataWarning
        Of each row that is skipped, and each guess that may be wrong.
    """
    options = ReadOptions(
        encoding, delimiter, decimal, header, skip_rows, keep_summaries, sheet, layer
    )
    with _in_python_terms():
        content = read(path, options)
        if isinstance(content, DataSet):
            frame, notes = _events(content, Preparation(compensate=True), [], exclude)
        else:
            frame, notes = _rows(content, exclude)
    _warn(notes)
    return frame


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
        scatter and clocks. ``{"CD3": 500}`` or ``["logicle", "CD3=arcsinh:500"]`` name channels.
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
        "measurements" and the "left_out" as in `read_table`, each column's detector in
        "detectors", and in "saturated" how many events are at the end of each range.

    Warns
    -----
    DataWarning
        Of what is irregular in the file, and of a cofactor that does not suit the data.
    """
    with _in_python_terms():
        rules = transforms.parse_rules(transform)
        steps = Preparation(drop_saturated=drop_saturated, compensate=_matrix(compensate))
        if (source := Source.of(path)).kind != "FCS":
            raise ValueError(f"{os.fspath(path)} is not an FCS file; see read_table")
        content = read(source, ReadOptions(data_set=data_set, data_offsets=data_offsets))
        frame, notes = _events(content, steps, rules)
    _warn(notes)
    return frame


def _matrix(compensate: Any) -> bool | Spillover:
    if isinstance(compensate, str | os.PathLike):
        return Spillover.from_file(compensate)
    if hasattr(compensate, "columns"):
        is_unlabelled = compensate.index.dtype.kind == "i"
        frame = compensate.set_axis(compensate.columns) if is_unlabelled else compensate
        compensate = frame.to_dict("index")
    if isinstance(compensate, Mapping):
        return Spillover.from_record(compensate)
    if getattr(compensate, "ndim", 0) or compensate not in (True, False):
        raise ValueError("compensate must be True, False, a path, or a matrix with channels' names")
    return bool(compensate)


def _kept(source: Columns, exclude: Sequence[str] | str) -> list[str]:
    excluded = source.find_each([exclude] if isinstance(exclude, str) else exclude)
    return [name for name in source.cells if name not in excluded]


def _rows(table: Table, exclude: Sequence[str] | str) -> tuple[Any, list[str]]:
    pandas, source = import_extra("pandas", "cli"), Columns(table)
    names = _kept(source, exclude)
    measured, left_out, _ = find_measurements(source, names)
    columns = {name: source.values(name) for name in measured}
    # Reading the file again is needed only where leading zeros may have been lost.
    counters = [n for n, why in left_out.items() if why != "identifiers" and _is_count(source, n)]
    columns |= {name: source.values(name).astype(int) for name in counters}
    for name, column in typed_columns(source, [n for n in names if n not in columns]).items():
        columns[name] = to_series(to_arrow(column))
    frame = pandas.DataFrame({name: columns[name] for name in names}, copy=False)
    frame.attrs = {"measurements": measured, "left_out": left_out}
    return frame, table.notes


def _is_count(source: Columns, name: str) -> bool:
    column, is_text_file = source.cells[name], source.table.dialect.delimiter is not None
    return is_text_file and isinstance(column, np.ndarray) and (column == column.round()).all()


def _events(
    content: Content,
    steps: Preparation,
    rules: list[transforms.Rule],
    exclude: Sequence[str] | str = (),
) -> tuple[Any, list[str]]:
    first = Columns(next(content.parts()))
    titles = {name: first.titles[name] for name in _kept(first, exclude)}
    scales = transforms.assign(rules, first, list(titles))
    steps = attrs.evolve(steps, transforms={titles[name]: scale for name, scale in scales.items()})
    frames, saturated, notes = [], Counter[str](), []
    for table in content.parts():
        prepared = steps.apply(Columns(table), list(titles.values()))
        frames.append(prepared.X.set_axis(table.row_numbers[prepared.positions] - 1))
        saturated.update(prepared.saturated)
        if len(frames) == 1:
            notes = table.notes + prepared.warnings
    frame, reasons = import_extra("pandas", "cli").concat(frames), first.table.not_data
    frame.attrs = {
        "measurements": [title for name, title in titles.items() if name not in reasons],
        "left_out": {title: reasons[name] for name, title in titles.items() if name in reasons},
        "detectors": {title: name for name, title in titles.items()},
        "saturated": dict(saturated),
    }
    return frame, notes


def _translate(message: str) -> str:
    """Messages name the options of the command line, which are arguments here."""
    for flag, argument in _ARGUMENTS.items():
        message = message.replace(flag, argument)
    return re.sub(rf"--({_FLAGS}|transform)\b", lambda m: m[1].replace("-", "_") + "=", message)


@contextmanager
def _in_python_terms() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(_translate(str(error))) from None


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(_translate(note), DataWarning, stacklevel=3)
