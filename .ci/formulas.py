"""A MkDocs hook that turns TeX into MathML, so that the site needs no script and no network."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    """Replace what the arithmatex extension has marked."""
    return _FORMULA.sub(_to_mathml, content)


def _to_mathml(found: re.Match[str]) -> str:
    tex = html.unescape(found[2])
    if found[1] == "span":
        return convert(tex)
    return (
        f'<div style="overflow: auto hidden; margin: 1em 0">{convert(tex, display="block")}</div>'
    )
