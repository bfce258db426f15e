"""The compiled kernel, if it was built. Each caller keeps a NumPy path as the reference."""

import os
from contextlib import suppress

VARIABLE = "GHFAMILY_KERNEL"

# "numpy", then the instruction sets that this processor has, the fastest last.
AVAILABLE: "dict[str, compiled.Routines | None]" = {"numpy": None}
with suppress(ImportError):
    import ghfamily.kernel._compiled as compiled

    AVAILABLE |= {own.name: own for own in compiled.supported_routines()}

_name = os.environ.get(VARIABLE) or list(AVAILABLE)[-1]
if _name not in AVAILABLE:
    raise ImportError(
        f"{VARIABLE}={_name} is not available here; choose from {', '.join(AVAILABLE)}"
    )
routines = AVAILABLE[_name]  # None for the NumPy path
