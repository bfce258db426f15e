"""Writing a file whole or not at all."""

import errno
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

_CLAIM = ".lock"
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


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
    # Where locks are mandatory, as on an SMB share, a locked temporary could not be written.
    claim = _claim_on(temporary)
    try:
        with open(claim, "xb", buffering=0) as held:
            _lock(held)
            held.write(b"\n")
            temporary.touch(exist_ok=False)
            yield temporary
            with open(temporary, "r+b") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
    except OSError as error:
        is_ours = str(error.filename).startswith(str(temporary))
        if error.errno and (is_ours or (error.filename is None and error.errno in _NO_ROOM)):
            raise OSError(error.errno, os.strerror(error.errno), os.fspath(path)) from None
        raise
    finally:
        temporary.unlink(missing_ok=True)
        claim.unlink(missing_ok=True)


def _claim_on(temporary: Path) -> Path:
    """The file whose lock says that a temporary's writer is alive."""
    return temporary.with_name(temporary.name + _CLAIM)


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
        names = {name.removesuffix(_CLAIM) for name in os.listdir(target.parent)}
        for temporary in map(target.with_name, filter(re.compile(ours).fullmatch, names)):
            with suppress(OSError):
                both = [own for own in (_claim_on(temporary), temporary) if own.exists()]
                if both and _is_abandoned(both[0]):
                    for path in both:
                        path.unlink()


def _is_abandoned(path: Path) -> bool:
    with open(path, "rb") as file:
        # A new writer's file is empty for the moment before it is locked.
        status = path.stat()
        is_new = not status.st_size and time.time() - status.st_mtime < 1
        return not is_new and _lock(file)
