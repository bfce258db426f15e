"""A table as read from a file of any kind."""

from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from itertools import count
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.channels import Channel
from ghfamily.io.formats.cells import pa
from ghfamily.io.guesses import Guess
from ghfamily.messages import Argument, Message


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
    encoding: str | None = None


@attrs.frozen(eq=False)
class Table:
    """Named columns, each a NumPy array of numbers or an Arrow array of text.

    `row_numbers` are as an editor or a spreadsheet shows them. `not_data` gives the reason for
    each column that the format itself marks as no measurement. `fetch(names, row_numbers)` gets
    columns as the file has them, which for numbers in a text file means reading it again.
    `spillover` is the text of the FCS keyword, and `is_raw` says that it has yet to be applied.
    """

    names: list[str]
    columns: list[Any]
    row_numbers: Array
    guesses: list[Guess] = attrs.field(factory=list)
    not_data: dict[str, str] = attrs.field(factory=dict)
    dialect: Dialect = Dialect()
    fetch: Callable[[Sequence[str], Array], list[Any]] | None = None
    channels: dict[str, Channel] = attrs.field(factory=dict)
    spillover: str | None = None
    is_raw: bool = True

    def __len__(self) -> int:
        return len(self.row_numbers)

    def tables(self) -> Iterator["Table"]:
        """Yield the table itself. The same method of an FCS data set yields several."""
        yield self

    def row(self, i: int) -> list[str]:
        """The first cells of a row, as text."""
        cells = (c[i] if isinstance(c, np.ndarray) else c[i].as_py() for c in self.columns[:200])
        return ["" if cell != cell else str(cell).strip() for cell in cells]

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

    def without(self, positions: Sequence[int], guess: Guess) -> "Table":
        """The table less some rows."""
        kept = np.delete(np.arange(len(self)), list(positions))
        if not len(kept):
            raise ValueError("the file has a header but no rows")
        columns, rows = [column.take(kept) for column in self.columns], self.row_numbers[kept]
        return attrs.evolve(self, columns=columns, row_numbers=rows, guesses=[*self.guesses, guess])


def distinct_names(headings: Sequence[str]) -> tuple[list[str], list[Guess]]:
    """Name the unnamed columns, and number the repeats of a name as pandas does."""
    names = [" ".join(name.split()) or f"column{j + 1}" for j, name in enumerate(headings)]
    taken, uses, renamed = set(names), Counter[str](), []
    for j, name in enumerate(names):
        if uses[name]:
            names[j] = next(new for k in count(uses[name]) if (new := f"{name}.{k}") not in taken)
            taken.add(names[j])
            renamed.append(names[j])
        uses[name] += 1
    reason = "an earlier column has the same heading"
    option = Message([Argument("exclude", ...), " leaves it out"])
    guess = Guess(reason, "a number is added to it", option, (), renamed)
    return names, [guess] * bool(renamed)


def unused_name(name: str, taken: Container[str]) -> str:
    """A name for a new column."""
    while name in taken:
        name += "_new"
    return name
