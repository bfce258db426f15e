"""Where the data sets of a file are, and their TEXT and DATA segments."""

import os
from typing import IO, NamedTuple

import attrs

from ghfamily.io.formats.fcs import keywords
from ghfamily.io.formats.fcs.keywords import Keywords
from ghfamily.messages import Argument, Message

HEADER_SIZE = 58
_FILLERS = b" \x00\r\n0"  # what stands between segments; zeros also replace the checksum
_LARGEST_OFFSET = 99_999_999  # that fits in the HEADER


class Span(NamedTuple):
    """The bytes from `start` up to, and without, `stop`, counted from the start of the file."""

    start: int
    stop: int


@attrs.frozen
class Segments:
    """These are the keywords of one data set, and the places of its TEXT and DATA segments.

    `data` has what the "header" and the "text" each say about where the DATA are.
    """

    keywords: Keywords
    text: Span
    data: dict[str, Span]


def find_data_sets(file: IO[bytes]) -> list[int]:
    """The offset of each data set. The chain ends where $NEXTDATA leads to no HEADER."""
    offsets = [0]
    while (text := read_segments(file, offsets[-1]).keywords.get("$NEXTDATA", "")).isdecimal():
        step = int(text)
        # The standard counts from the data set, and some programs from the file.
        places = (p for p in (offsets[-1] + step, step) if offsets[-1] < p < _size(file))
        following = next((p for p in places if _read(file, Span(p, p + 3)) == b"FCS"), None)
        if following is None:
            break
        offsets.append(following)
    return offsets


def read_segments(file: IO[bytes], base: int) -> Segments:
    """Read the HEADER at `base`, and the TEXT that it points to."""
    header = _read(file, Span(base, base + HEADER_SIZE))
    fields = [header[k : k + 8].strip(_FILLERS[:2]) for k in range(10, 42, 8)]
    first, last, data_first, data_last = (int(f) if f.isdigit() else 0 for f in fields)
    if not 0 < first < last:
        raise ValueError("the FCS file is damaged: its header does not say where its keywords are")
    if base + last > _size(file):
        raise ValueError("the FCS file is cut short, within its keywords")
    text = Span(base + first, base + last + (last != data_first))
    segment = _read(file, text)
    stated = keywords.parse(segment)

    def span(name: str) -> Span | None:
        start, end = (stated.get(f"${side}{name}", "") for side in ("BEGIN", "END"))
        is_given = start.isdecimal() and end.isdecimal() and int(start) > 0
        return Span(base + int(start), base + int(end) + 1) if is_given else None

    # Some instruments keep a zip archive of their settings where more keywords should be.
    if (more := span("STEXT")) and (supplement := _read(file, more)).startswith(segment[:1]):
        stated = Keywords(keywords.parse(supplement) | stated)
    data = {}
    if in_text := span("DATA"):
        data["text"] = in_text
    if data_first and not (in_text and data_last in (0, _LARGEST_OFFSET)):
        data["header"] = Span(base + data_first, base + data_last + 1 if data_last else _size(file))
    return Segments(stated, text, data)


def locate_events(file: IO[bytes], segments: Segments, size: int | None, trust: str | None) -> Span:
    """The DATA segment as declared, for events that take `size` bytes, if that is known."""
    claims = segments.data
    if trust is not None:
        if trust not in claims:
            cause = Argument("data_offsets", trust), ": the file has no offsets there"
            raise ValueError(Message(cause))
        claims = {trust: claims[trust]}
    if not claims:
        raise ValueError("the FCS file does not say where its events are")
    if size is not None and all(span.stop <= span.start + 1 for span in claims.values()):
        claims = {where: Span(a, a + size) for where, (a, _) in claims.items()}  # they have no end
    faults = {where: _fault(file, span, segments.text, size) for where, span in claims.items()}
    possible = [span for where, span in claims.items() if not faults[where]]
    if not possible:
        raise ValueError(next(iter(faults.values())))
    if len({span.start for span in possible}) == 1:
        return min(possible)
    if size is not None:
        exact = [span for span in possible if abs(span.stop - span.start - size) <= 1]
        early, late = sorted(possible)
        # The two readings differ in a stretch at either end, and only the right one's has events.
        shift = min(late.start - early.start, size, 4096)
        own = {
            early: Span(early.start, early.start + shift),
            late: Span(late.start + size - shift, late.start + size),
        }
        filled = [span for span in possible if _read(file, own[span]).strip(_FILLERS)]
        for candidates in (filled, exact):
            if len(candidates) == 1:
                return candidates[0]
    disagreement = (
        f"the FCS header puts the events at byte {claims['header'].start} and the keywords at "
        f"byte {claims['text'].start}, and either could be right"
    )
    header, text = Argument("data_offsets", "header"), Argument("data_offsets", "text")
    raise ValueError(Message(disagreement, ["choose with ", header, " or ", text]))


def _fault(file: IO[bytes], span: Span, text: Span, size: int | None) -> str | None:
    """Return why the events cannot be in a span, or None. An end that is off by one is harmless."""
    declared = span.stop - span.start
    size = declared - 1 if size is None else size
    if declared < size - 1 or declared < 1:
        return f"the FCS file is damaged: its events need {size} bytes, and are given {declared}"
    if (absent := span.start + size - _size(file)) > 0:
        return f"the FCS file is cut short: the last {absent:,} bytes of its events are missing"
    if span.start < HEADER_SIZE or max(span.start, text.start) < min(span.start + size, text.stop):
        return "the FCS file is damaged: its events overlap its keywords"
    return None


def _read(file: IO[bytes], span: Span) -> bytes:
    start, stop = (min(offset, _size(file)) for offset in span)
    file.seek(start)
    return file.read(max(stop - start, 0))


def _size(file: IO[bytes]) -> int:
    return file.seek(0, os.SEEK_END)


def encode_head(stated: dict[str, str], size: int) -> bytes:
    """The HEADER and TEXT of a version 3.1 data set, after which `size` bytes of events follow."""

    def text(first: int, last: int) -> bytes:  # of one length, whatever the offsets
        absent = (f"${side}{name}" for side in ("BEGIN", "END") for name in ("ANALYSIS", "STEXT"))
        offsets = {"$BEGINDATA": f"{first:020}", "$ENDDATA": f"{last:020}", "$NEXTDATA": "0"}
        return keywords.encode(stated | dict.fromkeys(absent, "0") | offsets)

    first = HEADER_SIZE + len(text(0, 0))
    last = first + size - 1
    data = (first, last) if last <= _LARGEST_OFFSET else (0, 0)
    offsets = (HEADER_SIZE, first - 1, *data, 0, 0)
    return b"FCS3.1    " + b"".join(b"%8d" % offset for offset in offsets) + text(first, last)
