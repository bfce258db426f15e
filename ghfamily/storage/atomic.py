"""Writing a file whole or not at all."""

import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ghfamily.common import PathLike


def check_writable(path: PathLike) -> Path:
    """The file that `path` leads to, or an error if no file can be put there."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: its folder is read-only")
    return target


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends without an error."""
    target = check_writable(path)
    _remove_abandoned(target)
    # The suffix is kept because some writers choose their format by it.
    temporary = target.with_name(f".{target.stem}.f{secrets.token_hex(4)[1:]}{target.suffix}")
    try:
        with open(temporary, "xb") as claim:
            _lock(claim)
            yield temporary
            os.fsync(claim.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            if sys.platform == "win32":  # which cannot rename an open file
                claim.close()
            os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _lock(file: IO[bytes]) -> bool:
    """Mark a file as in use until it is closed or the process dies. False if it is in use."""
    if sys.platform == "win32":  # there an open file cannot be removed anyway
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _remove_abandoned(target: Path) -> None:
    """Remove the temporaries of killed writers. Eight digits are a date, and someone else's."""
    ours = re.escape(f".{target.stem}.") + r"(?!\d{8})[0-9a-f]{8}" + re.escape(target.suffix)
    with suppress(OSError):
        for name in filter(re.compile(ours).fullmatch, os.listdir(target.parent)):
            path = target.with_name(name)
            with suppress(OSError):
                with open(path, "rb") as file:
                    # A new writer's file is empty for the moment before it is locked.
                    status = path.stat()
                    is_new = not status.st_size and time.time() - status.st_mtime < 1
                    is_abandoned = not is_new and _lock(file)
                if is_abandoned:
                    path.unlink()
