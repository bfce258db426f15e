"""A cytometer's channels: their names, their scales, and what they measure."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

import attrs
import numpy as np

from ghfamily.common import Array

_CLOCK = re.compile(r"time([\W_].*|stamp|\d*)|hdr-t|t[lm]sw", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r"hdr-\w+|(event|cell|file|sample)[\W_]*(#|no|num|number|id|index|count)|event|index"
    r"|cluster(_new)*|sort[\W_]*(result|bits|classifier).*",
    re.IGNORECASE,
)
ADDED = "added by an earlier analysis"
_ADDED = re.compile(
    r"((umap|(opt|fit|bh|vi|t)-?sne|phate|trimap|pacmap|embedsom)[\W_]*[123xyz]"
    r"|flowsom|phenograph|x-?shift|leiden|louvain|(meta|som)[\W_]*cluster(ing|s)?)([\W_].*)?",
    re.IGNORECASE,
)
_EVENT_LENGTH = re.compile(r"(event|cell)[\W_]*length", re.IGNORECASE)
_PULSE_FIT = frozenset({"center", "offset", "width", "residual", "amplitude"})
_ISOTOPE = re.compile(r"\(?[A-Z][a-z]?\d{2,3}\)?D[id]")
_METAL_TAG = re.compile(r"(\d{2,3}[A-Z][a-z]?|[A-Z][a-z]?\d{2,3}(Di)?)[_ -]+(?P<antigen>.+)")
_SCATTER = re.compile(
    r"(?<![a-z])([a-z]{0,2}[fs]sc|[fs]s|bsc|[fs]als|scatter|light ?loss)(?![a-z])"
    r"|^(pulse[\W_]*)?width$|^(ev|doublet)$",
    re.IGNORECASE,
)


@attrs.frozen
class Channel:
    """A channel is one detector of a cytometer, as the keywords of an FCS file describe it.

    `kind` is $PnTYPE, `range` $PnR, `decades` and `offset` $PnE, and `gain` $PnG.
    """

    detector: str
    marker: str = ""
    kind: str = ""
    range: float | None = None
    decades: float = 0.0
    offset: float = 1.0
    gain: float = 1.0
    is_integer: bool = False
    fault: str = ""  # why its scale is unknown, so that it cannot be fitted

    def scale(self, stored: Array) -> Array:
        """Convert stored values to linear ones, by undoing log amplification or else the gain."""
        if self.decades and self.range:
            with np.errstate(over="ignore"):  # an infinite value is dealt with where it is used
                return self.offset * 10 ** (self.decades * stored / self.range)
        return stored / self.gain

    @property
    def top(self) -> float | None:
        """The end of the range, on the linear scale."""
        return self.range and float(self.scale(np.array(self.range)))

    def saturated(self, values: Array) -> Array:
        """Which linear values are in the last step of the range."""
        if self.range is None or (self.range < 256 and not self.is_integer):
            return np.zeros(len(values), bool)
        # Floats may lie beyond the range, and were then not clipped to it.
        steps = [-1.5, np.inf] if self.is_integer else [-1.001, 0.001]
        low, high = self.scale(self.range + np.array(steps))
        return (values >= low) & (values <= high)

    @property
    def is_clock(self) -> bool:
        """Whether it holds the time of acquisition."""
        return self.kind.lower() == "time" or bool(_CLOCK.fullmatch(self.detector))

    @property
    def is_scatter(self) -> bool:
        """Whether it measures the size of a cell, and not a stain."""
        return bool(_SCATTER.search(self.detector) or re.search("(?i)scatter|volume", self.kind))


def is_mass_cytometry(detectors: Iterable[str]) -> bool:
    """Whether the detectors are isotopes, like Nd145Di."""
    return any(_ISOTOPE.search(name) or _EVENT_LENGTH.fullmatch(name) for name in detectors)


def is_added(name: str) -> bool:
    """Whether a channel has the coordinates of an embedding, or the clusters of another tool."""
    return bool(_ADDED.fullmatch(name))


def not_measurements(channels: Collection[Channel]) -> dict[str, str]:
    """The detectors that say nothing about a cell, and what each holds instead."""
    is_mass, reasons = is_mass_cytometry(channel.detector for channel in channels), {}
    for channel in channels:
        name = channel.detector
        if channel.is_clock:
            reasons[name] = "the acquisition time"
        elif _BOOKKEEPING.fullmatch(name) or channel.kind.lower() in ("index", "classification"):
            reasons[name] = "bookkeeping"
        elif is_added(name):
            reasons[name] = ADDED
        elif _EVENT_LENGTH.fullmatch(name) or (is_mass and name.lower() in _PULSE_FIT):
            reasons[name] = "the event's shape"
    return reasons


def titles(channels: Collection[Channel]) -> dict[str, str]:
    """What to call each detector: its marker, with the detector if that alone is not unique."""
    uses = Counter(name for c in channels for name in {c.marker, c.detector})
    both = {c.detector: f"{c.marker} ({c.detector})" for c in channels if uses[c.marker] > 1}
    alone = {c.detector: c.detector for c in channels if not c.marker}
    return {c.detector: c.marker for c in channels} | both | alone


def antigen(marker: str) -> str:
    """Return a marker's name without its metal tag, such as CD4 for 145Nd_CD4."""
    return tagged["antigen"] if (tagged := _METAL_TAG.fullmatch(marker)) else marker
