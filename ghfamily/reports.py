"""Tables and reports, as text for a terminal and as HTML for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from ghfamily.common import Array, text_table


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


class Section(NamedTuple):
    """Some rows of a table with a column for each group: k `names`, and `values` (groups, k)."""

    title: str
    names: Sequence[str]
    values: Array

    def rows(self) -> list[list[str]]:
        """The title, and an indented row for each name."""
        pairs = zip(self.names, self.values.T, strict=True)
        lines = [[f"  {name}", *(f"{value:.5g}" for value in own)] for name, own in pairs]
        return [[self.title, *[""] * len(self.values)], *lines]


class Report(str):
    """Text that a notebook shows with its tables as tables."""

    parts: tuple[str | Table, ...]

    @classmethod
    def of(cls, *parts: "str | Table | Report") -> "Report":
        """Paragraphs and tables, with a blank line between them. Empty ones are left out."""
        flat = [item for part in parts if part for item in getattr(part, "parts", [part])]
        report = cls("\n\n".join(map(str, flat)))
        report.parts = tuple(flat)
        return report

    def _repr_html_(self) -> str:
        return to_html(*self.parts)


def to_html(*parts: str | Table) -> str:
    """The classes keep a notebook from reading a $ in a user's name as mathematics."""
    each = (
        part.to_html()
        if isinstance(part, Table)
        else f"<p>{escape(part)}</p>".replace("\n", "<br>")
        for part in parts
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(each)}</div>'
