"""The files that a command is given."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import attrs

from ghfamily.cli.messages import progress, say
from ghfamily.cli.options import Given
from ghfamily.io.formats.sources import Source
from ghfamily.io.guesses import Guess
from ghfamily.io.options import ReadOptions
from ghfamily.io.reading import Content, read
from ghfamily.io.tables.columns import Columns

_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


class Input:
    """One file. `name` is the sample's, in tables of counts and in the names of outputs."""

    def __init__(
        self,
        path: str,
        name: str,
        options: ReadOptions,
        is_alone: bool,
        usual_layer: str | None,
        source: Source | None = None,
    ) -> None:
        self.path, self.name, self.is_alone = path, name, is_alone
        self._options, self._usual_layer = options, usual_layer
        self._source = source
        self._told: set[str] = set()
        self._content: Content | None = None
        self._first: Columns | None = None

    @property
    def source(self) -> Source:
        """The file's bytes."""
        self._source = self._source or Source.of(self.path)
        return self._source

    @property
    def content(self) -> Content:
        """The table, or the FCS data set."""
        if self._content is None:
            kind, options = self.source.kind, self._options
            if kind == "h5ad" and options.layer is None:
                options = attrs.evolve(options, layer=self._usual_layer)
            with progress(f"reading {self.path}", self.source.size * (kind != "FCS")) as tell:
                self._content = read(self.source, attrs.evolve(options, progress=tell))
        return self._content

    @property
    def first(self) -> Columns:
        """The table, or the first block of events."""
        self._first = self._first or Columns(next(self.content.parts()), self._options)
        return self._first

    def parts(self) -> Iterator[Columns]:
        """`first`, and any further blocks."""
        for k, table in enumerate(self.content.parts()):
            yield Columns(table, self._options) if k else self.first

    def release(self) -> None:
        """Of several files one is held at a time. Only a pipe cannot be read again."""
        if not self.is_alone:
            self._content = self._first = None
            if os.path.isfile(self.path):
                self._source = None

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say which file is at fault."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{'stdin' if self.path == '-' else self.path}: {error}") from None

    def tell(
        self, guesses: Iterable[Guess] = (), notes: Iterable[str] = (), warnings: Iterable[str] = ()
    ) -> None:
        """Say what was found in this file, and each thing once."""
        prefix = "" if self.is_alone else f"{self.path}: "
        lines = [f"warning: {prefix}{guess}" for guess in guesses]
        lines += [prefix + note for note in notes] + [f"warning: {prefix}{w}" for w in warnings]
        for line in lines:
            if line not in self._told:
                self._told.add(line)
                say(line)


def inputs_of(given: Given, usual_layer: str | None) -> list[Input]:
    """The files, as yet unread. `usual_layer` is a model's, for those that have layers."""
    paths = given["file"]
    places = [path if path == "-" else os.path.realpath(path) for path in paths]
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise ValueError(f"{path} is given twice")
    known = attrs.fields_dict(ReadOptions).keys() & given.keys()
    options = ReadOptions(**{name: given[name] for name in known})
    named = zip(paths, _sample_names(paths), strict=True)
    return [Input(path, name, options, len(paths) == 1, usual_layer) for path, name in named]


def _sample_names(paths: list[str]) -> list[str]:
    """The files' stems, with their folders or their suffixes if that is what tells them apart."""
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
