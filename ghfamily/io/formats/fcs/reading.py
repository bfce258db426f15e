"""One data set of an FCS file, read in blocks of events."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, takewhile

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.channels import Channel, not_measurements
from ghfamily.io.formats.fcs import events
from ghfamily.io.formats.fcs.events import Field
from ghfamily.io.formats.fcs.keywords import Keywords
from ghfamily.io.formats.fcs.segments import (
    Segments,
    Span,
    find_data_sets,
    locate_events,
    read_segments,
)
from ghfamily.io.formats.sources import Source
from ghfamily.io.guesses import GIVE_A_MATRIX, Guess, merged
from ghfamily.io.table import Table
from ghfamily.messages import Argument, Message

_BLOCK_CELLS = 1_000_000
_SPILLOVER_KEYS = ("$SPILLOVER", "SPILLOVER", "$SPILL", "SPILL")


@attrs.frozen
class DataSet:
    """A data set is the keywords and channels of an FCS file, whose events are read on demand.

    `stored(start, stop)` reads those events as they are stored, a column for each channel.
    """

    keywords: Keywords
    channels: list[Channel]
    n_events: int
    stored: Callable[[int, int], list[Array]]
    guesses: list[Guess]

    def __len__(self) -> int:
        return self.n_events

    def blocks(self) -> Iterator[tuple[int, int]]:
        """The start and the stop of each block of events."""
        step = max(1, _BLOCK_CELLS // len(self.channels))
        return ((k, min(k + step, self.n_events)) for k in range(0, self.n_events, step))

    def tables(self) -> Iterator[Table]:
        """The events on a linear scale, block by block."""
        channels = {channel.detector: channel for channel in self.channels}
        for start, stop in self.blocks():
            yield Table(
                list(channels),
                [c.scale(v) for c, v in zip(self.channels, self.stored(start, stop), strict=True)],
                np.arange(start, stop) + 1,
                guesses=self.guesses,
                not_data=not_measurements(self.channels),
                channels=channels,
                spillover=_spillover(self.keywords),
            )


def read_data_set(source: Source, number: int | None, trust: str | None) -> DataSet:
    """Read the keywords of data set `number`, from 1, and find its events."""
    with source.open() as file:
        offsets, guesses = find_data_sets(file), list[Guess]()
        if number is not None and not 1 <= number <= len(offsets):
            cause = Argument("data_set", number), f": the file has {len(offsets)} data set(s)"
            raise ValueError(Message(cause))
        if number is None and len(offsets) > 1:
            decision = f"read the first of {len(offsets)} data sets"
            option = Message([Argument("data_set", ...), " chooses another"])
            guesses.append(Guess("none was named", decision, option))
        segments = read_segments(file, offsets[(number or 1) - 1])
        keywords = segments.keywords
        if keywords.get("$MODE", "L").upper() != "L":
            raise ValueError("the FCS file holds histograms ($MODE is not L), and no events")
        total = keywords.count("$TOT") if "$TOT" in keywords else None  # optional in version 2.0
        channels = _channels(keywords, _count_channels(segments, total, guesses), guesses)
        if total == 0 or not channels:
            raise ValueError("the FCS file has no events")
        if keywords.get("$P1B") == "*":
            span = locate_events(file, segments, None, trust)
            values = _read_separated(source, span, len(channels), total)
            return DataSet(keywords, channels, len(values), lambda a, b: [*values[a:b].T], guesses)
        fields = [Field.of(keywords, n + 1) for n in range(len(channels))]
        width = sum(field.size for field in fields)
        span = locate_events(file, segments, total and total * width, trust)
    room = (span.stop - span.start + (width > 2)) // width
    if not (total := total or room):
        raise ValueError("the FCS file has no events")
    if len({claim.start for claim in segments.data.values()}) > 1 and trust is None:
        decision = f"the events are read at byte {span.start}"
        option = Message([Argument("data_offsets", ...), " chooses"])
        guesses.append(Guess("the header and the keywords disagree", decision, option))
    if room != total or all(claim.stop < span.stop for claim in segments.data.values()):
        reason = f"the offsets do not suit {total} events of {len(channels)} channels ($PAR)"
        guesses.append(Guess(reason, f"read the {total} events that $TOT counts"))
    if "$COMP" in keywords and not _spillover(keywords):
        reason = "the $COMP keyword names no channels"
        guesses.append(Guess(reason, "it is not applied", GIVE_A_MATRIX))
    stored = partial(_read, source, span.start, fields)
    return DataSet(keywords, channels, total, stored, merged(guesses))


def _spillover(keywords: Keywords) -> str | None:
    """Return the text of the keyword that has the spillover matrix, if there is one.

    Some instruments write under $COMP what belongs under $SPILLOVER, names and all.
    """
    count, *fields = keywords.get("$COMP", "").rstrip(",").split(",")
    has_names = count.strip().isdecimal() and len(fields) == int(count) * (int(count) + 1)
    return next(filter(None, map(keywords.get, _SPILLOVER_KEYS + ("$COMP",) * has_names)), None)


def _count_channels(segments: Segments, total: int | None, guesses: list[Guess]) -> int:
    """Return the number of channels.

    It is $PAR, unless the keywords describe more channels, and those fill the DATA segment.
    """
    keywords, p = segments.keywords, segments.keywords.count("$PAR")
    if p > len(keywords):
        raise ValueError(f"the FCS file is damaged: $PAR is {p}, and it describes fewer channels")
    bits = list(takewhile(str.isdecimal, (keywords.get(f"$P{n}B", "") for n in count(1))))
    size = (total or 0) * sum(map(int, bits)) / 8
    if p < len(bits) and any(abs(b - a - size) <= 1 for a, b in segments.data.values()):
        guesses.append(Guess(f"the events have more channels than $PAR, {p}", "all are read"))
        return len(bits)
    return p


def _read(source: Source, offset: int, fields: list[Field], start: int, stop: int) -> list[Array]:
    width = sum(field.size for field in fields)
    with source.open() as file:
        file.seek(offset + start * width)
        content = file.read((stop - start) * width)
    if len(content) < (stop - start) * width:
        raise ValueError("the FCS file is cut short, within its events")
    return events.decode(content, fields)


def _read_separated(source: Source, span: Span, p: int, total: int | None) -> Array:
    """ASCII events of no fixed width, shape (n, p)."""
    with source.open() as file:
        file.seek(span.start)
        words = re.findall(rb"[^\s,\x00]+", file.read(span.stop - span.start))
    total = total or max(len(words) // p, 1)
    if len(words) < total * p:
        raise ValueError("the FCS file is cut short, within its events")
    return events.from_ascii(np.array(words[: total * p])).reshape(total, p)


def _channels(keywords: Keywords, p: int, guesses: list[Guess]) -> list[Channel]:
    named = [_named(keywords, n) for n in range(1, p + 1)]
    channels, unfitted, uses = [], not_measurements(named), Counter(c.detector for c in named)
    for n, channel in enumerate(named, 1):
        name = channel.detector + f" (P{n})" * (uses[channel.detector] > 1)
        try:
            channel = _scaled(channel, keywords, n)
        except ValueError as error:
            channel = attrs.evolve(channel, fault=str(error) * (channel.detector not in unfitted))
            guesses.append(Guess(str(error), "its values stay as stored", columns=[name]))
        if channel.decades and not channel.is_integer:
            reason = "it states log amplification ($PnE), which the standard rules out for floats"
            guesses.append(Guess(reason, "it is read as linear", columns=[name]))
            channel = attrs.evolve(channel, decades=0.0)
        channels.append(attrs.evolve(channel, detector=name))
    return channels


def _named(keywords: Keywords, n: int) -> Channel:
    detector, marker = (" ".join(keywords.get(f"$P{n}{key}", "").split()) for key in "NS")
    detector = detector or marker or f"P{n}"
    datatype = keywords.get(f"$P{n}DATATYPE", keywords.get("$DATATYPE", ""))
    marker, kind = "" if marker == detector else marker, keywords.get(f"$P{n}TYPE", "")
    return Channel(detector, marker, kind, is_integer=datatype.upper() in ("I", "A"))


def _scaled(channel: Channel, keywords: Keywords, n: int) -> Channel:
    decades, offset = _amplification(keywords, f"$P{n}E")
    is_used = channel.is_integer or keywords.get(f"$P{n}R", "")[:1].isdecimal()  # floats need none
    top = max(keywords.number(f"$P{n}R", None if decades else 0), 0) if is_used else 0
    # Some instruments set a clock's gain to the time step as well.
    factor = keywords.number("$TIMESTEP" if channel.is_clock else f"$P{n}G", 1) or 1.0
    gain, offset = 1 / factor if channel.is_clock else factor, offset or 1.0  # "4,0" means "4,1"
    return attrs.evolve(channel, range=top or None, decades=decades, offset=offset, gain=gain)


def _amplification(keywords: Keywords, key: str) -> tuple[float, float]:
    parts = keywords.get(key, "0,0").split(",")
    if len(parts) == 4:  # with decimal commas
        parts = [".".join(parts[:2]), ".".join(parts[2:])]
    try:
        decades, offset = map(float, parts if len(parts) > 1 else [*parts, "0"])
    except ValueError:
        decades = offset = np.nan
    if not (0 <= decades < 100 and 0 <= offset < np.inf):
        raise ValueError(f"the FCS keyword {key} is {keywords[key][:40]!r}, and not like '4,1'")
    return decades, offset
