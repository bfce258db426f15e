"""Checking, before any work, that every result can be written and replaces no input."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ghfamily.storage.atomic import check_writable


def check_destinations(sources: Iterable[str], destinations: Iterable[tuple[str, str]]) -> None:
    """Refuse a result that cannot be written, or would replace an input or another result.

    `destinations` are pairs of an option and its path.
    """
    taken = set()
    for source in sources:
        status = os.fstat(0) if source == "-" else os.stat(source)
        taken.add((status.st_dev, status.st_ino))
    claimed: dict[Path, str] = {}
    for option, path in destinations:
        # Folders that do not exist yet are made later, in the last one that does.
        target = Path(os.path.realpath(path))
        absent = [folder for folder in target.parents if not folder.exists()]
        check_writable(absent[-1] if absent else path)
        is_input = target.exists() and (target.stat().st_dev, target.stat().st_ino) in taken
        if other := "the input" if is_input else claimed.get(target):
            raise ValueError(f"{option} {path} would overwrite {other}; choose another name")
        claimed[target] = f"the file of {option}"


def with_folder(path: str) -> str:
    """Make the folder of a result, when it is about to be written."""
    Path(os.path.realpath(path)).parent.mkdir(parents=True, exist_ok=True)
    return path


def check_suffix(option: str, path: str, suffixes: Sequence[str]) -> None:
    """Refuse a path whose suffix names none of the formats that the option can write."""
    if Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"{option} must end in one of {', '.join(suffixes)}")
