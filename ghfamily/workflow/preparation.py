"""From the columns of a file to a model's input, in a way that the model remembers."""

from collections.abc import Mapping, Sequence
from typing import Any
from warnings import catch_warnings

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.io.cytometry import panel, transforms
from ghfamily.io.cytometry.channels import Channel
from ghfamily.io.cytometry.events import prepare_events
from ghfamily.io.cytometry.spillover import Spillover, choose_spillover
from ghfamily.io.cytometry.transforms import Arcsinh, Transform
from ghfamily.io.guesses import GIVE_A_MATRIX, Guess
from ghfamily.io.markets.chronology import find_chronology
from ghfamily.io.markets.trading_days import trading_rows
from ghfamily.io.tables.columns import Columns
from ghfamily.messages import Argument, Message, prefixed
from ghfamily.risk import filter_volatility
from ghfamily.workflow.censoring import side_columns
from ghfamily.workflow.column_types import read_as_it_is, untransformed
from ghfamily.workflow.mentions import COLUMNS, RETURNS


@attrs.frozen(eq=False)
class Prepared:
    """These are the rows of one table after every step of a preparation.

    `X` is a frame of the table's rows at `positions`. `columns` has the file's name for each of
    its columns, and `saturated` the number of events at the end of each one's range.
    `notes` say what was done as asked, and `warnings` what does not seem to suit the data. `sides`
    has the `side_columns`, if limits are read.
    """

    source: Columns
    X: Any
    positions: Array
    columns: dict[str, str]
    saturated: dict[str, int]
    is_compensated: bool
    guesses: list[Guess]
    notes: list[str]
    warnings: list[str]
    sides: dict[str, Array]


