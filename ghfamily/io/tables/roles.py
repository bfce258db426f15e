"""Which columns of a table are measurements, and not identifiers, counters or dates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.tables import dates, numbers
from ghfamily.io.tables.columns import Columns, NotNumeric
from ghfamily.io.tables.names import Heading

_SAMPLE = 20_000  # rows, from the top, whose pattern decides
_ENOUGH = 20  # rows, for a pattern to be no accident


class Verdict(NamedTuple):
    """What a column seems to hold instead of measurements, and what is done about it."""

    content: str
    is_left_out: bool = True
    is_certain: bool = True


def find_measurements(
    source: Columns, candidates: Sequence[str]
) -> tuple[list[str], dict[str, str], list[str]]:
    """The measurements, the reason against each other candidate, and warnings where unclear."""
    left_out, warnings = {}, []
    for name in candidates:
        if (verdict := judge(source, name)) is None:
            continue
        if verdict.is_left_out:
            left_out[name] = verdict.content
        if not verdict.is_certain:
            fate = "is left out; if it is a measurement, name it in --columns"
            if not verdict.is_left_out:
                fate = "is fitted; if it is no measurement, use --exclude"
            warnings.append(f"column {name!r} looks like {verdict.content}, and {fate}")
    return [name for name in candidates if name not in left_out], left_out, warnings


def judge(source: Columns, name: str) -> Verdict | None:
    """None for a plain measurement."""
    if reason := source.table.not_data.get(name):
        return Verdict(reason)
    if name in source.table.channels:
        return Verdict("empty") if np.isnan(source.values(name)).all() else None
    heading, column = Heading(name), source.cells[name]
    if not isinstance(column, np.ndarray) and (verdict := _judge_text(heading, column)):
        return verdict
    try:
        values = source.values(name)
    except NotNumeric:
        return Verdict("text")
    x = values[:_SAMPLE] if not np.isnan(values[:_SAMPLE]).all() else values
    if not len(x := x[~np.isnan(x)]):
        return Verdict("empty")
    is_whole = _are_whole(x) and _are_whole(values)
    has_year = heading.calendar_part and any(
        Heading(other).calendar_part == "year" for other in source.cells
    )
    return (
        _judge_dates(heading, x, is_whole, bool(has_year))
        or (_judge_whole(heading, x) if is_whole else None)
        or _judge_steps(heading, x, is_whole)
    )


def _are_whole(x: Array) -> bool:
    return not (np.abs(x - np.round(x)) > 0).any()  # so that NaN passes


def _judge_text(heading: Heading, column: object) -> Verdict | None:
    """Codes, which may be numbers in some rows and not in others."""
    text = [c for c in cells.to_strings(cells.spread(column)) if not numbers.is_missing(c)]
    if text and heading.is_date:
        return Verdict("dates")
    if not (numeric := list(filter(numbers.is_number, text))):
        return None
    if (heading.is_identifier or heading.is_subject) and all(map(str.isdecimal, numeric)):
        return Verdict("identifiers")
    if not all(map(str.isdecimal, text)) or heading.is_quantity:
        return None
    if any(map(numbers.has_leading_zero, text)):
        is_distinct = len(set(text)) == len(text) > 4
        return Verdict("identifiers", is_certain=is_distinct or len(text[0]) > 3)
    return Verdict("identifiers") if min(map(len, text)) > 15 else None


def _judge_dates(heading: Heading, x: Array, is_whole: bool, has_year: bool) -> Verdict | None:
    if heading.is_date:
        return Verdict("dates")
    are_years = bool(x.min() >= 1800 and x.max() <= 2100)
    if (part := heading.calendar_part) == "year" and are_years:
        return Verdict("dates")
    if part not in (None, "year") and is_whole and x.min() >= 0 and x.max() < 60:
        return Verdict("dates", has_year, has_year)
    if heading.is_quantity or len(x) < 5:
        return None
    steps = np.diff(x)
    is_sorted = bool(((steps >= 0).all() or (steps <= 0).all()) and steps.any())
    if is_whole and dates.are_compact_dates(x):
        return Verdict("dates", is_certain=len(np.unique(x)) >= 10 or heading.may_be_time)
    if dates.are_epoch_times(x) or (dates.are_serial_days(x) and (is_whole or heading.may_be_time)):
        if heading.may_be_time or (is_sorted and len(x) >= _ENOUGH):
            return Verdict("dates", is_certain=heading.may_be_time)
        return Verdict("dates", False, False) if is_whole else None
    if heading.may_be_time and is_sorted and len(np.unique(x)) == len(x) >= _ENOUGH:
        return Verdict("a clock", is_certain=False)
    return Verdict("years", False, False) if is_whole and are_years and x.min() > 1900 else None


def _judge_whole(heading: Heading, x: Array) -> Verdict | None:
    steps, n, n_distinct = np.diff(x), len(x), len(np.unique(x))
    is_distinct, is_rising = n_distinct == n > 4, bool((steps > 0).all())
    if heading.is_identifier and x.min() >= 0:
        return Verdict("identifiers")
    if heading.is_subject and x.min() >= 0:
        return Verdict("identifiers", is_certain=is_distinct or bool((steps >= 0).all()))
    if n < 5:
        return None
    if x[0] in (0, 1) and (steps == 1).all():
        return Verdict("row numbers")
    is_long = n >= _ENOUGH and not heading.is_quantity
    if _counts_rows(x):
        return Verdict("a counter", is_long or heading.may_be_identifier, False)
    if is_distinct and heading.may_be_identifier:
        return Verdict("identifiers", len(heading.words) == 1 or is_rising, False)
    if is_distinct and is_long:
        if np.ptp(x) == n - 1:
            return Verdict("row numbers in another order", is_certain=False)
        is_one_length = x.min() >= 1e4 and len(f"{x.min():.0f}") == len(f"{x.max():.0f}")
        if is_one_length or (is_rising and np.ptp(steps)):
            return Verdict("identifiers", False, False)
    if heading.may_be_identifier:
        return Verdict("identifiers", False, False)
    if heading.is_group and n_distinct <= min(50, n / 2):
        return Verdict("codes of groups (see --label)", False, False)
    return None


def _counts_rows(x: Array) -> bool:
    """A counter may run down, skip rows that were deleted, and start again in each group."""
    steps = np.diff(x)
    counted = max(np.count_nonzero(steps == 1), np.count_nonzero(steps == -1))
    restarts = np.count_nonzero(x[1:][steps != 1] == x.min())
    is_periodic = counted + restarts == len(steps) and counted > restarts + _ENOUGH / 2
    return bool(counted >= 0.7 * len(steps) or is_periodic)


def _judge_steps(heading: Heading, x: Array, is_whole: bool) -> Verdict | None:
    """Even steps may also be a design, such as doses."""
    steps = np.diff(x)
    if len(x) >= _ENOUGH and steps[0] and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        return Verdict("a counter", is_whole and not heading.is_quantity, False)
    return None
