"""A MkDocs hook that turns TeX into MathML, so that the site needs no script and no network."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
# The converter sets these as letters, so that "p log n" would read "plogn".
_TYPESETTING = {
    r"<mi>(log|exp|cosh)</mi>": r'<mo lspace="0.17em" rspace="0.17em">\1</mo>',
    r"<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
}


def on_page_content(content: str, **_: object) -> str:
    """Replace what the arithmatex extension has marked."""
    return _FORMULA.sub(_to_mathml, content)


def _to_mathml(found: re.Match[str]) -> str:
    inline = found[1] == "span"
    mathml = convert(html.unescape(found[2]), display="inline" if inline else "block")
    for pattern, replacement in _TYPESETTING.items():
        mathml = re.sub(pattern, replacement, mathml)
    return mathml if inline else f'<div style="overflow: auto hidden; margin: 1em 0">{mathml}</div>'
