"""Small charts as inline SVG, so that a report needs neither Matplotlib nor any other file."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.interpretation.report.markup import Html, tag

_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 14, 10, 42  # margins, in the units of the drawing
_LETTER = 6.6  # the width that a letter takes at most, on average


class Axis(NamedTuple):
    """An axis from `low` to `high`. One without a title is not drawn."""

    low: float
    high: float
    title: str = ""
    is_whole: bool = False  # whether only whole numbers get ticks

    @classmethod
    def around(cls, values: Array, title: str) -> "Axis":
        """The range of the values, but for any so far out that they would squash the rest."""
        values = values[np.isfinite(values)]
        if not values.size:
            return cls(0, 1, title)
        least, low, high, most = np.quantile(values, [0, 0.01, 0.99, 1])
        low, high = max(least, low - (high - low)), min(most, high + (high - low))
        margin = 0.05 * (high - low) or 0.5 * abs(low) or 1.0
        return cls(float(low - margin), float(high + margin), title)

    def ticks(self, most: int) -> dict[float, str]:
        """Round values, with their labels."""
        least = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * k for k in (1, 2, 5, 10) if power * k >= least)
        step = max(step, 1) if self.is_whole else step
        values = step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1)
        digits = max(math.ceil(math.log10(max(-self.low, self.high) / step)) + 1, 6)
        return {value: f"{value:z.{digits}g}".replace("-", "−") for value in values.tolist()}

    def shares(self, values: Array | float) -> Array:
        """How far along the axis values lie. Those beyond it are put at its ends."""
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)


class Chart:
    """Two axes, and the marks that are added to them."""

    def __init__(self, x: Axis, y: Axis, width: int = 480, height: int = 340) -> None:
        self.x, self.y, self.width, self.height = x, y, width, height
        self.left = _LEFT if y.title else _RIGHT
        self._marks: list[Html] = []

    def _across(self, x: Array | float) -> Array:
        return self.left + self.x.shares(x) * (self.width - self.left - _RIGHT)

    def _down(self, y: Array | float) -> Array:
        return _TOP + (1 - self.y.shares(y)) * (self.height - _TOP - _BOTTOM)

    def _places(self, x: Array, y: Array) -> list[str]:
        is_known = np.isfinite(x) & np.isfinite(y)
        pairs = zip(
            self._across(x[is_known]).tolist(), self._down(y[is_known]).tolist(), strict=True
        )
        return [f"{across:.1f} {down:.1f}" for across, down in pairs]

    def _stroke(self, path: str, colour: str, width: float, **attributes: object) -> None:
        style = {"fill": "none", "stroke": colour, "stroke_width": width, "stroke_linecap": "round"}
        self._marks.append(tag("path", d=path, **style, **attributes))

    def points(self, x: Array, y: Array, colour: str, size: float, opacity: float = 1) -> None:
        """Each point is a round stroke of no length, which takes a tenth of a circle's bytes."""
        self._stroke(
            "".join(f"M{own}h0" for own in self._places(x, y)), colour, size, opacity=opacity
        )

    def line(self, x: Array, y: Array, colour: str) -> None:
        if places := self._places(x, y):
            self._stroke("M" + "L".join(places), colour, 1.8, stroke_linejoin="round")

    def bars(self, edges: Array, heights: Array, colour: str) -> None:
        """A histogram with k + 1 edges and k heights."""
        places = self._places(np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0])
        self._marks.append(tag("path", d="M" + "L".join(places) + "Z", fill=colour))

    def ring(self, x: float, y: float, colour: str, text: str = "") -> None:
        """A circle around a place, or with a short text a disc on it."""
        across, down = f"{self._across(x):.1f}", float(self._down(y))
        style = {"fill": "#fff" if text else "none", "stroke": colour, "stroke_width": 1.8}
        self._marks.append(tag("circle", cx=across, cy=f"{down:.1f}", r=10, **style))
        self._marks.append(tag("text", text, x=across, y=f"{down + 4:.1f}", text_anchor="middle"))

    def to_svg(self, description: str) -> Html:
        """The description is for readers who cannot see it."""
        content = [self._x_axis(), self._y_axis() if self.y.title else [], self._marks]
        box = f"0 0 {self.width} {self.height}"
        return tag("svg", content, viewBox=box, role="img", aria_label=description)

    def _x_axis(self) -> list[Html]:
        base, length = self.height - _BOTTOM, self.width - self.left - _RIGHT
        parts = [tag("path", d=f"M{self.left} {base}h{length}", stroke="#888")]
        for value, label in self.x.ticks(length // 50).items():
            x = f"{self._across(value):.1f}"
            parts.append(tag("path", d=f"M{x} {base}v4", stroke="#888"))
            parts.append(tag("text", label, x=x, y=base + 17, text_anchor="middle"))
        title, middle = _fitted(self.x.title, length), self.left + length / 2
        return [*parts, tag("text", title, x=middle, y=base + 36, text_anchor="middle")]

    def _y_axis(self) -> list[Html]:
        parts, length = [], self.height - _TOP - _BOTTOM
        for value, label in self.y.ticks(length // 35).items():
            y = float(self._down(value))
            across = f"M{self.left} {y:.1f}H{self.width - _RIGHT}"
            parts.append(tag("path", d=across, stroke="#e6e6ea"))
            parts.append(tag("text", label, x=self.left - 4, y=f"{y + 4:.1f}", text_anchor="end"))
        turned = f"translate(11 {_TOP + length / 2}) rotate(-90)"
        title = _fitted(self.y.title, length)
        return [*parts, tag("text", title, transform=turned, text_anchor="middle")]


def _fitted(text: str, length: float) -> str:
    most = int(length / _LETTER)
    return text if len(text) <= most else text[: most - 1] + "…"


def keyed(colour: str, name: str) -> Html:
    """A name after a dot of its colour."""
    dot = tag("span", class_="dot", style=f"background:{colour}")
    return tag("span", dot, tag("bdi", name), class_="short" if len(name) < 12 else None)


def bar(share: float, colour: str, label: str) -> Html:
    """A bar for a table's cell, before its figure."""
    style = f"width:{6 * share:.2f}rem;background:{colour}"
    return tag("span", tag("span", class_="bar", style=style), label, class_="short")


def figure(drawing: Html, caption: str, legend: Sequence[Html] = ()) -> Html:
    entries = [tag("ul", [tag("li", own) for own in legend], class_="legend")] if legend else []
    return tag("figure", drawing, tag("figcaption", entries, caption))
