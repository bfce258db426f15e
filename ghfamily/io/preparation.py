"""From the columns of a file to a model's input, in a way that the model remembers."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.io import prices
from ghfamily.io.cytometry import panel, transforms
from ghfamily.io.cytometry.channels import Channel
from ghfamily.io.cytometry.spillover import Spillover, own_spillover
from ghfamily.io.cytometry.transforms import Arcsinh, Transform
from ghfamily.io.tables.columns import Columns


@attrs.frozen(eq=False)
class Prepared:
    """`X` is a frame of the table's rows at `positions`. `columns` has the file's name for each
    of its columns, and `saturated` the number of events at the end of each one's range."""

    source: Columns
    X: Any
    positions: Array
    columns: dict[str, str]
    saturated: dict[str, int]
    is_compensated: bool
    notes: list[str]
    warnings: list[str]


@attrs.frozen(eq=False)
class Preparation:
    """The steps, in their order. Columns go by the model's names.

    `compensate` is True for each file's own matrix; `was_compensated` says that there was one.
    `arcsinh` is one cofactor for every column. `layer` is for the reader of h5ad files.
    """

    layer: str | None = None
    panel: dict[str, Channel] = attrs.field(factory=dict)
    drop_saturated: bool = False
    compensate: bool | Spillover = False
    was_compensated: bool = False
    transforms: dict[str, Transform] = attrs.field(factory=dict)
    arcsinh: float | None = None
    returns: bool = False

    def to_metadata(self) -> dict[str, Any]:
        """The entries for a model's `metadata_`."""
        compensate = self.compensate
        record = {
            "layer": self.layer,
            "panel": {name: [c.detector, c.marker] for name, c in self.panel.items()},
            "drop_saturated": self.drop_saturated,
            "compensate": compensate if isinstance(compensate, bool) else compensate.to_record(),
            "was_compensated": self.was_compensated,
            "transform": {name: str(transform) for name, transform in self.transforms.items()},
            "returns": self.returns,
        }
        entries = {"preparation": record if any(record.values()) else None, "arcsinh": self.arcsinh}
        return {key: value for key, value in entries.items() if value}

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> "Preparation":
        """A model that records no step gets none, so older models get no compensation."""
        record = metadata.get("preparation", {})
        try:
            if unknown := record.keys() - {"transform", *attrs.fields_dict(cls)}:
                raise ValueError(f"it has the unknown step {min(unknown)!r}")
            compensate = record.get("compensate", False)
            kinds = {name: transforms.parse(k) for name, k in record.get("transform", {}).items()}
            return cls(
                record.get("layer"),
                {name: Channel(*names) for name, names in record.get("panel", {}).items()},
                record.get("drop_saturated", False),
                compensate if isinstance(compensate, bool) else Spillover.from_record(compensate),
                record.get("was_compensated", False),
                {name: kind for name, kind in kinds.items() if kind},
                Arcsinh(metadata.get("arcsinh")).cofactor,
                record.get("returns", False),
            )
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(f"the model's preparation cannot be applied: {error}") from None

    def apply(self, source: Columns, names: Sequence[str]) -> Prepared:
        """Prepare the columns `names` of a table, or of one block of events."""
        columns, warnings = panel.match(source, names, self.panel)
        notes: list[str] = []
        spillover = self._spillover(source, notes, warnings)
        stains = spillover.compensate(source) if spillover else {}
        values = {n: stains[c] if c in stains else source.values(c) for n, c in columns.items()}
        positions = np.arange(len(source.table))

        table = source.table
        channels = {n: table.channels.get(c) for n, c in columns.items() if c not in table.not_data}
        at_end = {n: c.saturated(source.values(c.detector)) for n, c in channels.items() if c}
        saturated = {name: int(mask.sum()) for name, mask in at_end.items() if mask.any()}
        if self.drop_saturated and saturated:
            positions = np.flatnonzero(~np.any([at_end[name] for name in saturated], axis=0))
            values = {name: column[positions] for name, column in values.items()}

        scales = dict.fromkeys(names, Arcsinh(self.arcsinh)) if self.arcsinh else self.transforms
        warnings += transforms.doubts(scales, values)
        values |= {name: transform(values[name]) for name, transform in scales.items()}

        if self.returns:
            order, dated = prices.date_order(source, list(columns.values()))
            if len(order) < 2:
                raise ValueError("a return needs two prices, and the file has one row")
            values = {n: prices.log_returns(source, c, order) for n, c in columns.items()}
            positions = order[1:]
            if dated:
                notes.append(f"values are log returns, in the order of {' and '.join(dated)}")
            else:
                warnings.append("found no dates, so --returns takes the first row for the earliest")
        X = import_extra("pandas", "cli").DataFrame(values, copy=False)
        return Prepared(source, X, positions, columns, saturated, bool(spillover), notes, warnings)

    def _spillover(
        self, source: Columns, notes: list[str], warnings: list[str]
    ) -> Spillover | None:
        if isinstance(self.compensate, Spillover):
            notes.append(f"compensated {len(self.compensate.names)} channels by the given matrix")
            return self.compensate
        if not self.compensate:
            if source.table.spillover:
                notes.append("the file has a spillover matrix, which is not applied")
            return None
        spillover, warning = own_spillover(source)
        if spillover:
            notes.append(f"compensated {len(spillover.names)} channels by the file's own matrix")
        elif warning or self.was_compensated:
            warnings.append(
                warning
                or "the model is of compensated events, and this file has no spillover matrix; "
                "unless it is compensated already, give one with --spillover"
            )
        return spillover
