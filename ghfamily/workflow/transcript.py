"""The listener for callers in Python, which keeps the notes and raises the warnings."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext

from ghfamily.exceptions import DataWarning
from ghfamily.messages import Wording, renaming, rewording_errors, worded

_ARGUMENTS = {"refit_shares": "refitting the shares"}  # `Workflow.shares` does it unasked


class Transcript:
    """A transcript keeps a call's messages, worded for the arguments that Python has."""

    def __init__(self, word: Wording) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._word = word

    def note(self, message: str) -> None:
        """Keep a note."""
        self.notes.append(worded(message, self._word))

    def warn(self, message: str) -> None:
        """Keep a warning."""
        self.warnings.append(worded(message, self._word))

    def progress(self, title: str, size: int) -> AbstractContextManager[Callable[[float], None]]:
        """Show no progress."""
        return nullcontext(lambda share: None)


@contextmanager
def transcribing(own_arguments: Mapping[str, str] | None = None) -> Iterator[Transcript]:
    """Yield a transcript for the body of a public function, and then warn that function's caller.

    `own_arguments` has that function's words for the arguments that it calls otherwise.
    If the body fails, the warnings become notes on the error, which they may explain.
    """
    word = renaming(_ARGUMENTS | dict(own_arguments or {}))
    transcript = Transcript(word)
    try:
        with rewording_errors(word):
            yield transcript
    except ValueError as error:
        for message in transcript.warnings:
            error.add_note(f"warning: {message}")
        raise
    for message in transcript.warnings:
        # Above this generator are contextlib, the public function and its caller.
        warnings.warn(message, DataWarning, stacklevel=4)
