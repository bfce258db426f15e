"""The bytes of a file: unpacked, recognized by their content, and readable more than once."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

import attrs

from ghfamily.common import PathLike
from ghfamily.data.memory import memory_limit

_KINDS = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "Parquet",
    b"\x89HDF": "h5ad",
    **{b"FCS%d." % version: "FCS" for version in range(1, 5)},
}
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_UNPACKING_ERRORS = (
    *(EOFError, OSError, NotImplementedError),
    *(lzma.LZMAError, zipfile.BadZipFile, zlib.error),
)


@attrs.frozen
class Source:
    """A source is a path or the content of a pipe, with the function that unpacks it, if any."""

    place: PathLike | bytes
    unpack: Callable[[IO[bytes]], Any] | None = None

    @classmethod
    def of(cls, path: PathLike) -> "Source":
        """The file at `path`, or standard input for "-"."""
        if path == "-":
            source = cls(_read_whole(sys.stdin.buffer))
        else:
            with open(path, "rb") as file:
                source = cls(path if os.path.isfile(path) else _read_whole(file))
        source = attrs.evolve(source, unpack=source._unpacker())
        if source.unpack and source.kind != "text":  # whose readers jump about in the file
            with source.open() as unpacked:
                return cls(_read_whole(unpacked))
        return source

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked content, from its start."""
        with self.open_with_progress() as (file, _):
            yield file

    @contextmanager
    def open_with_progress(self) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
        """Yield the unpacked content, and a function that tells what share has been read."""
        with ExitStack() as stack:
            packed: IO[bytes]
            if isinstance(self.place, bytes):
                packed = io.BytesIO(self.place)
            else:
                packed = stack.enter_context(open(self.place, "rb"))
            size = max(self.size, 1)
            try:
                file = stack.enter_context(self.unpack(packed)) if self.unpack else packed
                yield file, lambda: packed.tell() / size
            except _UNPACKING_ERRORS as error:
                if not self.unpack:
                    raise
                raise ValueError(f"the compressed file cannot be unpacked: {error}") from None

    @property
    def size(self) -> int:
        """The number of bytes before unpacking."""
        return len(self.place) if isinstance(self.place, bytes) else os.path.getsize(self.place)

    @property
    def head(self) -> bytes:
        """The first bytes."""
        with self.open() as file:
            return file.read(2000)

    @property
    def kind(self) -> str:
        """The format, which is one of "text", "xlsx", "Parquet", "h5ad" and "FCS"."""
        head = self.head
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("this is an old .xls or an encrypted workbook; save it as .xlsx")
        if head.startswith(b"FCS") and head[6:10].strip(b" \x00"):  # a column named FCS2.5
            return "text"
        return next((kind for mark, kind in _KINDS.items() if head.startswith(mark)), "text")

    def _unpacker(self) -> Callable[[IO[bytes]], Any] | None:
        head = self.head
        if not head.startswith(b"PK\x03\x04"):
            return next((f for mark, f in _COMPRESSIONS.items() if head.startswith(mark)), None)
        with self.open() as file, damaged("xlsx or zip"):
            members = zipfile.ZipFile(file).infolist()
        names = [member.filename for member in members]
        if "[Content_Types].xml" in names:
            return None
        if "mimetype" in names:
            raise ValueError("this is an OpenDocument file; save it as .xlsx or CSV")
        data = [member for member in members if _may_be_data(member)]
        if len(data) != 1:
            listed = ", ".join(names[:10])
            raise ValueError(f"the archive has {len(data)} data files ({listed}); unpack it")
        if data[0].flag_bits & 1:
            raise ValueError("the archive is encrypted; unpack it")
        return lambda packed: zipfile.ZipFile(packed).open(data[0])


def _may_be_data(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename.lower())
    is_extra = path.name.startswith((".", "readme", "licen", "metadata_", "thumbs.db"))
    return not (member.is_dir() or is_extra or "__macosx" in path.parts)


def _read_whole(file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while block := file.read(1 << 24):
        content.write(block)
        check_room(content.tell())
    return content.getvalue()


def check_room(n_bytes: float) -> None:
    """Refuse a table before it exhausts the memory. A fit needs as much again."""
    if 2 * n_bytes > memory_limit():
        raise MemoryError(
            f"the table needs at least {n_bytes / 1e9:.2g} GB, and the limit is half of this "
            f"machine's {memory_limit() / 1e9:.2g} GB"
        )


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Report any error of another library's reader as a damaged file of this kind."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"this is not a readable {kind} file: {error}") from None
