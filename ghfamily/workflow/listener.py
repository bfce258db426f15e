"""How the steps of a workflow report what they did, without printing anything."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol


class Listener(Protocol):
    """A listener is handed each message as it arises. The command and Python each have one.

    A message that names an argument is a `Message`, which the listener words for its own users.
    """

    def note(self, message: str) -> None:
        """Take a statement of what was done as asked."""

    def warn(self, message: str) -> None:
        """Take a guess that may be wrong, or a doubt about the data."""

    def progress(self, title: str, size: int) -> AbstractContextManager[Callable[[float], None]]:
        """Follow the reading of `size` bytes. The context's function is told the share done."""
