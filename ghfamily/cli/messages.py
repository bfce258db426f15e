"""Text for people and for programs: notes, warnings, progress and JSON."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from ghfamily.cli.wording import for_command
from ghfamily.common import ProgressBar, printable
from ghfamily.messages import worded

_LARGE_FILE = 30_000_000  # bytes, from which reading takes long enough to be shown


def say(message: BaseException | str, label: str = "") -> None:
    """Write one line on stderr, in the command's words and after any label such as "error"."""
    text = worded(message, for_command)
    print(printable(f"{label}: {text}" if label else text), file=sys.stderr)


@contextmanager
def _progress(title: str, size: int) -> Iterator[Callable[[float], None]]:
    """Yield a function to tell the share done. A terminal gets a bar, and a log a few lines."""
    title = printable(f"{title} ({size / 1e6:,.0f} MB)")
    is_large, is_terminal, shown = size >= _LARGE_FILE, sys.stderr.isatty(), 0
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bar = ProgressBar(
        desc=title,
        total=100,
        bar_format=layout,
        leave=False,
        disable=not (is_large and is_terminal),
    )

    def tell(share: float) -> None:
        nonlocal shown
        percent = int(100 * share) if is_terminal else 25 * int(4 * share)
        if is_large and not is_terminal and percent > shown:
            say(f"{title}: {percent}%")
        bar.update(percent - shown)
        shown = percent

    if is_large and not is_terminal:
        say(title)
    with bar:
        yield tell


class Terminal:
    """The terminal is the command's listener, which writes each message to stderr at once.

    It keeps them in `told`, for a report.
    """

    def __init__(self) -> None:
        self.told: list[str] = []

    def note(self, message: str) -> None:
        """Write a note."""
        self.told.append(worded(message, for_command))
        say(message)

    def warn(self, message: str) -> None:
        """Write a warning."""
        self.told.append(worded(message, for_command))
        say(message, "warning")

    def progress(self, title: str, size: int) -> AbstractContextManager[Callable[[float], None]]:
        """Show the reading of a large file."""
        return _progress(title, size)


def to_json(value: Any) -> str:
    """Return strict JSON, in which a figure that is infinite or undefined is null."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=1, allow_nan=False)
