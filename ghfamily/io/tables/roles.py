"""Which columns of a table are measurements, and not identifiers, counters or dates.

The values give signs of being something else, each with a weight. A name only adds to the weight
of a sign that agrees with it, so no column is left out for its name alone.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.guesses import Guess, merged
from ghfamily.io.tables import dates, numbers
from ghfamily.io.tables.columns import Columns, NotNumeric
from ghfamily.io.tables.limits import flags_of
from ghfamily.io.tables.names import CALENDAR, calendar_part, says
from ghfamily.messages import Argument, Message

# From these weights on, a column is fitted with a warning, left out with one, and left out.
POSSIBLE, LIKELY, CERTAIN = 1, 2, 3
_CODES_OF_GROUPS = Message(["codes of groups (see ", Argument("label", ...), ")"])
_SAMPLE = 20_000  # rows, from the top, whose pattern decides
_ENOUGH = 20  # rows, for a pattern to be no accident


class Sign(NamedTuple):
    """A sign is evidence that a column holds some other `content` than measurements."""

    weight: int = 0
    content: str = ""
    reason: str = ""


class Roles(NamedTuple):
    """The measurements, what each other column holds, and the decisions that may be wrong."""

    measurements: list[str]
    left_out: dict[str, str]
    guesses: list[Guess]


def find_roles(source: Columns, candidates: Sequence[str]) -> Roles:
    """Judge each of these columns."""
    return roles_from({name: judge(source, name) for name in candidates})


def roles_from(signs: dict[str, Sign]) -> Roles:
    """Act on each column's strongest sign."""
    left_out = {name: sign.content for name, sign in signs.items() if sign.weight >= LIKELY}
    doubtful = {name: sign for name, sign in signs.items() if sign.weight in (POSSIBLE, LIKELY)}
    guesses = merged(_guess_from(sign, name) for name, sign in doubtful.items())
    return Roles([name for name in signs if name not in left_out], left_out, guesses)


def _guess_from(sign: Sign, name: str) -> Guess:
    """Return the record of what a sign that is not certain decides about a column."""
    if sign.weight == POSSIBLE:
        decision = Message(["it may hold ", sign.content, ", but is fitted"])
        option = Message([Argument("exclude", ...), " leaves it out"])
    else:
        decision = Message(["it is left out as ", sign.content])
        option = Message([Argument("columns", ...), " fits it"])
    return Guess(sign.reason, decision, option, (), [name])


def judge(source: Columns, name: str) -> Sign:
    """Return the strongest sign that a column is no measurement, of weight 0 if there is none."""
    if content := source.table.not_data.get(name):
        return Sign(CERTAIN, content)
    try:
        values = source.numbers(name).values
    except NotNumeric:
        are_dates = dates.readings(cells.sample(source.cells[name], 20))
        return Sign(CERTAIN, "dates" if are_dates else "text")
    if source.options.reads_limits and (
        len(source.numbers(name).censored) or flags_of(source, name)
    ):
        return max(
            [*_signs_in_spelling(source, name, 0), Sign()], key=_capped_weight
        )  # it has limits
    x = values[:_SAMPLE] if np.isfinite(values[:_SAMPLE]).any() else values
    if not len(x := x[np.isfinite(x)]) or name in source.table.channels:
        return Sign() if len(x) else Sign(CERTAIN, "empty")
    is_whole = not (x % 1).any() and not (values[np.isfinite(values)] % 1).any()
    named = 3 * says(name, "identifier") + says(name, "numbering") + says(name, "number")
    signs = [*_signs_of_dates(source, name, x, is_whole), *_signs_of_counters(x, is_whole, named)]
    sign = max(
        [*signs, *(_signs_of_labels(name, x, named) if is_whole else ()), Sign()],
        key=_capped_weight,
    )
    if sign.weight > 0 and wanders(x, 0.7):
        sign = sign._replace(weight=int(sign.weight >= LIKELY))
    elif sign.weight < CERTAIN and says(name, "quantity"):
        sign = sign._replace(weight=sign.weight - 1)
    return max([*_signs_in_spelling(source, name, named), sign], key=_capped_weight)


def _capped_weight(sign: Sign) -> int:
    return min(sign.weight, CERTAIN)


def wanders(x: Array, most_turns: float = 0.58) -> bool:
    """Whether finite values move from row to row as a price does."""
    if len(x) < 30 or x.min() <= 0:
        return False
    steps = np.diff(x := np.log(x))
    if steps.var() >= 0.3 * x.var() or 2 * len(signs := np.sign(steps[steps != 0])) < len(x):
        return False
    # A random walk turns at every second step. Independent rows, even if they are sorted by
    # group, turn at two of three, and a sorted column never does.
    return bool(0.25 < np.mean(signs[1:] != signs[:-1]) < most_turns)


def _looks_uniform(x: Array) -> bool:
    """Whether a uniform distribution, whose range is 3.5 deviations, suits the values."""
    return bool(np.ptp(x) < 3.9 * x.std())


def _is_bell_shaped(x: Array) -> bool:
    """Whether the values or their logarithms thin out on both sides, as measurements do."""
    if len(x) < 10 or not np.ptp(x) or _looks_uniform(x):
        return False
    x, normal = np.sort(x), ndtri((np.arange(len(x)) + 0.5) / len(x))
    return max(np.corrcoef(y, normal)[0, 1] for y in (x, np.log1p(x - min(x[0], 0)))) > 0.96


