"""A checksum of all rows, whatever their order, chunks and dtype."""

import numpy as np

from ghfamily.common import Array
from ghfamily.data.covariates import stored
from ghfamily.data.dataset import Dataset
from ghfamily.data.rows import Rows, even_slices

_ROWS_AT_ONCE = 16_384


def fingerprint(data: Dataset) -> str:
    """The sum modulo 2⁶⁴ of a hash of each row's values, weight, label and auxiliary columns."""
    return f"{sum(data.map_pieces(_sum_of_hashes)) % 2**64:016x}"


def _sum_of_hashes(rows: Rows) -> int:
    total = 0
    for part in (rows[piece] for piece in even_slices(len(rows), _ROWS_AT_ONCE)):
        hashes = np.full(len(part), 0x9E3779B97F4A7C15, np.uint64)
        labels = [] if part.labels is None else [part.labels]
        auxiliary = [column for own in part.auxiliary.values() for column in stored(own).T]
        for column in (*part.values.T, part.weights_or_ones(), *labels, *auxiliary):
            # All NaNs are to be one value, and so are both zeros.
            values = np.where(np.isnan(column), np.inf, column.astype(float) + 0.0)
            hashes = _mix(hashes ^ values.view(np.uint64))
        total += int(hashes.sum())
    return total


def _mix(bits: Array) -> Array:
    """The finalizer of SplitMix64, in which every input bit affects every output bit."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)
