"""FCS files made byte by byte, with the faults that instruments put in them."""

import struct

import numpy as np

NAMES = ("FSC-A", "FL1-A", "FL2-A")
MARKERS = {"$P2S": "CD3", "$P3S": "CD4"}
SPILL = np.array([[1, 0.4], [0.1, 1]])
SPILLOVER = {"$SPILLOVER": "2,FL1-A,FL2-A,1,0.4,0.1,1"}
START = 2000


def pack(events, kinds, order="little"):
    """A kind is "f", "d", or the number of bytes of an integer."""

    def field(value, kind):
        if isinstance(kind, int):
            return int(value).to_bytes(kind, order)
        return struct.pack({"little": "<", "big": ">"}[order] + kind, value)

    return b"".join(field(*pair) for event in events for pair in zip(event, kinds, strict=True))


def fcs(events, keywords=(), names=NAMES, data=None, header=None, version="3.1", raw=""):
    """Floats, unless `data` has other bytes. A keyword that is None is left out."""
    data = np.asarray(events, "<f4").tobytes() if data is None else data
    last = START + len(data) - 1
    text = {"$BYTEORD": "1,2,3,4", "$DATATYPE": "F", "$MODE": "L", "$NEXTDATA": 0}
    text |= {"$PAR": len(names), "$TOT": len(events), "$BEGINDATA": START, "$ENDDATA": last}
    for n, name in enumerate(names, 1):
        text |= {f"$P{n}N": name, f"$P{n}B": 32, f"$P{n}R": 262144, f"$P{n}E": "0,0"}
    pairs = (
        f"{key}/{value}/" for key, value in (text | dict(keywords)).items() if value is not None
    )
    segment = f"/{raw}{''.join(pairs)}".encode("latin-1")
    offsets = (58, 57 + len(segment), *(header or (START, last)), 0, 0)
    head = f"FCS{version}    " + "".join(f"{offset:8}" for offset in offsets)
    return (head.encode() + segment).ljust(START) + data


def cells(n, share, seed=0):
    """Scatter and two stains of two populations, and which events are in the second."""
    rng = np.random.default_rng(seed)
    second = np.arange(n) < share * n
    stains = 150 * np.sinh(rng.normal(np.where(second[:, None], [5, 0], [0, 5]), 0.3))
    return np.c_[rng.normal(50_000, 5000, n), stains].astype(np.float32).astype(float), second


def spilled(events):
    return np.c_[events[:, 0], events[:, 1:] @ SPILL]
