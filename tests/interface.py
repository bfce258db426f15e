"""Describe the public interface as plain data. Run it to print the description as JSON."""

import importlib
import inspect
import json

import attrs
import click

MODULES = ("mixing", "special", "conversions", "exceptions", "selection", "inference", "plot")
MODULES += ("testing", "io", "workflow", "columns")


def arguments(function):
    """Each argument's name, kind and default. A computed default shows only that there is one."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return "computed" if value is attrs.NOTHING else repr(value)

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in parameters if p.name != "self"]


def describe_class(cls, path):
    entries = {path: None if issubclass(cls, Exception) else arguments(cls)}
    for base in cls.__mro__[1:]:
        internal = base.__module__.startswith("ghfamily.") and "mixing" not in base.__module__
        if not internal and not base.__name__.startswith("_"):
            entries[f"{path} is a {base.__name__}"] = None
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("ghfamily."):
            for name in vars(base):
                if not name.startswith("_"):
                    member = getattr(cls, name)
                    entries[f"{path}.{name}"] = arguments(member) if callable(member) else None
    return entries


def describe_library():
    entries = {}
    for name in ("ghfamily", *(f"ghfamily.{module}" for module in MODULES)):
        module = importlib.import_module(name)
        for public in module.__all__:
            value, path = getattr(module, public), f"{name}.{public}"
            if inspect.isclass(value):
                entries |= describe_class(value, path)
            else:
                entries[path] = arguments(value) if callable(value) else None
    return entries


def describe_commands():
    from ghfamily.cli.commands import command

    entries = {}
    for name, one in {"": command, **command.commands}.items():
        positional = [p.name for p in one.params if isinstance(p, click.Argument)]
        entries[f"ghfamily {name}"] = list(enumerate(positional))
        for option in (p for p in one.params if isinstance(p, click.Option)):
            default = option.default if isinstance(option.default, int | list | tuple) else None
            facts = [f"default {default}"] * bool(default) + ["flag" if option.is_flag else "value"]
            facts += ["repeatable"] * option.multiple + list(getattr(option.type, "choices", ()))
            for spelling in (*option.opts, *option.secondary_opts):
                entries[f"ghfamily {name} {spelling}"] = facts
    return json.loads(json.dumps(entries))


def describe_fitted():
    import pandas as pd

    from ghfamily import GHClassifier, GHMixture

    X, y = pd.DataFrame({"x": [0.1, 1.2, 2.0, 7.3, 8.1, 9.7]}), [0, 0, 0, 1, 1, 1]
    models = GHMixture(1, "gaussian").fit(X), GHClassifier("gaussian").fit(X, y)
    return {type(m).__name__: sorted(n for n in vars(m) if n[0] != "_") for m in models}


def describe():
    from ghfamily import available_families

    return {
        "library": describe_library(),
        "commands": describe_commands(),
        "fitted": describe_fitted(),
        "families": {"names": list(available_families())},
    }


if __name__ == "__main__":
    parts = (
        f'"{title}": {{\n' + ",\n".join(f" {json.dumps({k: v})[1:-1]}" for k, v in part.items())
        for title, part in describe().items()
    )
    print("{" + "\n},\n".join(parts) + "\n}}")
