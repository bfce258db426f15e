"""`ghfamily inspect`: how a file is read, with no fit."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import attrs
import numpy as np

from ghfamily.cli.messages import Terminal, to_json
from ghfamily.cli.options import Given
from ghfamily.cli.translation import choices_of
from ghfamily.cli.wording import for_command
from ghfamily.common import printable, text_table
from ghfamily.io.cytometry.channels import Channel
from ghfamily.io.cytometry.spillover import choose_spillover
from ghfamily.io.formats.delimited import ONE_COLUMN
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.limits import unused_flags
from ghfamily.messages import worded
from ghfamily.workflow.advice import advice
from ghfamily.workflow.choices import Choices
from ghfamily.workflow.column_types import suggestion
from ghfamily.workflow.inputs import Input, inputs_of
from ghfamily.workflow.labels import labels_of
from ghfamily.workflow.plan import Plan, from_choices


def inspect(given: Given) -> None:
    """Print the file's columns, the guesses, and what would stop a fit."""
    choices = choices_of(given)
    choices.check()
    (file,) = inputs_of([given["file"]], choices.reading, Terminal())
    with file.named_in_errors():
        description = _describe(file, choices)
    if given["as_json"]:
        print(to_json(description))
    else:
        print("\n".join(map(printable, _lines(description))))


def _describe(file: Input, choices: Choices) -> dict[str, Any]:
    source, table = file.first, file.first.table
    steps = from_choices([file], choices)
    numeric = [n for n in steps.names if not steps.preparation.untransformed.get(n)]
    errors = {n: error for n in numeric if (error := _error_in(source, source.find(n)))}
    guesses, usable = [*table.guesses, *steps.guesses], [n for n in steps.names if n not in errors]
    columns = {name: _column(source, name, steps) for name in source.cells}
    scales = {name: t for name, t in steps.preparation.transforms.items() if name in usable}
    for block in file.blocks():
        try:
            guesses += (
                attrs.evolve(steps.preparation, transforms=scales).apply(block, usable).guesses
            )
        except ValueError as error:
            errors[""] = worded(error, for_command)
        for name, column in columns.items():
            _add_to_summary(block, name, column)
    if not steps.names:
        errors[""] = "the file has no numeric column to fit"
    dialect, matrix = table.dialect, choose_spillover(source, steps.preparation.compensate)[0]
    delimiter = None if dialect.delimiter == ONE_COLUMN else dialect.delimiter
    text = {"encoding": dialect.encoding, "delimiter": delimiter, "decimal": dialect.decimal}
    compensation = matrix and matrix.to_record()
    used = source.find_each(n for n in usable if n not in steps.preparation.untransformed)
    hints = advice(source, used, returns=choices.returns, n_files=1, mentions_zeros=True)
    hints = chain(
        hints if usable else (), unused_flags(source, used), suggestion(source, steps.reasons)
    )
    distinct = {str(guess): guess for guess in guesses}
    return {
        "file": file.path,
        "format": file.source.kind,
        "n_rows": len(file.content),
        **(text if dialect.encoding else {}),
        "columns": list(columns.values()),
        **({"compensation": compensation} if table.channels else {}),
        "guesses": [guess.to_record(for_command) for guess in distinct.values()],
        "advice": [worded(hint, for_command) for hint in hints],
        "errors": list(errors.values()),
    }


def _error_in(source: Columns, name: str) -> str | None:
    try:
        source.values(name)
    except ValueError as error:
        return worded(error, for_command)
    return None


def _column(source: Columns, name: str, steps: Plan) -> dict[str, Any]:
    title, channel = source.titles[name], source.table.channels.get(name)
    role = "measurement" if title in steps.names else steps.reasons.get(name, steps.otherwise)
    if (kind := steps.column_types.get(title)) is not None:
        role = getattr(kind, "name", kind)
    column = {"name": name, "role": role, "type": "integer", "min": None, "max": None, "missing": 0}
    if channel is None:
        return column
    scale = steps.preparation.transforms.get(title)
    return column | {
        "marker": channel.marker or None,
        "amplification": _amplification(channel),
        "transform": str(scale or "linear"),
    }


def _amplification(channel: Channel) -> str | None:
    if channel.decades:
        return f"log, {channel.decades:g} decades"
    return None if channel.gain == 1 else f"gain {channel.gain:g}"


def _add_to_summary(block: Columns, name: str, column: dict[str, Any]) -> None:
    """Take in one block. Numbers are as they were read, before any compensation or transform."""
    try:
        values = block.numbers(name).values if _error_in(block, name) else block.values(name)
    except ValueError:
        column["type"] = "date" if column["role"] == "dates" else "text"
        column["missing"] += sum(label is None for label in labels_of(block, name))
        return
    x = values[np.isfinite(values)]
    column["missing"] += len(values) - len(x)
    if (x != x.round()).any():
        column["type"] = "decimal"
    if len(x):
        ends = [end for end in (column["min"], column["max"], x.min(), x.max()) if end is not None]
        column["min"], column["max"] = min(ends), max(ends)


def _lines(description: dict[str, Any]) -> Iterator[str]:
    columns = description["columns"]
    facts = [
        f"{key} {description[key]!r}"
        for key in ("encoding", "delimiter", "decimal")
        if description.get(key)
    ]
    size = f"{description['n_rows']} rows, {len(columns)} columns"
    yield f"{description['file']}: {', '.join([description['format'], size, *facts])}"
    yield ""
    keys = list(dict.fromkeys(key for column in columns for key in column))
    rows = [[_cell(column.get(key)) for key in keys] for column in columns]
    left = tuple(j for j, key in enumerate(keys) if key not in ("min", "max", "missing"))
    yield from text_table(keys, rows, left).split("\n")
    if "compensation" in description:
        names = ", ".join(description["compensation"] or ())
        yield from ("", f"Compensation: {names or 'none'}")
    guesses = [guess["message"] for guess in description["guesses"]]
    yield from ("", "Guesses" if guesses else "Guesses: none", *(f"- {text}" for text in guesses))
    for key, title in (("advice", "Advice"), ("errors", "What would stop a fit")):
        if description[key]:
            yield from ("", title, *(f"- {text}" for text in description[key]))


def _cell(value: Any) -> str:
    return (
        "-"
        if value is None
        else f"{value:.8g}"
        if isinstance(value, float)
        else printable(str(value))
    )
