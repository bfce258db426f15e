"""Which columns are fitted and how they are prepared, from a user's choices or a saved model."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from ghfamily.columns import Categorical
from ghfamily.io.cytometry import transforms
from ghfamily.io.guesses import Guess
from ghfamily.io.markets import prices
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.limits import flag_columns
from ghfamily.io.tables.roles import Roles, find_roles
from ghfamily.messages import Message
from ghfamily.workflow import censoring
from ghfamily.workflow.choices import Choices, EventChoices
from ghfamily.workflow.column_types import find_types, untransformed
from ghfamily.workflow.covariates import Covariates
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.mentions import COLUMNS, RETURNS
from ghfamily.workflow.preparation import Preparation
from ghfamily.workflow.regression import Regression

WidthCheck = Callable[[int], None]  # it may refuse a number of columns before they are looked at


@attrs.frozen
class Plan:
    """A plan says how the rows of any file become the input of one model.

    `names` are the model's columns. `reasons` say why the first file's others are not, and
    `otherwise` is the reason for those that have no entry. `is_whole_panel` means that no columns
    were named, so that a file with more is of another panel.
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
    outside: Covariates = attrs.Factory(Covariates)  # columns to describe, which are read alike
    column_types: dict[str, Any] = attrs.Factory(dict)  # those that were given for a fit
    limits: dict[str, Any] = attrs.Factory(dict)
    suggestions: Sequence[str] = ()  # how columns that are left out could be fitted


def from_choices(
    files: Sequence[Input], choices: Choices, check_width: WidthCheck | None = None
) -> Plan:
    """Plan to fit the first file's columns that are named, or else all its measurements."""
    source = files[0].first
    if choices.join:  # the columns were chosen in each file, and the joined table has the assets
        named, exclude = source.table.names[1:], list[str]()
    else:
        named, exclude = list(choices.columns), list(choices.exclude)

    reasons = dict.fromkeys(source.find_all(exclude), "excluded")
    asked = {"label": choices.label, "weight": choices.weight}
    roles = {role: source.find(name) for role, name in asked.items() if name}
    reasons |= {name: role for role, name in roles.items()}
    reasons = dict.fromkeys(flag_columns(source), "flags") | reasons
    covariates = Covariates.named(source, choices.covariates, choices.gating, len(files))
    if both := [name for name in covariates.is_text if name in reasons]:
        raise ValueError(f"column {both[0]!r} is a covariate, and also {reasons[both[0]]}")
    reasons |= dict.fromkeys(covariates.is_text, "a covariate")
    outside = Covariates.named(source, choices.describe, (), len(files))
    if both := [name for name in outside.is_text if reasons.get(name, "excluded") != "excluded"]:
        raise ValueError(f"column {both[0]!r} is to be described, and is also {reasons[both[0]]}")
    reasons |= dict.fromkeys(outside.is_text, "only described")
    named = source.find_all(named)
    if both := [name for name in named if name in reasons]:
        cause = f"column {both[0]!r} is in ", COLUMNS, f", and also {reasons[both[0]]}"
        raise ValueError(Message(cause))
    if choices.returns and source.table.channels:
        raise ValueError(Message([RETURNS, " does not apply to a cytometer's events"]))

    used = named or [name for name in source.cells if name not in reasons]
    types = find_types(source, choices.column_types, used)
    coded = [name for name in outside.is_text if types.get(name) == Categorical.name]
    outside = attrs.evolve(outside, is_text={**outside.is_text, **dict.fromkeys(coded, True)})
    types = {name: kind for name, kind in types.items() if name not in coded}
    if both := [name for name in types if name in reasons]:
        raise ValueError(
            f"column {both[0]!r} has a type to be fitted by, and is {reasons[both[0]]}"
        )
    in_order = dict.fromkeys([*used, *types])
    used = [name for name in used if name not in types]
    if check_width:
        check_width(len(in_order) - len(untransformed(types)))
    guesses: list[Guess] = []
    if not named:
        used, rejected, guesses = find_roles(source, used)
        reasons |= rejected
    if choices.returns and used and not named:
        used, rejected, about_prices = prices.find_prices(source, used)
        reasons |= rejected
        guesses = guesses + about_prices

    fitted = {*used, *types}
    used = [name for name in in_order if name in fitted]
    return Plan(
        names=[source.titles[name] for name in used],
        preparation=_chosen_preparation(source, used, untransformed(types), choices),
        column_types={source.titles[name]: kind for name, kind in types.items()},
        limits=_limits(source, choices, used, untransformed(types)),
        reasons=reasons,
        otherwise="not chosen",
        label=roles.get("label"),
        weight=roles.get("weight"),
        is_whole_panel=bool(source.table.channels) and not named,
        guesses=guesses,
        covariates=covariates,
        outside=outside,
    )


def _limits(
    source: Columns, choices: Choices, used: Sequence[str], as_written: dict[str, bool]
) -> dict[str, Any]:
    """Return the estimator's argument of that name. A later choice overrules an earlier one."""
    limits: dict[str, Any] = {}
    for names, pair in choices.limits:
        columns = source.find_all([names]) if names else [n for n in used if n not in as_written]
        if unused := [name for name in columns if name not in used]:
            raise ValueError(f"column {unused[0]!r} has limits, but is not fitted")
        limits |= {source.titles[name]: pair for name in columns}
    return limits


def _chosen_preparation(
    source: Columns, used: Sequence[str], as_written: dict[str, bool], choices: Choices
) -> Preparation:
    titles = source.titles
    channels = source.table.channels
    scales = transforms.assign(
        choices.transform, source, [name for name in used if name not in as_written]
    )
    preparation = Preparation(
        layer=choices.reading.layer,
        panel={titles[name]: channels[name] for name in used if name in channels},
        compensate=bool(channels) and source.table.is_raw,
        transforms={titles[name]: scale for name, scale in scales.items()},
        arcsinh=choices.arcsinh,
        returns=choices.returns,
        price=choices.price,
        ewma=choices.ewma,
        untransformed={titles[name]: is_categorical for name, is_categorical in as_written.items()},
        censoring=censoring.to_record(choices.reading),
    )
    return choices.events.applied_to(preparation, source)


def from_model(first: Input, model: Any, saved: Preparation, events: EventChoices) -> Plan:
    """Plan to take the columns that a model was fitted to, and prepare them as they were then."""
    source = first.first
    preparation, flags = events.applied_to(saved, source), flag_columns(source)
    if hasattr(model, "feature_names_in_"):
        names = list(model.feature_names_in_)
        covariates = model.covariates if isinstance(model, Regression) else Covariates()
        reasons = dict.fromkeys(covariates.is_text, "a covariate") | dict.fromkeys(flags, "flags")
        preparation = preparation.for_types(model.column_types_)
        return Plan(names, preparation, reasons, "not in the model", covariates=covariates)
    if "categorical" in model.column_types_.values() and len(source.cells) == model.n_features_in_:
        names, reasons, guesses = Roles(list(source.cells), {}, [])  # some may be text
        preparation = preparation.for_types(
            dict(zip(names, model.column_types_.values(), strict=True))
        )
    else:
        names, reasons, guesses = find_roles(source, [n for n in source.cells if n not in flags])
    if len(names) != model.n_features_in_:
        raise ValueError(
            f"the model has {model.n_features_in_} unnamed columns, and the file has "
            f"{len(names)} numeric ones"
        )
    first.tell(notes=["the model has no column names, so columns are matched by position"])
    return Plan(names, preparation, reasons, "not in the model", guesses=guesses)
