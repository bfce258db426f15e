"""The compiled kernel, if it was built. Each caller keeps a NumPy path as the reference."""

import os
from pathlib import Path

VARIABLE = "GHFAMILY_KERNEL"

# "numpy", then the instruction sets that this processor has, the fastest last.
AVAILABLE: "dict[str, compiled.Routines | None]" = {"numpy": None}
ABSENCE = ""  # why there is no compiled kernel
try:
    import ghfamily.kernel._compiled as compiled
except ModuleNotFoundError:
    _note = Path(__file__).with_name("not_built.txt")  # from setup.py
    ABSENCE = "was not built" + (f": {_note.read_text('utf-8')}" if _note.is_file() else "")
except ImportError as error:
    ABSENCE = f"cannot be loaded: {error}"
else:
    AVAILABLE |= {own.name: own for own in compiled.supported_routines()}

_name = os.environ.get(VARIABLE) or list(AVAILABLE)[-1]
if _name not in AVAILABLE:
    raise ImportError(
        f"{VARIABLE}={_name} is not available here; choose from {', '.join(AVAILABLE)}"
    )
routines = AVAILABLE[_name]  # None for the NumPy path
