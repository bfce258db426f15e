"""The ``ghfamily`` command: a thin layer from files to the library and back."""

import os
import sys
import warnings
from collections.abc import Sequence

from ghfamily.cli.messages import say
from ghfamily.common import import_extra


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status. Any failure is one line on stderr."""
    try:
        import_extra("click", "cli")
        from ghfamily.cli.commands import run

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(message, "warning")
            return run(arguments)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        say("error: interrupted")
        return 130
    except MemoryError as error:
        say(
            f"error: out of memory{f' ({error})' if str(error) else ''}. Give the rows as several "
            "smaller files, which are read one at a time, or fit fewer with --max-rows or --columns"
        )
        return 1
    except Exception as error:
        if isinstance(error, OSError) and error.strerror and error.filename:
            say(f"error: {error.filename}: {error.strerror}")
        elif isinstance(error, ValueError | OSError | ImportError):
            say(error, "error")
        else:
            say(error, f"error: {type(error).__name__}")
        return 1
