"""The table in which a user says what each cluster is."""

import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from ghfamily.io.formats.cells import Line
from ghfamily.io.formats.delimited import split, split_head
from ghfamily.io.formats.sources import Source
from ghfamily.io.formats.text import Text, evident_encoding
from ghfamily.io.formats.workbook import read_sheet
from ghfamily.io.guesses import listing
from ghfamily.io.options import ReadOptions
from ghfamily.io.reading import read
from ghfamily.io.tables.columns import Columns, fold
from ghfamily.io.tables.formulas import undefused
from ghfamily.io.tables.numbers import is_number
from ghfamily.messages import Message, prefixed
from ghfamily.workflow.labels import similar_labels
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.mentions import NAMES
from ghfamily.workflow.populations import Populations, groups_of

_HEADINGS = ["cluster", "name"]
_DELIMITERS = ",;\t| "
_PIECE = 1 << 16  # bytes


class _Entry(NamedTuple):
    """An entry names one cluster. `place` says where it was given, such as "row 2"."""

    place: str
    cluster: str
    name: str


@attrs.frozen
class NameTable:
    """A table of names is kept as text, since it is read before the fit decides the clusters."""

    title: str  # what errors call the table
    entries: Sequence[_Entry]

    @classmethod
    def read(cls, path: str, listener: Listener) -> "NameTable":
        """Read a file of names. The options for reading the data do not apply to it."""
        title = Message([NAMES, f" {path}"])
        try:
            return cls(title, _read_entries(path, listener))
        except ValueError as error:
            raise ValueError(prefixed([title, ": "], error)) from None

    @classmethod
    def from_mapping(cls, names: Mapping[Any, str], listener: Listener) -> "NameTable":
        """Take the names from a mapping whose keys are clusters."""
        entries = []
        for cluster, name in names.items():
            if not isinstance(name, str):
                raise TypeError(f"the name of cluster {cluster} must be text, got {name!r}")
            entries.append(_Entry(f"key {cluster!r}", str(cluster), name.strip()))
        _warn_of_similar(entries, "", listener)
        return cls("names", entries)

    def match(self, clusters: Collection[Any]) -> dict[Any, str]:
        """Return the name of each of a model's clusters or classes that has one."""
        matched: dict[Any, _Entry] = {}
        for entry in self.entries:
            place = self.title, f": {entry.place}: "
            cluster = _find(entry.cluster, clusters)
            if cluster is None:
                known = listing(list(map(str, clusters)))
                complaint = f"the model has no cluster {entry.cluster!r}; it has {known}"
                raise ValueError(prefixed(place, complaint))
            if cluster in matched:
                earlier = matched[cluster].place
                raise ValueError(prefixed(place, f"cluster {cluster} is also in {earlier}"))
            matched[cluster] = entry
        return {cluster: entry.name for cluster, entry in matched.items() if entry.name}


def populations_of(model: Any, names: NameTable | None) -> Populations:
    """Return a model's clusters under the names in a table, if there is one."""
    return Populations(model, names.match(groups_of(model)) if names else None)


def _read_entries(path: str, listener: Listener) -> list[_Entry]:
    (_, headings), *body = _table(Source.of(path), listener)
    entries = []
    for row, cells in body:
        if any(cells[len(headings) :]):
            raise ValueError(f"row {row} has {len(cells)} cells, but the table has {len(headings)}")
        cells = cells + [""] * len(headings)
        # A workbook may have been saved from our text, so it can have the apostrophes too.
        cluster, name = (undefused(cells[headings.index(heading)]) for heading in _HEADINGS)
        if cluster:
            entries.append(_Entry(f"row {row}", cluster, name))
        elif name:
            raise ValueError(f"row {row}: the name {name!r} has no cluster")
    _warn_of_similar(entries, f" in {path}", listener)
    return entries


def _warn_of_similar(entries: Sequence[_Entry], where: str, listener: Listener) -> None:
    for group in similar_labels(entry.name or None for entry in entries):
        listener.warn(
            f"the names {listing(list(map(repr, group)))}{where} differ only in case "
            "or spaces, and count as different populations"
        )


def _table(source: Source, listener: Listener) -> list[Line]:
    """Return the header in lower case, and the rows below it.

    The reader of data finds a header by the numbers under it, and could take a row of names for
    a title, a total or units. Here the headings are known, so nothing needs to be guessed.
    """
    absent = _HEADINGS
    for lines in _readings(source, listener):
        for k, (row, cells) in enumerate(lines):
            headings = list(map(fold, cells))
            lacking = [heading for heading in _HEADINGS if heading not in headings]
            if not lacking:
                return [(row, headings), *lines[k + 1 :]]
            absent = min(absent, lacking, key=len)
    raise ValueError(f"the file has no column {' and no column '.join(map(repr, absent))}")


def _readings(source: Source, listener: Listener) -> Iterator[list[Line]]:
    """Yield the rows of cells that the file may mean."""
    if source.kind == "text":
        lines = _text_lines(source, listener)
        for delimiter in _DELIMITERS:
            # Under another separator, the quotes need not make sense.
            if any("cluster" in map(fold, cells) for _, cells in split_head(lines, delimiter)):
                rows = split(lines, delimiter, 0)
                yield [(row, [cell.strip() for cell in cells]) for row, _, cells in rows]
    elif source.kind == "xlsx":
        sheet = read_sheet(source, None, lambda cell: fold(cell) in _HEADINGS or is_number(cell))
        for guess in sheet.guesses:  # without their options, which are for the data
            listener.warn(prefixed([NAMES, ": "], attrs.evolve(guess, option="").message))
        yield sheet.lines(".")
    else:
        columns = Columns(next(read(source, ReadOptions()).tables()))
        names = [name for name in columns.cells if fold(name) in _HEADINGS]
        body = map(list, zip(*map(columns.text, names), strict=True))
        yield [(0, names), *enumerate(body, 1)]


def _text_lines(source: Source, listener: Listener) -> list[str]:
    def decoded(text: Text) -> list[str]:
        return [line for piece, _ in text.pieces(_PIECE) for line in io.StringIO(piece.decode())]

    try:
        return decoded(Text(source, evident_encoding(source.head) or "utf-8"))
    except UnicodeError:
        cause = "the file of ", NAMES, " is not UTF-8, so it is read as Windows-1252"
        listener.warn(Message(cause))
        return decoded(Text(source, "cp1252", "backslashreplace"))


def _find(text: str, clusters: Collection[Any]) -> Any:
    """Return the one cluster that a cell means, or None.

    A spreadsheet may have turned 1 into 1.00, a class 007 into 7, or True into TRUE.
    """
    exact = [cluster for cluster in clusters if str(cluster) == text]
    matches = exact or [cluster for cluster in clusters if _value(str(cluster)) == _value(text)]
    return matches[0] if len(matches) == 1 else None


def _value(text: str) -> float | str:
    if re.fullmatch(r"[+-]?\d+([.,]\d+)?", text):
        return float(text.replace(",", "."))
    return text.lower() if text.lower() in ("true", "false") else text
