"""Which columns are fitted and how they are prepared, from the options or from a saved model."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ghfamily.cli.inputs import Input
from ghfamily.cli.options import Given
from ghfamily.cli.request import check_size
from ghfamily.io import prices
from ghfamily.io.cytometry import transforms
from ghfamily.io.cytometry.channels import is_mass_cytometry
from ghfamily.io.cytometry.spillover import Spillover
from ghfamily.io.preparation import Preparation
from ghfamily.io.table import listing
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.names import Heading
from ghfamily.io.tables.roles import find_measurements


@attrs.frozen
class Plan:
    """`names` are the model's columns, and `reasons` say why the first file's others are not.

    `is_whole_panel` means that no columns were named, so a file with more is of another panel.
    """

    names: list[str]
    preparation: Preparation
    reasons: dict[str, str]
    otherwise: str
    label: str | None = None
    weight: str | None = None
    is_whole_panel: bool = False


def check_options(given: Given) -> None:
    """Refuse options that contradict each other, before any file is read."""
    scales = [f"--{name}" for name in ("transform", "arcsinh", "returns") if given.get(name)]
    if len(scales) > 1:
        raise ValueError(f"{scales[0]} and {scales[1]} cannot be combined")
    if given["spillover"] and given["compensate"] is False:
        raise ValueError("--spillover and --no-compensate cannot be combined")


def from_options(first: Input, given: Given) -> Plan:
    """The columns that are named, or else all that are measurements."""
    source = first.first
    reasons = dict.fromkeys(source.find_all(given["exclude"]), "excluded")
    roles = {role: source.find(given[role]) for role in ("label", "weight") if given[role]}
    reasons |= {name: role for role, name in roles.items()}
    named = source.find_all(given["columns"])
    if both := [name for name in named if name in reasons]:
        raise ValueError(f"column {both[0]!r} is in --columns, and also {reasons[both[0]]}")
    if given["returns"] and not named:
        others = (name for name in source.cells if Heading(name).is_beside_prices)
        reasons = dict.fromkeys(others, "not a price") | reasons
    used = named or [name for name in source.cells if name not in reasons]
    check_size(given, len(used))
    if not named:
        used, rejected, doubts = find_measurements(source, used)
        reasons |= rejected
        first.tell(warnings=doubts)
    if not used:
        found = listing([f"{name} ({why})" for name, why in reasons.items()])
        raise ValueError(f"the file has no numeric column to fit: {found}")
    if given["returns"] and source.table.channels:
        raise ValueError("--returns does not apply to a cytometer's events")
    first.tell(warnings=_advice(source, used, given))

    title, channels = source.titles, source.table.channels
    scales = transforms.assign(given["transform"], source, used)
    preparation = Preparation(
        layer=given["layer"],
        panel={title[name]: channels[name] for name in used if name in channels},
        compensate=bool(channels),
        transforms={title[name]: scale for name, scale in scales.items()},
        arcsinh=given["arcsinh"],
        returns=given["returns"],
    )
    return Plan(
        [title[name] for name in used],
        _overruled(preparation, source, given),
        reasons,
        "not chosen",
        roles.get("label"),
        roles.get("weight"),
        bool(channels) and not named,
    )


def _advice(source: Columns, used: list[str], given: Given) -> Iterator[str]:
    if not given["returns"] and (found := prices.price_levels(source, used)):
        yield (
            f"the values of {listing(found, 6)} wander like prices, whose levels a mixture does "
            "not describe; see --returns"
        )
    if is_mass_cytometry(source.table.channels) and not given["reg_covar"]:
        share = np.mean([np.mean(source.values(name) == 0) for name in used])
        if share > 0.1:
            yield (
                f"{share:.0%} of the counts are zero, and components may settle on them; "
                "after an arcsinh, --reg-covar 0.1 prevents that"
            )


def from_model(first: Input, model: Any, saved: Preparation, given: Given) -> Plan:
    """The columns that a saved model was fitted to, prepared as they were then."""
    preparation = _overruled(saved, first.first, given)
    if hasattr(model, "feature_names_in_"):
        return Plan(list(model.feature_names_in_), preparation, {}, "not in the model")
    found, reasons, _ = find_measurements(first.first, first.first.table.names)
    if len(found) != model.n_features_in_:
        raise ValueError(
            f"the model has {model.n_features_in_} unnamed columns, and the file has "
            f"{len(found)} numeric ones"
        )
    first.tell(["the model has no column names, so columns are matched by position"])
    return Plan(found, preparation, reasons, "not in the model")


def _overruled(preparation: Preparation, source: Columns, given: Given) -> Preparation:
    """With what the options say about compensation and saturation."""
    channels = source.table.channels.values()
    if given["drop_saturated"] and not any(channel.range for channel in channels):
        raise ValueError("--drop-saturated needs the channels' ranges, which only FCS files have")
    if given["compensate"] and not (given["spillover"] or source.table.spillover):
        raise ValueError("--compensate: the file has no spillover matrix; see --spillover")
    chosen = {n: given[n] for n in ("compensate", "drop_saturated") if given[n] is not None}
    if path := given["spillover"]:
        try:
            chosen["compensate"] = Spillover.from_file(path).named_as_in(source)
        except ValueError as error:
            raise ValueError(f"--spillover {path}: {error}") from None
    return attrs.evolve(preparation, **chosen)