@attrs.frozen(eq=False)
class Preparation:
    """A preparation has the steps from a file to a model's input, in their order.

    Columns go by the model's names. `compensate` is True for each file's own matrix, and
    `was_compensated` says that there was one. `arcsinh` is one cofactor for every column. `layer`
    is for the reader of h5ad files, and `price` is the column that was named for joining files.
    The columns in `untransformed` skip the steps that change values, and its entries say whether
    each is categorical. `censoring` says how limits were read, if they were. `ewma` is the decay
    of the volatility that returns are divided by.
    """

    layer: str | None = None
    panel: dict[str, Channel] = attrs.field(factory=dict)
    drop_saturated: bool = False
    compensate: bool | Spillover = False
    was_compensated: bool = False
    transforms: dict[str, Transform] = attrs.field(factory=dict)
    arcsinh: float | None = None
    returns: bool = False
    price: str | None = None
    untransformed: dict[str, bool] = attrs.field(factory=dict)
    censoring: dict[str, Any] | None = None
    ewma: float | None = None

    def for_types(self, types: Mapping[str, str]) -> "Preparation":
        """Return the steps for a model of these types, which may have been fitted to a frame."""
        if self.arcsinh or self.returns:  # it has seen only what those steps gave it
            return self
        more = {
            n: is_text for n, is_text in untransformed(types).items() if n not in self.transforms
        }
        return attrs.evolve(self, untransformed=self.untransformed | more)

    def record_in(self, model: Any) -> None:
        """Write the steps into a fitted model's `metadata_`, in place of any that it had.

        `ghfamily.load` reads the same entries, to warn of the steps that change values.
        """
        compensate = self.compensate
        record = {
            "layer": self.layer,
            "panel": {name: [c.detector, c.marker] for name, c in self.panel.items()},
            "drop_saturated": self.drop_saturated,
            "compensate": compensate if isinstance(compensate, bool) else compensate.to_record(),
            "was_compensated": self.was_compensated,
            "transform": {name: str(transform) for name, transform in self.transforms.items()},
            "returns": self.returns,
            **({"price": self.price} if self.price else {}),
            **({"untransformed": self.untransformed} if self.untransformed else {}),
            **({"censoring": self.censoring} if self.censoring else {}),
            **({"ewma": self.ewma} if self.ewma else {}),
        }
        entries = {"preparation": record if any(record.values()) else None, "arcsinh": self.arcsinh}
        for key, value in entries.items():
            if value:
                model.metadata_[key] = value
            else:
                model.metadata_.pop(key, None)

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> "Preparation":
        """Read the steps that a model records. An older model records no compensation."""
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
                record.get("price"),
                dict(record.get("untransformed", {})),
                dict(record["censoring"]) if "censoring" in record else None,
                float(record["ewma"]) if "ewma" in record else None,
            )
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(
                prefixed("the model's preparation cannot be applied: ", error)
            ) from None

    def apply(self, source: Columns, names: Sequence[str]) -> Prepared:
        """Prepare the columns `names` of a table, or of one block of events."""
        columns, guesses = panel.match(source, names, self.panel)
        measured = {n: column for n, column in columns.items() if n not in self.untransformed}
        notes: list[str] = []
        spillover = self._spillover(source, notes, guesses)
        scales = dict.fromkeys(measured, Arcsinh(self.arcsinh)) if self.arcsinh else self.transforms
        values, positions, saturated, warnings = prepare_events(
            source, measured, spillover, scales, self.drop_saturated
        )
        if self.returns:
            values, positions, about_dates = _log_returns(source, measured)
            notes.append("values are log returns, in the order of the dates")
            guesses += about_dates
        if self.ewma:
            with catch_warnings(action="ignore"):  # a fit or a forecast tells of far returns
                filtered = filter_volatility(
                    import_extra("pandas", "cli").DataFrame(values), self.ewma
                )
            values = {name: own.to_numpy() for name, own in filtered.residuals.items()}
            notes.append(f"each is divided by its volatility, with a decay of {self.ewma:g}")
        for name in (name for name in columns if name not in measured):
            values[name] = read_as_it_is(source, columns[name], self.untransformed[name])[positions]
        guesses = source.guesses() + guesses
        X = import_extra("pandas", "cli").DataFrame({n: values[n] for n in columns}, copy=False)
        sides = side_columns(source, measured, positions)
        return Prepared(
            source,
            X,
            positions,
            columns,
            saturated,
            bool(spillover),
            guesses,
            notes,
            warnings,
            sides,
        )

    def _spillover(
        self, source: Columns, notes: list[str], guesses: list[Guess]
    ) -> Spillover | None:
        spillover, doubts = choose_spillover(source, self.compensate)
        guesses += doubts
        if spillover:
            which = "the file's own" if self.compensate is True else "the given"
            notes.append(f"compensated {len(spillover.names)} channels by {which} matrix")
        elif source.table.spillover and not doubts:
            notes.append("the file has a spillover matrix, which is not applied")
        elif self.compensate and self.was_compensated and not doubts:
            reason = "the model is of compensated events, and this file has no spillover matrix"
            guesses.append(Guess(reason, "it is taken as compensated", GIVE_A_MATRIX))
        return spillover


def _log_returns(
    source: Columns, columns: Mapping[str, str]
) -> tuple[dict[str, Array], Array, list[Guess]]:
    """Return the returns and their rows. A price that is missing on a trading day spoils two."""
    chronology = find_chronology(source, list(columns.values()))
    prices = {name: checked_prices(source, column) for name, column in columns.items()}
    rows, closed = trading_rows(source, list(prices.values()), chronology)
    if len(rows) < 2:
        raise ValueError("a return needs two prices, and the file has one row")
    returns = {name: np.diff(np.log(own[rows])) for name, own in prices.items()}
    return returns, rows[1:], chronology.guesses + closed


def checked_prices(source: Columns, name: str) -> Array:
    """Return a column's values, which must all be positive or missing."""
    prices = source.exact_values(name)
    if (is_wrong := prices <= 0).any():
        complaint = Message(
            ["is not a positive price, which ", RETURNS, " needs"],
            ["see ", COLUMNS, " and ", Argument("exclude", ...)],
        )
        raise ValueError(source.about(name, int(is_wrong.argmax()), complaint))
    return prices
