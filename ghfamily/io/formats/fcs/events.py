"""The DATA segment: from bytes to the stored value of each event in each channel."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats.fcs.keywords import Keywords

_FLOAT_SIZES = {"F": 4, "D": 8}


@attrs.frozen
class Field:
    """How one channel is stored. `order` lists its bytes from the least significant."""

    datatype: str
    order: tuple[int, ...]
    mask: int = 0

    @classmethod
    def of(cls, keywords: Keywords, n: int) -> "Field":
        """The field of channel n, from 1."""
        datatype = (keywords.get(f"$P{n}DATATYPE") or keywords.required("$DATATYPE")).upper()
        if datatype in _FLOAT_SIZES:
            return cls(datatype, _byte_order(keywords, _FLOAT_SIZES[datatype]))
        if datatype not in ("I", "A"):
            raise ValueError(f"the FCS data type {datatype[:40]!r} is none of I, F, D and A")
        bits = keywords.count(f"$P{n}B")
        if datatype == "A" and 0 < bits <= 64:  # where $PnB counts characters
            return cls(datatype, tuple(range(bits)))
        if bits % 8 or not 0 < bits <= 64:
            raise ValueError(
                f"channel {n} has {bits} bits ($P{n}B), and only 1 to 8 whole bytes can be read; "
                "export the file again as FCS 3.1"
            )
        # Instruments keep flags in the bits above the range.
        top = keywords.number(f"$P{n}R", 0)
        used = min(bits, (int(np.ceil(top)) - 1).bit_length()) if top > 1 else bits
        return cls(datatype, _byte_order(keywords, bits // 8), 2**used - 1)

    @property
    def size(self) -> int:
        """The number of bytes that one value takes."""
        return len(self.order)

    def decode(self, stored: Array) -> Array:
        """Convert bytes of shape (n, size) to float64 of shape (n,)."""
        little = np.zeros((len(stored), 8 if self.datatype == "I" else self.size), np.uint8)
        little[:, : self.size] = stored[:, self.order]
        if self.datatype == "I":
            return (little.view("<u8")[:, 0] & np.uint64(self.mask)).astype(float)
        if self.datatype == "A":
            return from_ascii(little.view(f"S{self.size}")[:, 0])
        with np.errstate(invalid="ignore"):  # a signalling NaN is missing like any other
            return little.view(f"<f{self.size}")[:, 0].astype(float)


def _byte_order(keywords: Keywords, size: int) -> tuple[int, ...]:
    text = keywords.required("$BYTEORD")
    ranks = [int(part) if part.strip().isdecimal() else 0 for part in text.split(",")]
    ascending = list(range(1, len(ranks) + 1))
    if ranks == ascending:
        return tuple(range(size))
    if ranks == ascending[::-1]:
        return tuple(range(size))[::-1]
    if sorted(ranks) != ascending or len(ranks) != size:
        raise ValueError(f"the FCS byte order {text[:40]!r} does not suit values of {size} bytes")
    return tuple(np.argsort(ranks).tolist())


def decode(content: bytes, fields: list[Field]) -> list[Array]:
    """Whole events to a column for each field."""
    ends = np.cumsum([field.size for field in fields])
    records = np.frombuffer(content, np.uint8).reshape(-1, ends[-1])
    return [f.decode(records[:, end - f.size : end]) for f, end in zip(fields, ends, strict=True)]


def from_ascii(words: Array) -> Array:
    """Convert numbers that are stored as text."""
    try:
        return words.astype(float)
    except ValueError:
        raise ValueError("the FCS file is damaged: its ASCII events are not all numbers") from None
