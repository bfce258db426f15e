"""Writing a data set again, with each event's cluster as one more channel."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats.fcs.reading import DataSet
from ghfamily.io.formats.fcs.segments import encode_head
from ghfamily.io.table import unused_name

# What describes the old layout, or exists only in version 3.2.
_STALE = re.compile(r"\$P\d+DATATYPE|\$CS(MODE|VBITS|V\d+FLAG|TOT)|\$UNICODE|\$PKN?\d+")


def write_fcs(
    path: Path, data: DataSet, clusters: Iterable[Array], groups: Mapping[int, str]
) -> None:
    """Write version 3.1. `clusters` has the events' codes, block by block, and `groups` names them.

    Values stay as they were stored, with their gains and the spillover matrix. They are written
    as floats, which the standard wants linear, so log amplification is undone.
    """
    is_single = all(_fits_single(data, columns) for columns in _columns(data))
    dtype = np.dtype("<f4" if is_single else "<f8")
    keywords = _keywords(data, groups, dtype)
    with open(path, "wb") as file:
        size = data.n_events * (len(data.channels) + 1) * dtype.itemsize
        file.write(encode_head(keywords, size))
        for columns, cluster in zip(_columns(data), clusters, strict=True):
            file.write(np.column_stack([*columns, cluster]).astype(dtype).tobytes())
        file.write(b"00000000")  # in place of a checksum


def _columns(data: DataSet) -> Iterator[list[Array]]:
    for start, stop in data.blocks():
        pairs = zip(data.channels, data.stored(start, stop), strict=True)
        yield [channel.scale(values) if channel.decades else values for channel, values in pairs]


def _fits_single(data: DataSet, columns: list[Array]) -> bool:
    linear = (v for channel, v in zip(data.channels, columns, strict=True) if not channel.decades)
    with np.errstate(over="ignore"):
        return all(np.array_equal(v.astype(np.float32), v, equal_nan=True) for v in linear)


def _keywords(data: DataSet, groups: Mapping[int, str], dtype: np.dtype) -> dict[str, str]:
    p = len(data.channels) + 1
    keywords = {key: value for key, value in data.keywords.items() if not _is_stale(key, p)}
    for n, channel in enumerate(data.channels, 1):
        keywords[f"$P{n}N"] = channel.detector
        top = channel.top if channel.decades else channel.range
        keywords[f"$P{n}R"] = str(math.ceil(top or 1))
        if channel.decades:
            keywords.pop(f"$P{n}G", None)
    name = unused_name("cluster", {channel.detector for channel in data.channels})
    keywords |= {f"$P{p}N": name, f"$P{p}S": name, f"$P{p}R": str(max(groups) + 1)}
    for n in range(1, p + 1):
        keywords |= {f"$P{n}B": str(8 * dtype.itemsize), f"$P{n}E": "0,0"}
    named = {f"{name.upper()} {k}": group for k, group in groups.items() if group != str(k)}
    return keywords | {
        **named,
        "$BYTEORD": "1,2,3,4",
        "$DATATYPE": "F" if dtype.itemsize == 4 else "D",
        "$MODE": "L",
        "$ORIGINALITY": "DataModified",
        "$PAR": str(p),
        "$TOT": str(data.n_events),
    }


def _is_stale(key: str, first: int) -> bool:
    """Tell whether a keyword must not be copied to the new file.

    Those describe the old layout, or a channel from `first` on, which was never recorded.
    """
    of_channel = re.match(r"\$P(\d+)[A-Z]", key)
    return bool(_STALE.fullmatch(key) or (of_channel and int(of_channel[1]) >= first))
