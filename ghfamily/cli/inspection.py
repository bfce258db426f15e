"""`ghfamily inspect`: how a file is read, with no fit."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ghfamily.cli import plan
from ghfamily.cli.inputs import Input, inputs_of
from ghfamily.cli.labels import labels_of
from ghfamily.cli.messages import printable, to_json
from ghfamily.cli.options import Given
from ghfamily.cli.plan import Plan
from ghfamily.common import text_table
from ghfamily.io.cytometry.channels import Channel
from ghfamily.io.cytometry.spillover import choose_spillover
from ghfamily.io.formats.delimited import ONE_COLUMN
from ghfamily.io.guesses import Guess
from ghfamily.io.tables.columns import Columns


def inspect(given: Given) -> None:
    """Print the file's columns, the guesses, and what would stop a fit."""
    plan.check_options(given)
    given = given | {"file": [given["file"]]}
    (file,) = inputs_of(given, None)
    with file.named_in_errors():
        found = _describe(file, given)
    print(to_json(found) if given["as_json"] else "\n".join(map(printable, _lines(found))))


def _describe(file: Input, given: Given) -> dict[str, Any]:
    source, table = file.first, file.first.table
    steps = plan.from_options(file, given)
    errors = {n: error for n in steps.names if (error := _refusal(source, source.find(n)))}
    guesses, usable = [*table.guesses, *steps.guesses], [n for n in steps.names if n not in errors]
    columns = {name: _column(source, name, steps) for name in source.cells}
    scales = {name: t for name, t in steps.preparation.transforms.items() if name in usable}
    for part in file.parts():
        try:
            guesses += (
                attrs.evolve(steps.preparation, transforms=scales).apply(part, usable).guesses
            )
        except ValueError as error:
            errors[""] = str(error)
        for name, column in columns.items():
            _measure(part, name, column)
    if not steps.names:
        errors[""] = "the file has no numeric column to fit"
    dialect, matrix = table.dialect, choose_spillover(source, steps.preparation.compensate)[0]
    delimiter = None if dialect.delimiter == ONE_COLUMN else dialect.delimiter
    text = {"encoding": dialect.encoding, "delimiter": delimiter, "decimal": dialect.decimal}
    compensation = matrix and matrix.to_record()
    return {
        "file": file.path,
        "format": file.source.kind,
        "n_rows": len(file.content),
        **(text if dialect.encoding else {}),
        "columns": list(columns.values()),
        **({"compensation": compensation} if table.channels else {}),
        "guesses": list(map(Guess.to_record, {str(guess): guess for guess in guesses}.values())),
        "advice": list(plan.advice(source, source.find_each(usable), given)) if usable else [],
        "errors": list(errors.values()),
    }


def _refusal(source: Columns, name: str) -> str | None:
    try:
        source.values(name)
    except ValueError as error:
        return str(error)
    return None


def _column(source: Columns, name: str, steps: Plan) -> dict[str, Any]:
    title, channel = source.titles[name], source.table.channels.get(name)
    role = "measurement" if title in steps.names else steps.reasons.get(name, steps.otherwise)
    found = {"name": name, "role": role, "type": "integer", "min": None, "max": None, "missing": 0}
    if channel is None:
        return found
    scale = steps.preparation.transforms.get(title)
    return found | {
        "marker": channel.marker or None,
        "amplification": _amplification(channel),
        "transform": str(scale or "linear"),
    }


def _amplification(channel: Channel) -> str | None:
    if channel.decades:
        return f"log, {channel.decades:g} decades"
    return None if channel.gain == 1 else f"gain {channel.gain:g}"


def _measure(part: Columns, name: str, column: dict[str, Any]) -> None:
    """Take in one block. Numbers are as they were read, before any compensation or transform."""
    try:
        values = part.numbers(name).values if _refusal(part, name) else part.values(name)
    except ValueError:
        column["type"] = "date" if column["role"] == "dates" else "text"
        column["missing"] += sum(label is None for label in labels_of(part, name))
        return
    x = values[np.isfinite(values)]
    column["missing"] += len(values) - len(x)
    if (x != x.round()).any():
        column["type"] = "decimal"
    if len(x):
        ends = [end for end in (column["min"], column["max"], x.min(), x.max()) if end is not None]
        column["min"], column["max"] = min(ends), max(ends)


def _lines(found: dict[str, Any]) -> Iterator[str]:
    columns = found["columns"]
    facts = [
        f"{key} {found[key]!r}" for key in ("encoding", "delimiter", "decimal") if found.get(key)
    ]
    size = f"{found['n_rows']} rows, {len(columns)} columns"
    yield f"{found['file']}: {', '.join([found['format'], size, *facts])}"
    yield ""
    keys = list(dict.fromkeys(key for column in columns for key in column))
    rows = [[_cell(column.get(key)) for key in keys] for column in columns]
    left = tuple(j for j, key in enumerate(keys) if key not in ("min", "max", "missing"))
    yield from text_table(keys, rows, left).split("\n")
    if "compensation" in found:
        names = ", ".join(found["compensation"] or ())
        yield from ("", f"Compensation: {names or 'none'}")
    guesses = [guess["message"] for guess in found["guesses"]]
    yield from ("", "Guesses" if guesses else "Guesses: none", *(f"- {text}" for text in guesses))
    for key, title in (("advice", "Advice"), ("errors", "What would stop a fit")):
        if found[key]:
            yield from ("", title, *(f"- {text}" for text in found[key]))


def _cell(value: Any) -> str:
    return (
        "-"
        if value is None
        else f"{value:.8g}"
        if isinstance(value, float)
        else printable(str(value))
    )
