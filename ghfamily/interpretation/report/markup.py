"""HTML in which every string is escaped, unless one of these functions made it."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from ghfamily.common import printable

# The page runs no script and fetches nothing, whatever it were to contain.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is ready for the page."""


def joined(content: Any) -> Html:
    """Markup, text, or any nesting of sequences of them."""
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return Html(escape(printable(content)))
    return Html("".join(map(joined, content)))


def tag(name: str, *content: Any, **attributes: object) -> Html:
    """An element. The attribute ``class_`` becomes class, and ``text_anchor`` text-anchor."""
    pairs = (
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{''.join(pairs)}>{joined(content)}</{name}>")


def paragraph(*sentences: str) -> Html:
    """Sentences with a space between them. Empty ones are left out."""
    return tag("p", [[own, " "] for own in sentences if own])


def remark(*sentences: str) -> Html:
    """A paragraph in smaller type, which explains a table or a chart."""
    return tag("div", paragraph(*sentences), class_="remark")


def bullets(items: Iterable[Any]) -> Html:
    return tag("ul", [tag("li", item) for item in items])


def cell(*content: Any, **attributes: object) -> Html:
    """A cell of `table` that needs attributes."""
    return tag("td", *content, **attributes)


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]], text: Sequence[int] = (0,)) -> Html:
    """A table of figures, but for the columns in `text`. On a narrow screen it scrolls."""

    def line(cells: Sequence[Any], name: str) -> Html:
        each = (
            own
            if isinstance(own, Html) and own.startswith("<td")
            else tag(name, own, class_="text" if j in text else None)
            for j, own in enumerate(cells)
        )
        return tag("tr", each)

    body = tag("tbody", [line(row, "td") for row in rows])
    return tag("div", tag("table", tag("thead", line(header, "th")), body), class_="scrolls")


def counted(count: float, noun: str) -> str:
    """Such as "1 row" and "1,200 rows"."""
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def percent(share: float) -> str:
    """A share, with decimals only where it is small."""
    return f"{share:.0%}" if share >= 0.095 or share == 0 else f"{100 * share:.2g}%"


def listed(names: Sequence[str], most: int = 8) -> str:
    """Such as "a, b and c"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def page(title: str, opening: Any, sections: dict[str, Any]) -> str:
    """The whole file, with a list of its sections under the opening."""
    anchors = {heading: f"section-{k}" for k, heading in enumerate(sections, 1)}
    links = [tag("li", tag("a", heading, href=f"#{own}")) for heading, own in anchors.items()]
    body = [
        tag("section", tag("h2", f"{k}. {heading}"), content, id=anchors[heading])
        for k, (heading, content) in enumerate(sections.items(), 1)
    ]
    head = Html(
        '<meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    )
    style = tag("style", Html(files(__package__).joinpath("style.css").read_text("utf-8")))
    main = tag("main", tag("h1", title), opening, tag("nav", tag("ol", links)), body)
    whole = tag("html", tag("head", head, tag("title", title), style), tag("body", main), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n"
