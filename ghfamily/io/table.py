"""A table as read from a file of any kind."""

from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.channels import Channel
from ghfamily.io.formats.cells import pa


@attrs.frozen
class Dialect:
    """How a text file is written.

    The `decimal` mark is given by the user, or seen in the numbers, or only the usual one with
    this delimiter. It is None if nothing tells what 1.234 means.
    """

    delimiter: str | None = None
    decimal: str | None = "."
    is_decimal_given: bool = False
    has_byte_order_mark: bool = False
    is_decimal_seen: bool = False


@attrs.frozen(eq=False)
class Table:
    """Named columns, each a NumPy array of numbers or an Arrow array of text.

    `row_numbers` are as an editor or a spreadsheet shows them. `not_data` gives the reason for
    each column that the format itself marks as no measurement. `fetch(names, row_numbers)` gets
    columns as the file has them, which for numbers in a text file means reading it again.
    `spillover` is the text of the FCS keyword.
    """

    names: list[str]
    columns: list[Any]
    row_numbers: Array
    notes: list[str] = attrs.field(factory=list)
    not_data: dict[str, str] = attrs.field(factory=dict)
    dialect: Dialect = Dialect()
    fetch: Callable[[Sequence[str], Array], list[Any]] | None = None
    channels: dict[str, Channel] = attrs.field(factory=dict)
    spillover: str | None = None

    def __len__(self) -> int:
        return len(self.row_numbers)

    def parts(self) -> Iterator["Table"]:
        """Only FCS files come in more than one."""
        yield self

    def originals(self, names: Sequence[str]) -> list[Any]:
        """Columns as the file has them: Arrow arrays, or lists of a worksheet's cells."""
        columns = dict(zip(self.names, self.columns, strict=True))
        if self.fetch is None:
            return [pa.array(columns[name], from_pandas=True) for name in names]
        is_text_file = self.dialect.delimiter is not None
        absent = [n for n in names if isinstance(columns[n], np.ndarray) or not is_text_file]
        if absent:
            columns |= zip(absent, self.fetch(absent, self.row_numbers), strict=True)
        return [columns[name] for name in names]

    def without(self, positions: Sequence[int], notes: list[str]) -> "Table":
        """The table less some rows."""
        kept = np.delete(np.arange(len(self)), list(positions))
        if not len(kept):
            raise ValueError("the file has a header but no rows")
        return attrs.evolve(
            self,
            columns=[column.take(kept) for column in self.columns],
            row_numbers=self.row_numbers[kept],
            notes=self.notes + notes,
        )


def distinct_names(names: Sequence[str]) -> list[str]:
    """Name the unnamed columns, and refuse two of one name."""
    names = [" ".join(name.split()) or f"column{j + 1}" for j, name in enumerate(names)]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"two columns are called {twice[0]!r}; rename one")
    return names


def unused_name(name: str, taken: Container[str]) -> str:
    """A name for a new column."""
    while name in taken:
        name += "_new"
    return name


def listing(items: Sequence[str], most: int = 40) -> str:
    """Comma-separated, and cut short if very long."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