def _signs_in_spelling(source: Columns, name: str, named: int) -> Iterator[Sign]:
    """Yield the signs of codes and identifiers that only the spelling of the cells shows."""
    if isinstance(column := source.cells[name], np.ndarray):
        return
    values, words, censored, *_ = source.numbers(name)
    spellings, k = cells.distinct(column.take(words))[0], len(words)
    n = np.count_nonzero(~np.isnan(values)) + len(censored) + k
    if k > 2 and (k > n / 4 or len(spellings) > max(5, n / 10)):
        reason = f"{k} of its {n} cells are like {spellings[0][:30]!r}"
        yield Sign(LIKELY + bool(named > 2 or k > n / 2), "codes", reason)
    text = cells.sample(column)
    if text and all(map(str.isdecimal, text)):
        if max(map(len, text)) > 15 and len(set(map(len, text))) < 3:
            yield Sign(CERTAIN, "identifiers")
        elif any(map(numbers.has_leading_zero, text)):
            is_clear = len(set(text)) == len(text) > 4 or len(text[0]) > 3
            content = "dates" if says(name, "date", "time", *CALENDAR) else "identifiers"
            yield Sign(LIKELY + is_clear + named, content, "its numbers have leading zeros")


def _signs_of_dates(source: Columns, name: str, x: Array, is_whole: bool) -> Iterator[Sign]:
    """Yield the signs that a column's numbers are dates, parts of dates or a clock."""
    steps, part, low, high = np.diff(x), calendar_part(name), x.min(), x.max()
    is_sorted = bool(((steps >= 0).all() or (steps <= 0).all()) and steps.any())
    is_long, is_date, named = len(x) >= _ENOUGH, says(name, "date"), 2 * says(name, "date", "time")
    if low >= 1800 and high <= 2100:
        weight = (is_whole and low > 1900 and len(x) > 4) + 3 * (part == "year" or is_date)
        yield Sign(weight, "dates", "its values could be years")
    elif part not in (None, "year") and is_whole and low >= 0 and high < 60:
        has_year = any(says(other, "year") for other in source.cells)
        weight = CERTAIN if has_year and not _is_bell_shaped(x) else POSSIBLE
        yield Sign(weight, "dates", f"its values could each number a {part}")
    elif is_whole and dates.are_compact_dates(x):
        weight = 2 * (len(x) > 4) + (len(np.unique(x)) >= 10) + named
        yield Sign(weight, "dates", "its values are like 20240131")
    elif dates.from_count(x) is not None and (is_whole or named):
        weight = (is_whole and len(x) > 4) + (is_sorted and is_long) + named
        weight *= not _is_bell_shaped(x) or (is_date and low > 1e6)
        yield Sign(weight, "dates", "its values could count days since 1900, or seconds since 1970")
    if named and not _is_bell_shaped(x):
        weight = is_sorted * is_long * (LIKELY * bool(steps.all()) + 2 * is_date)
        yield Sign(weight, "dates" if is_date else "a clock", "it runs in one direction")
    if is_date and is_whole:
        yield Sign(POSSIBLE + _looks_uniform(x), "dates", "it has whole numbers under such a name")


def _signs_of_counters(x: Array, is_whole: bool, named: int) -> Iterator[Sign]:
    """Yield the signs that a column counts the rows.

    A counter may run down, skip rows that were deleted, and start again in each group.
    """
    steps, is_long = np.diff(x), len(x) >= _ENOUGH
    counted = max(np.count_nonzero(steps == 1), np.count_nonzero(steps == -1))
    restarts = np.count_nonzero(x[1:][steps != 1] == x.min())
    is_periodic = counted + restarts == len(steps) and counted > restarts + _ENOUGH / 2
    if len(x) > 4 and x[0] in (0, 1) and (steps == 1).all():
        yield Sign(CERTAIN, "row numbers")
    elif len(x) > 4 and is_whole and (counted >= 0.7 * len(steps) or is_periodic):
        yield Sign(POSSIBLE + is_long + named, "a counter", "it goes in steps of 1")
    elif is_long and is_whole and np.ptp(x) == len(x) - 1 == len(np.unique(x)) - 1:
        yield Sign(LIKELY + named, "row numbers in another order", "it has each number once")
    elif is_long and steps[0] and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        yield Sign(POSSIBLE + is_whole, "a counter", "it goes in even steps")  # or it has doses


def _signs_of_labels(name: str, x: Array, named: int) -> Iterator[Sign]:
    """Yield the signs that whole numbers only tell rows, or groups of rows, apart."""
    counts, n = np.unique(x, return_counts=True)[1], len(x)
    if says(name, "group") and len(counts) <= min(50, n / 2):
        yield Sign(POSSIBLE, _CODES_OF_GROUPS, "it has few different values")
    if named:
        yield Sign(POSSIBLE, "identifiers", "it has whole numbers under such a name")
    if x.min() < 0 or (_is_bell_shaped(x) and np.mean(np.diff(x) > 0) < 0.95):
        return
    if len(counts) > 0.9 * n:
        is_one_length = x.min() >= 1e4 and len(f"{x.min():.0f}") == len(f"{x.max():.0f}")
        is_marked = n >= _ENOUGH and (is_one_length or (np.diff(x) > 0).all())
        yield Sign(int(is_marked) + named, "identifiers", "hardly a number is repeated")
    elif np.count_nonzero(np.diff(x)) < len(counts) or not np.ptp(counts):
        yield Sign(named, "identifiers", "its numbers mark blocks of rows")
    elif len(counts) >= _ENOUGH or _looks_uniform(x):
        yield Sign(named - 1, "identifiers", "its whole numbers have no typical value")
