"""How a column's model is written in a file."""

from typing import Any

from ghfamily.columns.base import ColumnModel
from ghfamily.common import concrete_subclasses


def encode_column_model(model: ColumnModel) -> dict[str, Any]:
    """The class's name and its constructor's arguments."""
    return {"class": _class_name(type(model)), "fields": model._fields()}


def decode_column_model(entry: dict[str, Any]) -> ColumnModel:
    """Invert `encode_column_model`. The class must be defined already; nothing is imported."""
    name, known = entry["class"], list(concrete_subclasses(ColumnModel))
    classes = [cls for cls in known if _class_name(cls) == name]
    # A user's class may have moved since, say from a script into a package.
    plugins = (cls for cls in known if "." in _class_name(cls))
    classes = classes or [cls for cls in plugins if cls.__name__ == name.rpartition(".")[2]]
    if not classes:
        raise ValueError(
            f"the column model {name!r} is not available; import or define its class before loading"
        )
    fields = {k: tuple(v) if isinstance(v, list) else v for k, v in entry["fields"].items()}
    return classes[-1](**fields)


def _class_name(cls: type) -> str:
    """Built-in models go by their bare names, so that their files may move."""
    is_built_in = cls.__module__.startswith("ghfamily.columns.")
    return cls.__name__ if is_built_in else f"{cls.__module__}.{cls.__name__}"
