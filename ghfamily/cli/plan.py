"""Which columns are fitted and how they are prepared, from the options or from a saved model."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.cli.covariates import Covariates, Regression
from ghfamily.cli.inputs import Input
from ghfamily.cli.options import Given
from ghfamily.cli.preparation import Preparation
from ghfamily.cli.request import check_size
from ghfamily.io import prices
from ghfamily.io.cytometry import transforms
from ghfamily.io.cytometry.channels import is_mass_cytometry
from ghfamily.io.cytometry.spillover import Spillover, choose_spillover
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.names import says
from ghfamily.io.tables.roles import find_roles, wanders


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
    guesses: Sequence[Guess] = ()
    covariates: Covariates = attrs.Factory(Covariates)


def check_options(given: Given) -> None:
    """Refuse options that contradict each other, before any file is read."""
    scales = [f"--{name}" for name in ("transform", "arcsinh", "returns") if given.get(name)]
    if len(scales) > 1:
        raise ValueError(f"{scales[0]} and {scales[1]} cannot be combined")
    if given["spillover"] and given["compensate"] is False:
        raise ValueError("--spillover and --no-compensate cannot be combined")
    if "returns" in given and not given["returns"]:  # in `predict`, the model says so
        for name in ("join", "date_order"):
            if given.get(name):
                raise ValueError(f"--{name.replace('_', '-')} needs --returns")
    if given.get("join") and (given.get("label") or given.get("weight")):
        raise ValueError("--join keeps only dates and prices, so it takes no --label or --weight")
    if given.get("join") and len(given.get("columns", ())) > 1:
        raise ValueError("--join takes one column from each file, so give one in --columns")
    if given.get("names") == "-" and "-" in given["file"]:
        raise ValueError("standard input cannot hold both the rows and --names")
    if given.get("equal_samples"):
        _check_equal_samples(given)
    if given.get("plain_output") and not (given["output"] or given.get("model_file")):
        raise ValueError("--plain-output needs --output")


def _check_equal_samples(given: Given) -> None:
    if given["join"]:
        raise ValueError("--equal-samples and --join cannot be combined: --join makes one table")
    if (n_files := len(given["file"])) == 1:
        raise ValueError("--equal-samples needs several files; --max-rows samples one")
    if (most := given["max_rows"]) and most < n_files:
        raise ValueError(f"--equal-samples: --max-rows {most} is too few for {n_files} files")


def from_options(first: Input, given: Given) -> Plan:
    """The columns that are named, or else all that are measurements."""
    source = first.first
    reasons = dict.fromkeys(source.find_all(given["exclude"]), "excluded")
    roles = {role: source.find(given[role]) for role in ("label", "weight") if given[role]}
    reasons |= {name: role for role, name in roles.items()}
    covariates = Covariates.from_options(source, given)
    if both := [name for name in covariates.is_text if name in reasons]:
        raise ValueError(f"column {both[0]!r} is a covariate, and also {reasons[both[0]]}")
    reasons |= dict.fromkeys(covariates.is_text, "a covariate")
    named = source.find_all(given["columns"])
    if both := [name for name in named if name in reasons]:
        raise ValueError(f"column {both[0]!r} is in --columns, and also {reasons[both[0]]}")
    if given["returns"] and source.table.channels:
        raise ValueError("--returns does not apply to a cytometer's events")
    used, guesses = named or [name for name in source.cells if name not in reasons], list[Guess]()
    if "structures" in given:
        check_size(given, len(used))
    if not named:
        used, rejected, guesses = find_roles(source, used)
        reasons |= rejected
    if given["returns"] and used and not named:
        used, rejected, more = prices.find_prices(source, used)
        reasons, guesses = reasons | rejected, guesses + more

    title, channels = source.titles, source.table.channels
    scales = transforms.assign(given["transform"], source, used)
    preparation = Preparation(
        layer=given["layer"],
        panel={title[name]: channels[name] for name in used if name in channels},
        compensate=bool(channels) and source.table.is_raw,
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
        guesses,
        covariates,
    )


def check_fittable(first: Input, plan: Plan, given: Given) -> None:
    """Refuse a file with nothing to fit, and advise on one that needs other options."""
    if not plan.names:
        first.tell(plan.guesses)
        found = listing([f"{name} ({why})" for name, why in plan.reasons.items()])
        raise ValueError(f"the file has no numeric column to fit: {found}")
    first.tell(warnings=advice(first.first, first.first.find_each(plan.names), given))


def advice(source: Columns, used: list[str], given: Given) -> Iterator[str]:
    """Options that the values of the used columns seem to call for."""
    if not given["returns"] and (found := _price_levels(source, used)):
        yield (
            f"the values of {listing(found, 6)} wander like prices, whose levels a mixture does "
            "not describe; see --returns"
        )
    if given["returns"] and len(given["file"]) > 1 and not given.get("join"):
        yield "the files' returns are pooled as rows; if each file is one asset, use --join"
    if is_mass_cytometry(source.table.channels) and not given.get("reg_covar"):
        share = np.mean([np.mean(source.values(name) == 0) for name in used])
        if share > 0.1:
            yield (
                f"{share:.0%} of the counts are zero, and components may settle on them; "
                "after an arcsinh, --reg-covar 0.1 prevents that"
            )


def _price_levels(source: Columns, names: Sequence[str]) -> list[str]:
    """The columns that wander from row to row as prices do, if that is how the table looks."""
    levels = {name: source.values(name)[:5000] for name in names[:200] if not source.table.channels}
    found = [n for n, x in levels.items() if wanders(x[x == x], 0.7 if says(n, "price") else 0.58)]
    others = sum(not says(name, "not a price") for name in levels)
    return found if 2 * len(found) > others or any(says(n, "price") for n in found) else []


def from_model(first: Input, model: Any, saved: Preparation, given: Given) -> Plan:
    """The columns that a saved model was fitted to, prepared as they were then."""
    preparation = _overruled(saved, first.first, given)
    if hasattr(model, "feature_names_in_"):
        covariates = model.covariates if isinstance(model, Regression) else Covariates()
        names, reasons = model.feature_names_in_, dict.fromkeys(covariates.is_text, "a covariate")
        return Plan(list(names), preparation, reasons, "not in the model", covariates=covariates)
    found, reasons, guesses = find_roles(first.first, first.first.table.names)
    if len(found) != model.n_features_in_:
        raise ValueError(
            f"the model has {model.n_features_in_} unnamed columns, and the file has "
            f"{len(found)} numeric ones"
        )
    first.tell(notes=["the model has no column names, so columns are matched by position"])
    return Plan(found, preparation, reasons, "not in the model", guesses=guesses)


def _overruled(preparation: Preparation, source: Columns, given: Given) -> Preparation:
    """With what the options say about compensation and saturation."""
    channels = source.table.channels.values()
    if given["drop_saturated"] and not any(channel.range for channel in channels):
        raise ValueError("--drop-saturated needs the channels' ranges, which only FCS files have")
    if given["compensate"] and not (given["spillover"] or source.table.spillover):
        raise ValueError("--compensate: the file has no spillover matrix; see --spillover")
    if given["compensate"] and not given["spillover"]:
        for fault in choose_spillover(source, True)[1]:
            raise ValueError(f"--compensate: {fault.reason}; see --spillover")
    chosen = {n: given[n] for n in ("compensate", "drop_saturated") if given[n] is not None}
    if path := given["spillover"]:
        try:
            chosen["compensate"] = Spillover.from_file(path).named_as_in(source)
        except ValueError as error:
            raise ValueError(f"--spillover {path}: {error}") from None
    return attrs.evolve(preparation, **chosen)
