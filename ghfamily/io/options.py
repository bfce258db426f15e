"""What the user can say about a file when the guesses are wrong."""

from collections.abc import Callable
from numbers import Integral, Real

import attrs

from ghfamily.messages import Argument, Message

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
    progress: Callable[[float], None] = lambda _: None

    @property
    def separator(self) -> str | None:
        """The delimiter as a character."""
        return "\t" if self.delimiter in ("tab", "\\t") else self.delimiter

    def check(self, kind: str) -> None:
        """Refuse a wrong value, and an option that would have no effect on this kind of file."""
        for name in sorted(set().union(*_APPLICABLE.values()) - _APPLICABLE[kind]):
            if getattr(self, name) is not getattr(ReadOptions(), name):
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
        is_share = isinstance(self.censored, Real) and 0 <= float(self.censored) <= 1
        if not is_share and self.censored not in (None, "missing"):
            raise _refusal("censored", f"must be 'missing' or from 0 to 1, got {self.censored!r}")
        for name, count in {"skip_rows": self.skip_rows, "data_set": self.data_set}.items():
            if count is not None and not (isinstance(count, Integral) and count >= 0):
                raise _refusal(name, f"must be a whole number, got {count!r}")


def _refusal(name: str, complaint: str) -> ValueError:
    """Return the error for an option that was given wrongly."""
    return ValueError(Message([Argument(name, ...), f" {complaint}"]))
