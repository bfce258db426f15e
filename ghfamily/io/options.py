"""What the user can say about a file when the guesses are wrong."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real

import attrs

from ghfamily.messages import Argument, Message

AS_LIMITS = "limits"  # the value of `censored` that keeps such cells for the likelihood
_TEXT_CELLS = {"decimal", "censored", "plain_numbers"}
_GRID = _TEXT_CELLS | {"header", "skip_rows", "keep_summaries", "keep_empty_rows"}
_APPLICABLE = {
    "text": _GRID | {"encoding", "delimiter"},
    "xlsx": _GRID | {"sheet"},
    "Parquet": _TEXT_CELLS,
    "frame": _TEXT_CELLS,
    "h5ad": {"layer"},
    "FCS": {"data_set", "data_offsets"},
}


@attrs.frozen
class ReadOptions:
    """The options of the command line, None where not given. `progress` is told the share read."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    keep_summaries: bool = False
    sheet: str | None = None
    layer: str | None = None
    keep_empty_rows: bool = False
    censored: str | float | None = None
    plain_numbers: bool = False
    strict: bool = False
    data_set: int | None = None
    data_offsets: str | None = None
    date_order: str | None = None
    detection_limit: float | Mapping[str, float] | None = None
    below_flags: str | None = None
    above_flags: str | None = None
    progress: Callable[[float], None] = lambda _: None

    @property
    def separator(self) -> str | None:
        """The delimiter as a character."""
        return "\t" if self.delimiter in ("tab", "\\t") else self.delimiter

    @property
    def detection_limits(self) -> dict[str, float]:
        """The limits of words like ND by column, with "" for all others."""
        if self.detection_limit is None or isinstance(self.detection_limit, Mapping):
            return {str(name): limit for name, limit in (self.detection_limit or {}).items()}
        return {"": self.detection_limit}

    @property
    def reads_limits(self) -> bool:
        """Whether censored cells are kept as such. Any option about their limits asks for that."""
        is_implied = self.detection_limits or self.below_flags or self.above_flags
        return self.censored == AS_LIMITS or bool(is_implied)

    def check(self, kind: str) -> None:
        """Refuse a wrong value, and an option that would have no effect on this kind of file."""
        for name in sorted(set().union(*_APPLICABLE.values()) - _APPLICABLE[kind]):
            is_for_any_file = name == "censored" and self.reads_limits
            if getattr(self, name) is not getattr(ReadOptions(), name) and not is_for_any_file:
                what = "a frame" if kind == "frame" else f"a {kind} file"
                raise _refusal(name, f"does not apply to {what}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise _refusal("delimiter", f"must be one character or 'tab', got {self.delimiter!r}")
        choices = {
            "decimal": (self.decimal, (".", ",")),
            "header": (self.header, (True, False)),
            "data_offsets": (self.data_offsets, ("header", "text")),
        }
        for name, (value, (one, other)) in choices.items():
            if value not in (None, one, other) or type(value) is int:
                raise _refusal(name, f"must be {one!r} or {other!r}, got {value!r}")
        self._check_censoring()
        for name, count in {"skip_rows": self.skip_rows, "data_set": self.data_set}.items():
            if count is not None and not (isinstance(count, Integral) and count >= 0):
                raise _refusal(name, f"must be a whole number, got {count!r}")

    def _check_censoring(self) -> None:
        is_share = isinstance(self.censored, Real) and 0 <= float(self.censored) <= 1
        if not is_share and self.censored not in (None, "missing", AS_LIMITS):
            complaint = f"must be '{AS_LIMITS}', 'missing' or from 0 to 1, got {self.censored!r}"
            raise _refusal("censored", complaint)
        if self.reads_limits and self.censored not in (None, AS_LIMITS):
            complaint = f"{self.censored} replaces censored cells, so it takes no flags or limits"
            raise _refusal("censored", complaint)
        for limit in self.detection_limits.values():
            if not (isinstance(limit, Real) and math.isfinite(limit)):
                raise _refusal("detection_limit", f"must be a finite number, got {limit!r}")
        for name in ("below_flags", "above_flags"):
            if not isinstance(pattern := getattr(self, name), str | None) or pattern == "{name}":
                raise _refusal(name, f"must be a text like '{{name}}_censored', got {pattern!r}")


def _refusal(name: str, complaint: str) -> ValueError:
    """Return the error for an option that was given wrongly."""
    return ValueError(Message([Argument(name, ...), f" {complaint}"]))
