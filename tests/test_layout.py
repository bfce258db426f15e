"""The code has the shape that docs/architecture.md describes."""

import ast
import re
from graphlib import TopologicalSorter

from tests.helpers import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "ghfamily").rglob("*.py")
}


def package(module):
    return (module + ".__init__").split(".")[1]


def imports(tree):
    """Also those inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ghfamily"):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in SOURCES else node.module, alias.name


def test_imports_have_no_cycle():
    graph = {name: {module for module, _ in imports(tree)} for name, tree in SOURCES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_each_layer_imports_only_from_those_above_it():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("## Layers")[1]
    table = table.split("## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    level = {name: k for k, cell in enumerate(cells) for name in re.findall(r"`(\w+)", cell)}
    assert set(level) == set(map(package, SOURCES))
    for name, tree in SOURCES.items():
        for module, _ in imports(tree):
            assert level[package(module)] <= level[package(name)], f"{name} imports {module}"


def test_no_package_uses_the_private_names_of_another():
    def is_private(name):
        return re.match("_[a-zA-Z]", name) and name not in ("_asdict", "_replace", "_fields")

    defined = {package(name): {"_get_param_names"} for name in SOURCES}  # scikit-learn's
    for name, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[package(name)].add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                defined[package(name)].add(getattr(node, "attr", getattr(node, "id", None)))
    for name, tree in SOURCES.items():
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        used |= {imported for module, imported in imports(tree) if module in SOURCES}
        assert set(filter(is_private, used)) <= defined[package(name)], name
