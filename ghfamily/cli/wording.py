"""The command's words for the pieces of a message: its options in place of Python's arguments."""

import shlex

from ghfamily.messages import Argument, FrontEnd, Piece

# Any other argument has the option of its own name.
_OPTIONS = {
    "column_types": "--categorical",
    "compensate": "--spillover",
    "covariance_type": "--structure",
    "experts": "--covariates",
    "n_clusters": "-g",
    "n_components": "-g",
    "n_factors": "--factors",
}
_SWITCHES = {
    ("compensate", True): "--compensate",
    ("compensate", False): "--no-compensate",
    ("drop_saturated", False): "--keep-saturated",
}


def for_command(piece: Piece) -> Piece:
    """Word a piece for a user of the command."""
    if isinstance(piece, FrontEnd):
        return "the command"
    return _as_option(piece) if isinstance(piece, Argument) else piece


def _as_range(column: str, pair: tuple[float | None, float | None]) -> str:
    low, high = ("" if end is None else repr(end) for end in pair)
    return shlex.quote(f"{column}={low}:{high}")


def _as_option(argument: Argument) -> str:
    """Return what a user types to give this argument, with its value if it has one."""
    name, value = argument.name, argument.value
    dashed = name.replace("_", "-")
    if name == "column_types" and value:  # all of one type
        return f"--{next(iter(value.values()))} {shlex.quote(','.join(map(str, value)))}"
    if name == "limits" and isinstance(value, dict):
        return " ".join(f"--limits {_as_range(column, pair)}" for column, pair in value.items())
    if (name, value) == ("censored", "limits"):
        return "--censored"
    if name.endswith("_flags") and isinstance(value, str):
        return f"--{dashed} {shlex.quote(value)}"
    if isinstance(value, bool):
        return _SWITCHES.get((name, value), f"--{dashed}" if value else f"--no-{dashed}")
    option = _OPTIONS.get(name, f"--{dashed}")
    return option if value is None or value is ... else f"{option} {value}"
