"""The lines of a text file, in whatever encoding and with whatever line ends it was saved."""

import codecs
from collections.abc import Iterator

import attrs
import numpy as np

from ghfamily.io.formats.sources import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = ("\ufeff".encode(), "\u200b".encode())
_LONGEST_LINE = 100_000_000  # bytes


@attrs.frozen
class Text:
    """A text is a source with its `encoding` and `errors`, as `bytes.decode` takes them."""

    source: Source
    encoding: str
    errors: str = "strict"

    def pieces(self, size: int, skip: int = 0) -> Iterator[tuple[bytes, float]]:
        """Whole lines after the first `skip`, in pieces of about `size` bytes, and the share read.

        They are in UTF-8 with line feeds. What claims to be UTF-8 already is not checked.
        """
        for piece, done in self._whole_lines(size):
            piece = _with_line_feeds(piece) if b"\r" in piece else piece
            for mark in _INVISIBLE:
                piece = piece.replace(mark, b"") if mark[:1] in piece else piece
            if skip:
                *skipped, piece = piece.split(b"\n", skip)
                skip -= len(skipped)
            if piece:
                yield piece, done

    @property
    def has_mark(self) -> bool:
        """Whether the file begins with a byte-order mark."""
        return self.source.head.startswith(tuple(dict(_MARKS)))

    def _whole_lines(self, size: int) -> Iterator[tuple[bytes, float]]:
        decoder = codecs.getincrementaldecoder(self.encoding)(self.errors)
        is_utf8, rest = codecs.lookup(self.encoding).name == "utf-8", b""
        with self.source.open_with_progress() as (file, done):
            while content := file.read(max(size, len(rest))):
                content = rest + (content if is_utf8 else decoder.decode(content).encode())
                # A carriage return at the very end may have its line feed still to come.
                end = content.rfind(b"\n") + 1 or content.rfind(b"\r", 0, -1) + 1
                if len(rest := content[end:]) > _LONGEST_LINE:
                    raise ValueError(f"the file has a line of more than {_LONGEST_LINE:,} bytes")
                yield content[:end], done()
        rest += decoder.decode(b"", final=True).encode()
        if rest := rest.rstrip(b"\x1a\x00"):  # with which old programs end a file
            yield rest.removesuffix(b"\r") + b"\n", 1.0


def _with_line_feeds(piece: bytes) -> bytes:
    codes = np.frombuffer(piece, np.uint8)
    following = codes.take(np.flatnonzero(codes == ord("\r")) + 1, mode="clip")
    if (following == ord("\n")).all():  # as Windows writes them, and quicker to remove
        return piece.replace(b"\r", b"")
    return piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def evident_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they do."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    head = head.rstrip(b"\x00")  # with which a logger fills its last block
    if encoding is None and 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding
