"""Writing the assigned rows and their counts, in the formats that were asked for."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ghfamily.cli import writing
from ghfamily.cli.destinations import check_destinations, check_suffix, with_folder
from ghfamily.cli.messages import say
from ghfamily.cli.options import Given
from ghfamily.common import Array, import_extra
from ghfamily.io.formats import h5ad, workbook
from ghfamily.io.formats.cells import pa
from ghfamily.io.formats.fcs.reading import DataSet
from ghfamily.io.formats.fcs.writing import write_fcs
from ghfamily.io.table import Dialect, unused_name
from ghfamily.parts.noise import NOISE
from ghfamily.storage.atomic import atomic_path
from ghfamily.workflow.assignment import result_columns
from ghfamily.workflow.blocks import PreparedBlock
from ghfamily.workflow.counts import Assigned, Counts, assign_file, assign_files
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.populations import Populations, has_noise, places_in

_PICTURES = (".png", ".pdf", ".svg")
_SUFFIXES = {
    "output": (*writing.TABLE_SUFFIXES, ".h5ad", ".fcs"),
    "counts": writing.TABLE_SUFFIXES,
    "medians": writing.TABLE_SUFFIXES,
    "plot": _PICTURES,
    "heatmap": _PICTURES,
    "report": (".html", ".htm"),
}


def check(files: Sequence[Input], given: Given) -> None:
    """Refuse any output that cannot be written or would replace a file in use."""
    output = given["output"]
    if output and len(files) > 1 and "{name}" not in output:
        example = Path(output).with_name("{name}_clusters" + (Path(output).suffix or ".csv"))
        raise ValueError(f'with several inputs --output needs {{name}}, as in "{example}"')
    paths = [("--output", _output_of(file, given)) for file in files if output]
    others = ("save", "counts", "medians", "plot", "heatmap", "report")
    paths += [(f"--{name}", given[name]) for name in others if given.get(name)]
    sources = [given[name] for name in ("model_file", "spillover", "names") if given.get(name)]
    check_destinations([*given["file"], *sources], paths)
    for name, suffixes in _SUFFIXES.items():
        if given.get(name):
            check_suffix(f"--{name}", given[name], suffixes)
    if given["plot"] or given["heatmap"]:
        import_extra("matplotlib", "plot")
    suffix = Path(output or "").suffix.lower()
    if given["plain_output"] and output and suffix not in writing.TEXT_SUFFIXES:
        raise ValueError(f"--plain-output is for text, and does not apply to {suffix}")
    if suffix == ".h5ad":
        import_extra("anndata", "anndata")
    for file in files if suffix in (".fcs", ".xlsx") else ():
        with file.named_in_errors():
            if suffix == ".xlsx":
                n, p = len(file.content), len(file.first.cells)
                if n >= workbook.MOST_ROWS or p > workbook.MOST_COLUMNS:
                    raise ValueError("the table is too large for a worksheet; write .parquet")
            elif file.source.kind != "FCS":
                raise ValueError("--output can be .fcs only for an FCS file")
        file.release()


def _output_of(file: Input, given: Given) -> str:
    return given["output"].replace("{name}", file.name)


def write_rows(
    files: Sequence[Input], plan: Plan, each: Sequence[Populations], given: Given
) -> Counts:
    """Write --output and --counts. `each` has the model that assigns each file."""

    def write_output(file: Input, populations: Populations, blocks: Assigned) -> None:
        path = with_folder(_output_of(file, given))
        _write(path, file, populations, blocks, given["plain_output"])
        say(f"wrote {path}")

    counts = assign_files(files, plan, each, write_output if given["output"] else None)
    if path := given["counts"]:
        table = pa.Table.from_pylist(counts.records())
        columns = dict(zip(table.column_names, table.columns, strict=True))
        writing.write_table(with_folder(path), [columns])
        say(f"wrote {path}")
    return counts


def print_rows(file: Input, plan: Plan, populations: Populations) -> None:
    """Print the rows for a pipe, with commas and decimal points, whatever the input had."""
    blocks = assign_file(file, plan, populations)
    tables = (
        _joined(writing.text_columns(block.prepared.source, None), populations, block, cluster)
        for block, cluster in blocks
    )
    writing.write_delimited(sys.stdout, tables, Dialect(","))


def all_results(populations: Populations, blocks: Assigned) -> dict[str, Any]:
    """Return the new columns of a whole file."""
    return _stacked(_results(populations, block, cluster) for block, cluster in blocks)


def _results(populations: Populations, block: PreparedBlock, cluster: Array) -> dict[str, Any]:
    """Return the new columns for all of a table's rows. They are empty where one was left out."""
    columns = result_columns(populations, block.inputs, cluster)
    places = _in_table_order(block, np.arange(len(cluster)), -1)
    places = pa.array(places, mask=places < 0)
    return {name: pa.array(values).take(places) for name, values in columns.items()}


