"""Tables and reports, as text for a terminal and as HTML for a notebook."""

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

from ghfamily.common import Array, import_extra, text_table

# Paul Tol's "muted" scheme and black, for the groups. Markers or labels repeat what colours say.
COLOURS = (
    *("#332288", "#CC6677", "#117733", "#88CCEE", "#882255"),
    *("#DDCC77", "#44AA99", "#AA4499", "#999933", "#000000"),
)


class Table(NamedTuple):
    """Cells of text, right-aligned but for the columns in `left`."""

    header: list[str]
    rows: list[list[str]]
    left: tuple[int, ...] = (0,)

    def __str__(self) -> str:
        return text_table(*self)

    def to_html(self) -> str:
        """With every cell escaped."""

        def line(cells: list[str], tag: str) -> str:
            sides = ("left" if j in self.left else "right" for j in range(len(cells)))
            each = (
                f'<{tag} style="text-align:{side};white-space:pre">{escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
            return f"<tr>{''.join(each)}</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        return f"<table><thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


class Printed:
    """A result that prints as its paragraphs and tables, in a terminal and in a notebook."""

    __slots__ = ()

    def _parts(self) -> Iterable[str | Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return to_html(*self._parts())


class Figure(NamedTuple):
    """One value in a summary. A parameter such as a weight has no column."""

    parameter: str
    column: str | None
    component: int
    group: Any
    value: float


class Section(NamedTuple):
    """Some rows of a table with a column for each group: k `names`, and `values` (groups, k).

    Of more than `most` rows, the table shows those with the largest values. The title is a
    parameter and the names are columns, or with `is_column` the other way round.
    """

    title: str
    names: Sequence[str]
    values: Array
    most: int | None = None
    is_column: bool = False

    def figures(self, groups: Sequence[Any]) -> Iterator[Figure]:
        """Its values one by one, for components with these labels."""
        for name, own in zip(self.names, self.values.T.tolist(), strict=True):
            parameter, column = (name, self.title) if self.is_column else (self.title, name or None)
            for g, (group, value) in enumerate(zip(groups, own, strict=True)):
                yield Figure(parameter, column, g, group, value)

    def first(self, count: int) -> "Section":
        """The section with at most so many rows."""
        return Section(self.title, self.names[:count], self.values[:, :count])

    def rows(self) -> list[list[str]]:
        """The title, and an indented row for each name."""
        shown = sorted((-self.values.max(axis=0)).argsort(kind="stable")[: self.most].tolist())
        lines = [
            [f"  {self.names[k]}", *(f"{value:.5g}" for value in self.values[:, k])] for k in shown
        ]
        blanks, hidden = [""] * len(self.values), len(self.names) - len(shown)
        return [[self.title, *blanks], *lines] + [[f"  and {hidden} more", *blanks]] * (hidden > 0)


class Report(str):
    """Text that a notebook shows with its tables as tables."""

    parts: tuple[str | Table, ...]
    figures: tuple[Figure, ...]

    @classmethod
    def of(cls, *parts: "str | Table | Report", figures: Iterable[Figure] = ()) -> "Report":
        """Paragraphs and tables, with a blank line between them. Empty ones are left out."""
        flat = [item for part in parts if part for item in getattr(part, "parts", [part])]
        report = cls("\n\n".join(map(str, flat)))
        report.parts = tuple(flat)
        report.figures = (
            *figures,
            *(one for part in parts for one in getattr(part, "figures", ())),
        )
        return report

    def to_frame(self) -> Any:
        """The groups' parameters as a pandas DataFrame, with a row for each value.

        Its columns are ``parameter``, ``column``, ``component``, ``group`` and ``value``. The group
        is the label that the model predicts. For a coefficient, the column is the covariate. For
        a categorical column, the parameter is a level and the value its probability.
        """
        return import_extra("pandas", "cli").DataFrame(self.figures, columns=Figure._fields)

    def _repr_html_(self) -> str:
        return to_html(*self.parts)


def with_error(estimate: float, error: float) -> str:
    """Such as "3.14 ± 0.12", to two digits of the error. NaN is a dash, and no error is a "?"."""
    if math.isnan(estimate):
        return "-"
    if not 1e-9 * abs(estimate) < error < math.inf:
        return f"{estimate:z.4g} ± " + ("?" if error == math.inf else "0")
    if not (error > 1e-6 and max(abs(estimate), error) < 1e9):
        return f"{estimate:z.3g} ± {error:.2g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{estimate:z.{decimals}f} ± {error:.{decimals}f}"


def to_html(*parts: str | Table) -> str:
    """The classes keep a notebook from reading a $ in a user's name as mathematics."""
    each = (
        part.to_html()
        if isinstance(part, Table)
        else f"<p>{escape(part)}</p>".replace("\n", "<br>")
        for part in parts
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(each)}</div>'
