"""The listener for callers in Python, which keeps the notes and raises the warnings."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext

from ghfamily.exceptions import DataWarning
from ghfamily.io.wording import READER_ARGUMENTS, arguments_in_errors, with_arguments

_ARGUMENTS = READER_ARGUMENTS | {
    "--arcsinh": "arcsinh=",
    "--compensate": "compensate=True",
    "--covariates": "covariates=",
    "--date-order rows": 'date_order="rows"',
    "--drop-saturated": "drop_saturated=True",
    "--equal-samples": "equal_samples=True",
    "--join": "join=True",
    "--keep-saturated": "drop_saturated=False",
    "--label": "label=",
    "--max-rows": "max_rows=",
    "--names": "names",
    "--refit-shares": "refitting the shares",
    "--returns": "returns=True",
    "--weight": "weight=",
    "the command needs": "a Workflow needs",
}


class Transcript:
    """A transcript keeps a call's messages, worded for the arguments that Python has."""

    def __init__(self, arguments: Mapping[str, str]) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._arguments = arguments

    def note(self, message: str) -> None:
        """Keep a note."""
        self.notes.append(with_arguments(message, self._arguments))

    def warn(self, message: str) -> None:
        """Keep a warning."""
        self.warnings.append(with_arguments(message, self._arguments))

    def progress(self, title: str, size: int) -> AbstractContextManager[Callable[[float], None]]:
        """Show no progress."""
        return nullcontext(lambda share: None)


@contextmanager
def transcribing(own_arguments: Mapping[str, str] | None = None) -> Iterator[Transcript]:
    """Yield a transcript for the body of a public function, and then warn that function's caller.

    If the body fails, the warnings become notes on the error, which they may explain.
    """
    arguments = _ARGUMENTS | dict(own_arguments or {})
    transcript = Transcript(arguments)
    try:
        with arguments_in_errors(arguments):
            yield transcript
    except ValueError as error:
        for message in transcript.warnings:
            error.add_note(f"warning: {message}")
        raise
    for message in transcript.warnings:
        # Above this generator are contextlib, the public function and its caller.
        warnings.warn(message, DataWarning, stacklevel=4)
