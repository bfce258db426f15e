"""One data set of an FCS file, read in blocks of events."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.channels import Channel, not_measurements
from ghfamily.io.formats.fcs import events
from ghfamily.io.formats.fcs.events import Field
from ghfamily.io.formats.fcs.keywords import Keywords
from ghfamily.io.formats.fcs.segments import Span, find_data_sets, locate_events, read_segments
from ghfamily.io.formats.sources import Source
from ghfamily.io.table import Table

_BLOCK_CELLS = 1_000_000
_SPILLOVER_KEYS = ("$SPILLOVER", "SPILLOVER", "$SPILL", "SPILL")


@attrs.frozen
class DataSet:
    """`stored(start, stop)` reads those events as they are stored, a column for each channel."""

    keywords: Keywords
    channels: list[Channel]
    n_events: int
    stored: Callable[[int, int], list[Array]]
    notes: list[str]

    def __len__(self) -> int:
        return self.n_events

    def blocks(self) -> Iterator[tuple[int, int]]:
        """The start and the stop of each block of events."""
        step = max(1, _BLOCK_CELLS // len(self.channels))
        return ((k, min(k + step, self.n_events)) for k in range(0, self.n_events, step))

    def parts(self) -> Iterator[Table]:
        """The events on a linear scale, block by block."""
        channels = {channel.detector: channel for channel in self.channels}
        for start, stop in self.blocks():
            yield Table(
                list(channels),
                [c.scale(v) for c, v in zip(self.channels, self.stored(start, stop), strict=True)],
                np.arange(start, stop) + 1,
                notes=self.notes,
                not_data=not_measurements(self.channels),
                channels=channels,
                spillover=next(filter(None, map(self.keywords.get, _SPILLOVER_KEYS)), None),
            )


def read_data_set(source: Source, number: int | None, trust: str | None) -> DataSet:
    """Read the keywords of data set `number`, from 1, and find its events."""
    with source.open() as file:
        offsets, notes = find_data_sets(file), []
        if number is not None and not 1 <= number <= len(offsets):
            raise ValueError(f"--data-set {number}: the file has {len(offsets)} data set(s)")
        if number is None and len(offsets) > 1:
            notes.append(f"read the first of {len(offsets)} data sets; --data-set chooses another")
        segments = read_segments(file, offsets[(number or 1) - 1])
        keywords = segments.keywords
        if keywords.get("$MODE", "L").upper() != "L":
            raise ValueError("the FCS file holds histograms ($MODE is not L), and no events")
        channels = _channels(keywords)
        total = keywords.count("$TOT") if "$TOT" in keywords else None  # optional in version 2.0
        if total == 0 or not channels:
            raise ValueError("the FCS file has no events")
        if keywords.get("$P1B") == "*":
            span = locate_events(file, segments, None, trust)
            values = _read_separated(source, span, len(channels), total)
            return DataSet(keywords, channels, len(values), lambda a, b: [*values[a:b].T], notes)
        fields = [Field.of(keywords, n + 1) for n in range(len(channels))]
        width = sum(field.size for field in fields)
        span = locate_events(file, segments, total and total * width, trust)
    room = (span.stop - span.start + (width > 2)) // width
    if not (total := total or room):
        raise ValueError("the FCS file has no events")
    if len({claim.start for claim in segments.data.values()}) > 1 and trust is None:
        notes.append(f"the header and the keywords disagree; the events are at byte {span.start}")
    if room > total:
        notes.append(f"read the {total} events that $TOT counts, of room for {room}")
    if odd := [c.detector for c in channels if c.decades and not c.is_integer]:
        notes.append(f"undid the log amplification of {', '.join(odd)}, though they hold floats")
    if "$COMP" in keywords and not keywords.keys() & set(_SPILLOVER_KEYS):
        notes.append("the $COMP keyword names no channels, and is not applied; see --spillover")
    return DataSet(keywords, channels, total, partial(_read, source, span.start, fields), notes)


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


def _channels(keywords: Keywords) -> list[Channel]:
    if (p := keywords.count("$PAR")) > len(keywords):
        raise ValueError(f"the FCS file is damaged: $PAR is {p}, and it describes fewer channels")
    channels = [_channel(keywords, n) for n in range(1, p + 1)]
    uses = Counter(channel.detector for channel in channels)
    return [
        attrs.evolve(c, detector=f"{c.detector} (P{n})") if uses[c.detector] > 1 else c
        for n, c in enumerate(channels, 1)
    ]


def _channel(keywords: Keywords, n: int) -> Channel:
    detector, marker = (" ".join(keywords.get(f"$P{n}{key}", "").split()) for key in "NS")
    detector = detector or marker or f"P{n}"
    decades, offset = _amplification(keywords, f"$P{n}E")
    channel = Channel(
        detector,
        "" if marker == detector else marker,
        keywords.get(f"$P{n}TYPE", ""),
        max(keywords.number(f"$P{n}R", None if decades else 0), 0) or None,
        decades,
        offset or 1.0,  # the standard's reading of the common, invalid "4,0"
        keywords.number(f"$P{n}G", 1) or 1.0,
        keywords.get(f"$P{n}DATATYPE", keywords.get("$DATATYPE", "")).upper() in ("I", "A"),
    )
    if channel.is_clock:  # whose gain some instruments set to the time step as well
        return attrs.evolve(channel, gain=1 / (keywords.number("$TIMESTEP", 1) or 1))
    return channel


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
