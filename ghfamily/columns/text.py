"""Whether a column of text, whose type was not given, holds categories."""

import re
from collections.abc import Mapping

from ghfamily.data.categories import Level
from ghfamily.messages import Argument, Message

_NEARLY_ALL = 0.8  # of the rows, or of the distinct cells
_FEWEST_IDENTIFIERS = 10  # with no more levels, a column is never taken for an identifier
# A number as a person might have typed it: "1,200", "$3.50", "12%", "<0.5".
_NUMBER = re.compile(r"[<>≤≥$€£]?\s*[-+−]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)?\s*[%$€£]?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?"
    rf"|\d\d?[-. ]+{_MONTH}[-, ]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})([T ].*)?",
    re.IGNORECASE,
)


def is_all_numbers(levels: Mapping[Level, float]) -> bool:
    """Whether Python reads every level as a number."""
    try:
        for level in levels:
            float(level)
    except ValueError:
        return False
    return True


def refuse_other_text(levels: Mapping[Level, float], column: str, table: str) -> None:
    """Refuse dates, and numbers among which some are not. `levels` has each one's rows."""
    dates = {level for level in levels if _DATE.fullmatch(str(level))}
    if _are_nearly_all(dates, levels):
        cause = f"{column} of {table} holds dates, such as {min(dates, key=str)!r}"
        raise _refusal(cause, "Leave it out or convert it to numbers")
    if _are_nearly_all({level for level in levels if _NUMBER.fullmatch(str(level))}, levels):
        word = max(
            (level for level in levels if not is_all_numbers({level: 1})), key=levels.__getitem__
        )
        cause = f"{table} must be numeric, but {column} holds the text {word!r} among its numbers"
        raise _refusal(cause, "Put a number or NaN in its place")


def is_identifier(n_levels: int, n_rows: float) -> bool:
    """Whether most rows have a level of their own."""
    return n_levels > max(n_rows / 2, _FEWEST_IDENTIFIERS)


def refuse_identifier(n_levels: int, n_rows: float, column: str, table: str) -> None:
    """Refuse a column that `is_identifier`."""
    if is_identifier(n_levels, n_rows):
        cause = (
            f"{column} of {table} has {n_levels} levels in {n_rows:.0f} rows, so it looks like an "
            "identifier"
        )
        raise _refusal(cause, "Leave it out")


def _are_nearly_all(some: set[Level], levels: Mapping[Level, float]) -> bool:
    rows = sum(levels[level] for level in some) / sum(levels.values())
    return max(rows, len(some) / len(levels)) >= _NEARLY_ALL


def _refusal(cause: str, advice: str) -> ValueError:
    remedy = advice, ", or if it does hold categories, say so in ", Argument("column_types")
    return ValueError(Message(cause, remedy, ". "))
