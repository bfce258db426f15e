"""Progress, warnings and errors."""

import sys


def say(message: str) -> None:
    """One line on stderr. Control characters from a file do not reach the terminal."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)