def _in_table_order(block: PreparedBlock, codes: Array, left_out: int) -> Array:
    """Return the prepared rows' codes at their places in the table, and `left_out` elsewhere."""
    placed = np.full(len(block.prepared.source.table), left_out)
    placed[block.prepared.positions] = codes
    return placed


def _stacked(tables: Iterable[dict[str, Any]]) -> dict[str, Any]:
    first, *others = tables
    if not others:
        return first
    return {name: pa.chunked_array([p[name] for p in (first, *others)]) for name in first}


def _joined(
    columns: dict[str, Any], populations: Populations, block: PreparedBlock, cluster: Array
) -> dict[str, Any]:
    """Return the input's columns, then the results under names that the input does not have."""
    for name, column in _results(populations, block, cluster).items():
        columns[unused_name(name, columns)] = column
    return columns


def _write(
    path: str, file: Input, populations: Populations, blocks: Assigned, is_plain: bool
) -> None:
    suffix = Path(path).suffix.lower()
    if suffix in (".fcs", ".h5ad"):
        with atomic_path(path) as temporary:
            (_write_fcs if suffix == ".fcs" else _write_h5ad)(temporary, file, populations, blocks)
        return
    dialect = writing.dialect_for(path, file.path, None if is_plain else file.first.table.dialect)

    def own_columns(block: PreparedBlock) -> dict[str, Any]:
        source = block.prepared.source
        if suffix in writing.TEXT_SUFFIXES:
            return writing.text_columns(source, None if is_plain else dialect.decimal)
        return source.typed(source.table.names)

    tables = (_joined(own_columns(block), populations, block, cluster) for block, cluster in blocks)
    writing.write_table(path, tables, dialect, file.source)


def _write_fcs(path: Path, file: Input, populations: Populations, blocks: Assigned) -> None:
    assert isinstance(file.content, DataSet)
    codes = populations.codes
    names = dict(zip(codes.tolist(), populations.titles.values(), strict=True))
    left_out = -1
    if has_noise(populations.model):  # a channel has no empty value, and the noise keeps its label
        left_out = NOISE - 1
        names[left_out] = "left out"
    codes = np.append(codes, left_out)  # also for a label that the model does not know

    def coded(block: PreparedBlock, cluster: Array) -> Array:
        places = places_in(populations.titles, cluster)
        return _in_table_order(block, codes[places], left_out)

    write_fcs(path, file.content, (coded(block, cluster) for block, cluster in blocks), names)


def _write_h5ad(path: Path, file: Input, populations: Populations, blocks: Assigned) -> None:
    if file.source.kind == "h5ad":
        h5ad.extend_h5ad(path, file.source, all_results(populations, blocks))
        return
    table, measured, annotations = file.first.table, [], []
    for block, cluster in blocks:
        source = block.prepared.source
        X, columns = block.prepared.X, block.prepared.columns
        names = list(table.channels) or [c for n, c in columns.items() if X[n].dtype.kind in "fiub"]
        measured.append({name: pa.array(source.values(name)) for name in names})
        others = source.typed([n for n in source.cells if n not in names])
        annotations.append(_joined(others, populations, block, cluster))
    h5ad.write_h5ad(path, table, _stacked(measured), _stacked(annotations))
