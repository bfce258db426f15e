"""The scales on which cytometry data are fitted: arcsinh and logicle."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.io.cytometry.channels import Channel, is_mass_cytometry
from ghfamily.io.guesses import listing
from ghfamily.io.tables.columns import Columns
from ghfamily.messages import Argument, Message, prefixed

_FLOW_COFACTOR, _MASS_COFACTOR = 150.0, 5.0
_USUAL_TOP = 262_144.0
_TRANSFORM = Argument("transform", ...)


@attrs.frozen
class Arcsinh:
    """This is the transform arcsinh(x / cofactor)."""

    cofactor: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.cofactor is not None and not 0 < self.cofactor < math.inf:
            raise ValueError("a cofactor is a positive number")

    def __str__(self) -> str:
        return f"arcsinh:{_short(self.cofactor)}"

    def __call__(self, x: Array) -> Array:
        return np.arcsinh(x / self.cofactor)

    def settled(self, channel: Channel, is_mass: bool) -> "Arcsinh":
        """Return the transform with what was not given set to the default for a channel."""
        return Arcsinh(self.cofactor or (_MASS_COFACTOR if is_mass else _FLOW_COFACTOR))


@attrs.frozen
class Logicle:
    """This is the logicle transform of Gating-ML 2.0, which maps the top of the range, t, to 1.

    The scale has m decades, of which w are linear, and a more below zero.
    """

    t: float | None = None
    w: float = 0.5
    m: float = 4.5
    a: float = 0.0

    def __attrs_post_init__(self) -> None:
        w, m = self.w, self.m
        has_top = self.t is None or 0 < self.t < math.inf
        if not (has_top and 0 < m <= 20 and 0 <= 2 * w <= m and -w <= self.a <= m - 2 * w):
            raise ValueError("logicle needs t > 0, 0 < m <= 20, 0 <= 2w <= m and -w <= a <= m - 2w")

    def __str__(self) -> str:
        return "logicle" + "".join(f":{k}={_short(v)}" for k, v in attrs.asdict(self).items())

    def __call__(self, x: Array) -> Array:
        logicle = import_extra("flowutils.transforms", "cli").logicle
        y = logicle(np.nan_to_num(x), None, **attrs.asdict(self))
        return np.where(np.isnan(x), np.nan, y)

    def settled(self, channel: Channel, is_mass: bool) -> "Logicle":
        """Return the transform with what was not given set to the default for a channel."""
        return attrs.evolve(self, t=self.t or (not is_mass and channel.top) or _USUAL_TOP)

    @property
    def cofactor(self) -> float:
        """The cofactor of the arcsinh that leaves its linear part at about the same value."""
        return (self.t or _USUAL_TOP) * 10 ** (2 * self.w - self.m)


Transform: TypeAlias = Arcsinh | Logicle
Rule: TypeAlias = tuple[str | None, Transform | None]  # for these names or for all; None is linear


def _short(value: float | None) -> str:
    return repr(value).removesuffix(".0")


def parse(text: str) -> Transform | None:
    """Read "arcsinh:150", "logicle:w=1:m=5" or "linear". A number alone is a cofactor."""
    kind, *settings = (part.strip() for part in text.lower().split(":"))
    try:
        if kind == "linear" and not settings:
            return None
        if kind == "logicle":
            pairs = (setting.partition("=") for setting in settings)
            arguments = {key.strip(): float(value) for key, _, value in pairs}
            if arguments.keys() - {"t", "w", "m", "a"}:
                raise ValueError
        else:
            cofactors = settings if kind in ("arcsinh", "asinh") else [kind, *settings]
            (cofactor,) = [float(value) for value in cofactors] or [None]  # type: ignore[list-item]
    except ValueError:
        examples = "arcsinh:150, logicle, logicle:w=1 or linear"
        raise ValueError(Message([_TRANSFORM, f": {text!r} is not like {examples}"])) from None
    try:
        return Logicle(**arguments) if kind == "logicle" else Arcsinh(cofactor)
    except ValueError as error:
        raise ValueError(prefixed([_TRANSFORM, f" {text}: "], error)) from None


def parse_rules(given: Any) -> list[Rule]:
    """Read "KIND" or "NAMES=KIND", a sequence of those, or a mapping from names to kinds."""
    if isinstance(given, Mapping):
        return [(str(names), parse(str(kind))) for names, kind in given.items()]
    if isinstance(given, str | Real) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    rules: list[Rule] = []
    for text in map(str, given):
        names, _, kind = text.partition("=")
        is_named = kind and not names.strip().lower().startswith("logicle:")
        rules.append((names, parse(kind)) if is_named else (None, parse(text)))
    if sum(names is None for names, _ in rules) > 1:
        remedy = "name channels, as in CD3=logicle"
        raise ValueError(Message([_TRANSFORM, " is given twice for all"], remedy))
    return rules


def assign(rules: Sequence[Rule], source: Columns, used: Sequence[str]) -> dict[str, Transform]:
    """The transform of each used column that has one. A rule for all leaves scatter linear."""
    channels = {name: source.table.channels.get(name, Channel(name)) for name in used}
    stains = [n for n, c in channels.items() if not (c.is_scatter or n in source.table.not_data)]
    chosen: dict[str, Transform | None] = {}
    for names, transform in sorted(rules, key=lambda rule: rule[0] is not None):
        own = stains if names is None else source.find_all([names])
        if unused := [name for name in own if name not in channels]:
            complaint = f" names {source.listing(unused)}, which is not fitted"
            raise ValueError(Message([_TRANSFORM, complaint]))
        if not own:
            complaint = " leaves scatter linear, and there is no other channel"
            raise ValueError(Message([_TRANSFORM, complaint]))
        chosen |= dict.fromkeys(own, transform)
    is_mass = is_mass_cytometry(source.cells)
    return {name: t.settled(channels[name], is_mass) for name, t in chosen.items() if t}


def doubts(transforms: Mapping[str, Transform], values: Mapping[str, Array]) -> list[str]:
    """Warnings about the transforms that do not suit the linear `values` of their columns.

    Most panels have a few empty channels, so a third of a transform's columns must show it.
    """
    warnings = []
    for transform in dict.fromkeys(transforms.values()):
        names = [name for name, own in transforms.items() if own == transform]
        faults = [_fault(values[name], transform.cofactor or 1) for name in names]
        setting = "cofactor" if isinstance(transform, Arcsinh) else "t or w"
        messages = {
            "flat": "flattens {}: nearly all values are where the scale is linear. Use a smaller "
            f"{setting}, or no transform if they have one already",
            "split": f"splits the values around zero of {{}} in two. Use a larger {setting}",
        }
        for fault, message in messages.items():
            affected = [name for name, own in zip(names, faults, strict=True) if own == fault]
            if 3 * len(affected) >= len(names):
                warnings.append(f"{transform} {message.format(listing(affected, 12))}")
    return warnings


def _fault(values: Array, cofactor: float) -> str | None:
    """Return "flat" if a cofactor is too large for the values, and "split" if it is too small."""
    x = values[:: len(values) // 100_000 + 1]
    if not (x := x[~np.isnan(x)]).any():
        return None
    if np.quantile(np.abs(x), 0.99) < 2 * cofactor:
        return "flat"
    return "split" if min(np.mean(x > 10 * cofactor), np.mean(x < -10 * cofactor)) > 0.1 else None
