"""A user's own mixing law, named on the command line as module:Class."""

import os
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ghfamily.mixing import MixingDistribution


@contextmanager
def current_folder_on_path() -> Iterator[None]:
    """Let this process and its workers import from there. It is last, so that it hides nothing."""
    before = sys.path.copy()
    sys.path.append(os.getcwd())
    try:
        yield
    finally:
        sys.path[:] = before


def imported_law(name: str) -> MixingDistribution:
    """Return the law that a module has under a name, or that its class makes without arguments."""
    try:
        found = pkgutil.resolve_name(name)
        is_class = isinstance(found, type) and issubclass(found, MixingDistribution)
        law = found() if is_class else found
    except Exception as error:  # the user's module may raise anything
        raise ValueError(f"{name} cannot be loaded: {type(error).__name__}: {error}") from None
    if not isinstance(law, MixingDistribution):
        raise ValueError(f"{name} is neither a MixingDistribution nor a subclass of it")
    return law
