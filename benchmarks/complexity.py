"""How much code a reader must follow: what one fit crosses, and what shared code asks about."""

import ast
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

from common import show
from sklearn.datasets import load_iris

import ghfamily

PACKAGE = Path(ghfamily.__file__).parent
SETTINGS = PACKAGE / "search" / "settings.py"  # every fit reads it, though it has no function
# The layers that every model passes through.
SHARED = ("data", "density", "em", "search", "storage", "fitting", "inference", "selection.py")
# How a condition can mention a feature of the model.
FEATURE = re.compile(
    r"\b(background|box|(?<!scales\.)noise|has_noise|effects|regressors|covariates|slopes|gates"
    r"|is_gated|fixed|is_rigid|allowed|auxiliary)\b"
)


def crossed(model: ghfamily.GHMixture) -> dict[str, int]:
    """The files and named functions that a fit to iris calls, and those files' constants."""
    functions, X = set(), load_iris().data

    def record(frame: FrameType, event: str, _: object) -> None:
        code = frame.f_code
        is_named = code.co_flags & inspect.CO_OPTIMIZED and not code.co_name.startswith("<")
        if event == "call" and is_named and code.co_filename.startswith(str(PACKAGE)):
            functions.add((code.co_filename, code.co_qualname))

    sys.setprofile(record)
    try:
        model.fit(X)
    finally:
        sys.setprofile(None)
    files = {Path(file) for file, _ in functions}
    constants = sum(len(list(numeric_constants(file))) for file in files | {SETTINGS})
    return {"files": len(files), "functions": len(functions), "constants": constants}


def numeric_constants(file: Path) -> Iterator[str]:
    """The names in capitals that a module defines with a number in their value."""
    for statement in ast.parse(file.read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.Assign) and re.search(r"\b\d", ast.unparse(statement.value)):
            yield from re.findall(r"\b_?[A-Z][A-Z_]+\b", ast.unparse(statement.targets[0]))


def conditions(file: Path) -> Iterator[ast.AST]:
    """The tests of `if` and `assert`, and the first operands of `and` and `or` outside them."""
    seen: set[ast.AST] = set()
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.If | ast.IfExp | ast.Assert):
            seen.update(ast.walk(node.test))
            yield node.test
        elif isinstance(node, ast.BoolOp) and node not in seen:
            seen.update(ast.walk(node))
            yield node.values[0]


def branches(layer: str) -> dict[str, int]:
    path = PACKAGE / layer
    files = sorted(path.glob("*.py")) if path.is_dir() else [path]
    counts = [sum(bool(FEATURE.search(ast.unparse(c))) for c in conditions(f)) for f in files]
    return {"branches": sum(counts), "files": sum(count > 0 for count in counts)}


def main() -> None:
    fits = {f"GHMixture({G!r})": crossed(ghfamily.GHMixture(G)) for G in (3, "auto")}
    show("Crossed by one fit", fits)
    layers = {layer: branches(layer) for layer in SHARED}
    total = {key: sum(row[key] for row in layers.values()) for key in ("branches", "files")}
    show("Conditions on a feature in shared code", layers | {"all": total})


if __name__ == "__main__":
    main()
