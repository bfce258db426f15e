"""Reading a data file of any supported kind."""

from typing import TypeAlias

from ghfamily.common import PathLike
from ghfamily.io.formats.delimited import read_delimited
from ghfamily.io.formats.fcs.reading import DataSet, read_data_set
from ghfamily.io.formats.h5ad import read_h5ad
from ghfamily.io.formats.parquet import read_parquet
from ghfamily.io.formats.sources import Source
from ghfamily.io.formats.workbook import read_workbook
from ghfamily.io.options import ReadOptions
from ghfamily.io.table import Table
from ghfamily.io.tables.summaries import without_summaries

Content: TypeAlias = Table | DataSet  # both give their rows as `parts()`


def read(source: Source | PathLike, options: ReadOptions) -> Content:
    """A table is read whole. Of an FCS file only the keywords are read as yet."""
    source = source if isinstance(source, Source) else Source.of(source)
    options.check(kind := source.kind)
    if kind == "FCS":
        return read_data_set(source, options.data_set, options.data_offsets)
    if kind == "h5ad":
        return read_h5ad(source, options.layer)
    if kind == "Parquet":
        return read_parquet(source, options.decimal)
    table = read_workbook(source, options) if kind == "xlsx" else read_delimited(source, options)
    return table if options.keep_summaries else without_summaries(table)
