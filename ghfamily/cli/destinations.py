"""Checking, before any work, that every result can be written and replaces no input."""

import os
import tempfile
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from ghfamily.storage.atomic import check_writable


def check_destinations(sources: Sequence[str], destinations: Iterable[tuple[str, str]]) -> None:
    """Refuse a result that cannot be written, or would replace an input or another result.

    `destinations` are pairs of an option and its path.
    """
    inputs = {_inode(0 if source == "-" else source) for source in sources} - {None}
    claimed = {Path(os.path.realpath(own)): "the input" for own in sources if own != "-"}
    by_spelling = {_folded(own): own for own in claimed}
    for option, path in destinations:
        # Folders that do not exist yet are made later, in the last one that does.
        target = Path(os.path.realpath(path))
        absent = [folder for folder in target.parents if not folder.exists()]
        check_writable(absent[-1] if absent else path)
        other = "the input" if target.exists() and _inode(target) in inputs else claimed.get(target)
        alike = by_spelling.setdefault(_folded(target), target)
        if not other and alike != target and _folds_case(target.parents[len(absent)]):
            other = f"{claimed[alike]}, since this file system ignores case"
        if other:
            raise ValueError(f"{option} {path} would overwrite {other}; choose another name")
        claimed[target] = f"the file of {option}"


def _inode(file: int | str | Path) -> tuple[int, int] | None:
    """What all names of a file share, or None on a drive that gives every file the inode 0."""
    status = os.stat(file)
    return (status.st_dev, status.st_ino) if status.st_ino else None


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).casefold()


def _folds_case(folder: Path) -> bool:
    """Whether names that differ in case are one file there. It varies between drives."""
    with tempfile.NamedTemporaryFile(prefix=".Case", dir=folder) as probe:
        return (folder / Path(probe.name).name.swapcase()).exists()


def with_folder(path: str) -> str:
    """Make the folder of a result, when it is about to be written."""
    Path(os.path.realpath(path)).parent.mkdir(parents=True, exist_ok=True)
    return path


def check_suffix(option: str, path: str, suffixes: Sequence[str]) -> None:
    """Refuse a path whose suffix names none of the formats that the option can write."""
    if Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"{option} must end in one of {', '.join(suffixes)}")
