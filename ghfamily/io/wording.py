"""Messages name the command's options. For callers in Python they name arguments instead."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import attrs

from ghfamily.io.options import ReadOptions

READER_ARGUMENTS = {
    "--no-header": "header=False",
    "--spillover": "compensate=",
    "--censored missing": 'censored="missing"',
    "--censored 0.5": "censored=0.5",
    **{f"--{name.replace('_', '-')}": f"{name}=" for name in attrs.fields_dict(ReadOptions)},
    **{f"--{name}": f"{name}=" for name in ("exclude", "columns", "transform")},
}


def with_arguments(message: str, arguments: Mapping[str, str] = READER_ARGUMENTS) -> str:
    """Replace each option in a message by its entry in `arguments`. The longest match wins."""
    options = sorted(arguments, key=len, reverse=True)
    pattern = "|".join(map(re.escape, options))
    return re.sub(pattern, lambda option: arguments[option[0]], message)


@contextmanager
def arguments_in_errors(arguments: Mapping[str, str] = READER_ARGUMENTS) -> Iterator[None]:
    """Reword any `ValueError` by `with_arguments`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(with_arguments(str(error), arguments)) from None
