"""From a block of a cytometer's events to the values that are fitted."""

from collections.abc import Mapping

import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.spillover import Spillover
from ghfamily.io.cytometry.transforms import Transform, doubts
from ghfamily.io.tables.columns import Columns


def prepare_events(
    source: Columns,
    columns: Mapping[str, str],
    spillover: Spillover | None,
    scales: Mapping[str, Transform],
    drop_saturated: bool,
) -> tuple[dict[str, Array], Array, dict[str, int], list[str]]:
    """Compensate, drop and transform. `columns` has the file's column for each new name.

    Returns the columns, the rows that they have, each one's saturated events, and warnings.
    """
    table, stains = source.table, spillover.compensate(source) if spillover else {}
    needed = [*columns.values(), *(stains if stains.keys() & columns.values() else ())]
    if faults := [c.fault for name, c in table.channels.items() if c.fault and name in needed]:
        raise ValueError(faults[0])
    values = {n: stains[c] if c in stains else source.values(c) for n, c in columns.items()}
    measured = {n: c for n, c in columns.items() if c in table.channels and c not in table.not_data}
    at_end = {n: table.channels[c].saturated(source.values(c)) for n, c in measured.items()}
    saturated = {name: int(mask.sum()) for name, mask in at_end.items() if mask.any()}
    positions = np.arange(len(table))
    if drop_saturated and saturated:
        positions = np.flatnonzero(~np.any([at_end[name] for name in saturated], axis=0))
        values = {name: column[positions] for name, column in values.items()}
    scaled = {name: transform(values[name]) for name, transform in scales.items()}
    return values | scaled, positions, saturated, doubts(scales, values)
