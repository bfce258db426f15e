"""Reading and writing AnnData files: measurements in X, and everything else in obs."""

import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ghfamily.common import import_extra
from ghfamily.io.cytometry.channels import Channel, not_measurements, titles
from ghfamily.io.formats.cells import is_of_pandas, pa, to_series, to_text
from ghfamily.io.formats.parquet import from_arrow, to_arrow
from ghfamily.io.formats.sources import Source, check_room, damaged
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.table import Table, distinct_names, unused_name
from ghfamily.messages import Argument, Message

_EXTRA = "anndata"


def read_h5ad(source: Source, layer: str | None) -> Table:
    """Read the cells' names, the columns of X or of a layer, and the annotations."""
    elements, h5py = import_extra("anndata.io", _EXTRA), import_extra("h5py", _EXTRA)
    with source.open() as file, damaged("h5ad"), h5py.File(file) as store:
        obs, var = (elements.read_elem(store[key]) for key in ("obs", "var"))
        check_room(8 * len(obs) * len(var))
        layers = list(store.get("layers", ()))
        key = "X" if layer in (None, "X") else f"layers/{layer}"
        X = elements.read_elem(store[key]) if key in store else None
        spillover = elements.read_elem(store["uns/spillover"]) if "uns/spillover" in store else None
    if X is None:
        remedy = Argument("layer", ...), f" can name {listing(['X', *layers])}"
        raise ValueError(Message(f"the file has no {key}", remedy))
    if 0 in X.shape:
        raise ValueError("the file has no rows" if len(var) else "the file has no variables")
    X = X.toarray(order="F") if hasattr(X, "toarray") else np.asfortranarray(X)
    channels, guesses = _channels(var)
    stored = {name: pa.array(X[:, j], from_pandas=True) for j, name in enumerate(channels)}
    index = unused_name(str(obs.index.name or "obs_names"), {*stored, *obs.columns})
    stored = {index: pa.array(obs.index.astype(str).tolist()), **stored}
    not_data = {index: "row names", **not_measurements(channels.values())}
    for name in [n for n, c in channels.items() if c.is_clock and "channel" not in var]:
        if np.mean(np.diff(stored[name]) < 0) > 0.1:  # it has only the name of one
            del not_data[name]
    for name, column in obs.items():
        name = unused_name(str(name), stored)
        stored[name], not_data[name] = pa.array(column, from_pandas=True), "an annotation"
    return attrs.evolve(
        from_arrow(stored, not_data, None),
        channels=channels,
        guesses=guesses,
        spillover=_as_keyword(spillover) if spillover is not None and key == "X" else None,
        is_raw=isinstance(spillover, str),  # as we write it; other programs keep what they applied
    )


def _as_keyword(matrix: Any) -> str:
    """Return a spillover matrix as the text of an FCS keyword.

    One without channels' names gives a text that is later reported as damaged.
    """
    if not hasattr(matrix, "columns"):
        return str(matrix)
    rows = matrix.loc[matrix.columns] if set(matrix.index) == set(matrix.columns) else matrix
    return ",".join(map(str, [len(rows), *rows.columns, *rows.to_numpy().ravel().tolist()]))


def _channels(var: Any) -> tuple[dict[str, Channel], list[Guess]]:
    """Return the channel of each variable, and any guess about their names.

    Converters from FCS keep the detectors in var["channel"], and $PnS in var["marker"].
    """
    names = var.index.astype(str).tolist()
    detectors, markers = var["channel"].astype(str).tolist() if "channel" in var else [], names
    if len(set(detectors)) < len(names):
        detectors = names
    elif "marker" in var:
        markers = var["marker"].astype(object).fillna("").tolist()
    stated = ["" if m == d else str(m).strip() for d, m in zip(detectors, markers, strict=True)]
    detectors, guesses = distinct_names(detectors)
    return {d: Channel(d, m) for d, m in zip(detectors, stated, strict=True)}, guesses


# The writers get a temporary file that is locked already, so HDF5 must not lock it again.


def write_h5ad(
    path: Path, table: Table, measured: Mapping[str, Any], annotations: Mapping[str, Any]
) -> None:
    """Write a new file, with the `measured` columns of `table` as X."""
    anndata, pandas = import_extra("anndata", _EXTRA), import_extra("pandas", "cli")
    channels = [table.channels.get(name, Channel(name)) for name in measured]
    var = pandas.DataFrame(index=list(titles(channels).values()))
    if table.channels:
        var = var.assign(channel=list(measured), marker=[channel.marker for channel in channels])
    X = np.column_stack(list(measured.values()))
    obs = pandas.DataFrame(index=np.arange(len(X)).astype(str))
    uns = {"spillover": table.spillover} if table.spillover else {}
    with warnings.catch_warnings(action="ignore"):  # about its own conversions
        content = anndata.AnnData(X, uns=uns)
        content.obs, content.var = _storable(_annotated(obs, annotations)), _storable(var)
        with import_extra("h5py", _EXTRA).File(path, "w", locking=False) as store:
            import_extra("anndata.io", _EXTRA).write_elem(store, "/", content)


def extend_h5ad(path: Path, source: Source, annotations: Mapping[str, Any]) -> None:
    """Write a copy of `source`, with more columns in obs and nothing else changed."""
    elements, h5py = import_extra("anndata.io", _EXTRA), import_extra("h5py", _EXTRA)
    with source.open() as original, open(path, "wb") as copy:
        shutil.copyfileobj(original, copy)
    with h5py.File(path, "r+", locking=False) as store:
        obs = _annotated(elements.read_elem(store["obs"]), annotations)
        elements.write_elem(store, "obs", _storable(obs))


def _annotated(obs: Any, annotations: Mapping[str, Any]) -> Any:
    for name, column in annotations.items():
        column = to_arrow(column)
        column = to_text(column) if is_of_pandas(column) else column
        if pa.types.is_temporal(column.type) or pa.types.is_nested(column.type):
            column = pa.array([None if v is None else str(v) for v in column.to_pylist()], "string")
        # HDF5 reads a slash as a path.
        obs[unused_name(name.replace("/", "|"), obs.columns)] = to_series(column).array
    return obs


def _storable(frame: Any) -> Any:
    """Convert a frame's text to categories of Python strings, which any anndata can write."""
    pandas = import_extra("pandas", "cli")
    frame.index = frame.index.astype(object)
    for name, column in frame.items():
        if column.dtype.kind in "OU":
            values = pandas.Categorical(column)
            if values.categories.dtype.kind in "OU":
                kind = pandas.CategoricalDtype(values.categories.astype(object), values.ordered)
                values = pandas.Categorical.from_codes(values.codes, dtype=kind)
            frame[name] = values
    return frame
