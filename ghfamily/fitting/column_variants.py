"""Several ways to type the columns of one table, whose likelihoods are to be compared."""

from collections.abc import Sequence

import numpy as np

from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.screening import Screen


def check_comparable(first: Schema, second: Schema, owner: str) -> None:
    """Refuse types under which one model gives a column a density, and the other a probability."""
    differing = set(first.continuous) ^ set(second.continuous)
    differing |= first.models.keys() ^ second.models.keys()
    if differing:
        j = min(differing)
        raise ValueError(
            f'{owner} cannot weigh {first.describe(j)} as "{first.words[j]}" against '
            f'"{second.words[j]}": one may give a probability where the other gives a density'
        )


def common_screens(schemas: Sequence[Schema], screens: Sequence[Screen]) -> list[Screen]:
    """The screens, changed so that all leave the same cells. One goes only if all set it aside."""
    if len(screens) == 1:
        return list(screens)
    kept: list[Array | None] = [screen.kept for screen in screens]
    if not all(np.array_equal(own, kept[0]) for own in kept):  # type: ignore[arg-type]
        raise ValueError(
            "some columns are linear in the others on one scale and not on another, so the "
            "likelihoods cannot be compared; drop those columns from the data"
        )
    limits = np.array([_in_own_units(*pair) for pair in zip(schemas, screens, strict=True)])
    widest = np.array([limits[:, 0].min(axis=0), limits[:, 1].max(axis=0)])
    return [
        Screen(_on_fitted_scale(schema, widest), screen.kept, screen.relation)
        for schema, screen in zip(schemas, screens, strict=True)
    ]


def _in_own_units(schema: Schema, screen: Screen) -> Array:
    unlimited = np.outer([-np.inf, np.inf], np.ones(len(schema.continuous)))
    if screen.limits is None:
        return unlimited
    return np.where(np.isinf(screen.limits), unlimited, schema.in_own_units(screen.limits))


def _on_fitted_scale(schema: Schema, limits: Array) -> Array | None:
    with np.errstate(divide="ignore"):  # a limit at or below 0 is none
        logs = np.log(limits.clip(0))
    limits = np.where(np.isin(schema.continuous, schema.logs), logs, limits)
    return limits if np.isfinite(limits).any() else None
