"""The compiled kernel, if it was built. Each caller keeps a NumPy path as the reference."""

import importlib
import os
from typing import Any

VARIABLE = "GHFAMILY_KERNEL"

try:
    compiled: Any = importlib.import_module("ghfamily.kernel._compiled")
except ImportError:
    compiled = None

# The instruction sets that this processor has, the fastest last.
AVAILABLE: dict[str, Any] = {"numpy": None}
AVAILABLE |= {own.name: own for own in compiled.supported_routines()} if compiled else {}

_name = os.environ.get(VARIABLE) or list(AVAILABLE)[-1]
if _name not in AVAILABLE:
    raise ImportError(
        f"{VARIABLE}={_name} is not available here; choose from {', '.join(AVAILABLE)}"
    )
routines = AVAILABLE[_name]  # None for the NumPy path
