"""The files that are to be fitted or assigned, each of which is one sample."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs

from ghfamily.io.formats.sources import Source
from ghfamily.io.guesses import Guess, listing
from ghfamily.io.options import ReadOptions
from ghfamily.io.reading import Content, read, read_frame
from ghfamily.io.tables.columns import Columns
from ghfamily.messages import prefixed
from ghfamily.workflow.listener import Listener

_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")
_NAMED_FILES = 8


@attrs.define(eq=False)
class Input:
    """An input is one file, which is read when it is first needed.

    `name` is the sample's, in tables of counts and in the names of outputs. `usual_layer` is the
    layer to read from an h5ad file if the options name none. `index` is a pandas index of the
    rows, if they have better labels than their positions.
    """

    path: str
    name: str
    options: ReadOptions
    listener: Listener
    is_alone: bool = True
    usual_layer: str | None = None
    index: Any = None
    _source: Source | None = None
    _content: Content | None = attrs.field(default=None, init=False)
    _first: Columns | None = attrs.field(default=None, init=False)
    _told: set[str] = attrs.field(factory=set, init=False)
    _held: dict[tuple[bool, str], list[str]] | None = attrs.field(default=None, init=False)

    @property
    def source(self) -> Source:
        """The file's bytes."""
        self._source = self._source or Source.of(self.path)
        return self._source

    @property
    def content(self) -> Content:
        """The table, or the FCS data set."""
        if self._content is None:
            self._content = self._read()
        return self._content

    @property
    def first(self) -> Columns:
        """The table, or the first block of events."""
        self._first = self._first or Columns(next(self.content.tables()), self.options)
        return self._first

    def read_with(self, options: ReadOptions) -> None:
        """Take other options for the meaning of the cells."""
        if options != self.options:
            self.options, self._first = options, None

    def blocks(self) -> Iterator[Columns]:
        """Yield `first`, and any further blocks."""
        for k, table in enumerate(self.content.tables()):
            yield Columns(table, self.options) if k else self.first

    def release(self) -> None:
        """Let the rows go, so that one of several files is held at a time."""
        if self.is_alone:
            return
        self._content = None
        self._first = None
        if os.path.isfile(self.path):  # a pipe cannot be read again
            self._source = None

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Begin the message of any `ValueError` with the file that is at fault."""
        try:
            yield
        except ValueError as error:
            name = "stdin" if self.path == "-" else self.path
            raise ValueError(prefixed(f"{name}: ", error)) from None

    def tell(
        self, guesses: Iterable[Guess] = (), notes: Iterable[str] = (), warnings: Iterable[str] = ()
    ) -> None:
        """Hand the listener these messages about the file, and each of them only once."""
        kinds = (True, (own.message for own in guesses)), (False, notes), (True, warnings)
        for is_warning, messages in kinds:
            for message in (own for own in messages if own not in self._told):
                self._told.add(message)
                if self._held is not None:
                    self._held.setdefault((is_warning, message), []).append(self.path)
                else:
                    _hand_over(
                        self.listener, is_warning, message, "" if self.is_alone else self.path
                    )

    def _read(self) -> Content:
        kind = self.source.kind
        options = self.options
        if kind == "h5ad" and options.layer is None:
            options = attrs.evolve(options, layer=self.usual_layer)
        size = 0 if kind == "FCS" else self.source.size  # events are read later, block by block
        with self.listener.progress(f"reading {self.path}", size) as tell:
            return read(self.source, attrs.evolve(options, progress=tell))


@attrs.define(eq=False)
class FrameInput(Input):
    """A pandas frame stands in for a file. It has no `source`, and its `path` is its name."""

    frame: Any = attrs.field(kw_only=True)

    def __attrs_post_init__(self) -> None:
        self.index = self.frame.index

    def _read(self) -> Content:
        return read_frame(self.frame, self.options)


def _hand_over(listener: Listener, is_warning: bool, message: str, files: str) -> None:
    message = prefixed(f"{files}: ", message) if files else message
    (listener.warn if is_warning else listener.note)(message)


@contextmanager
def told_together(files: Sequence[Input]) -> Iterator[None]:
    """Hold the files' messages back to the end, and then tell each once, with all its files."""
    held: dict[tuple[bool, str], list[str]] = {}
    for file in files:
        file._held = None if file.is_alone else held
    try:
        yield
    finally:
        for file in files:
            file._held = None
        for (is_warning, message), paths in held.items():
            _hand_over(files[0].listener, is_warning, message, listing(paths, _NAMED_FILES))


def inputs_of(
    paths: Sequence[str], options: ReadOptions, listener: Listener, usual_layer: str | None = None
) -> list[Input]:
    """Return an input for each file, as yet unread."""
    check_distinct(paths)
    is_alone = len(paths) == 1
    return [
        Input(path, name, options, listener, is_alone, usual_layer)
        for path, name in zip(paths, sample_names(paths), strict=True)
    ]


def check_distinct(paths: Sequence[str]) -> None:
    """Refuse a file that is given twice, under whatever paths."""
    places = [path if path == "-" else os.path.realpath(path) for path in paths]
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise ValueError(f"{path} is given twice")


def sample_names(paths: Sequence[str]) -> list[str]:
    """Return the files' stems, with their folders or suffixes if that is what tells them apart."""
    files = [Path("stdin" if path == "-" else path).absolute() for path in paths]
    files = [file.with_suffix("") if file.suffix.lower() in _COMPRESSED else file for file in files]
    for names in (
        [file.stem for file in files],
        [f"{file.parent.name}_{file.stem}" for file in files],
        [file.name for file in files],
    ):
        if max(Counter(names).values()) == 1:
            return names
    return [f"{file.stem}_{k}" for k, file in enumerate(files, 1)]
