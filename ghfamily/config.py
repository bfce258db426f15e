"""What is installed, for a bug report or a benchmark."""

import platform
from importlib.metadata import version

from ghfamily import kernel
from ghfamily._version import __version__


def show_config() -> None:
    """Print the versions, and which kernel computes the densities.

    If there is no compiled kernel, it says why.

    The environment variable ``GHFAMILY_KERNEL``, read at import, chooses another of the available
    kernels. "numpy" is always one of them.
    """
    running = f"compiled, {kernel.routines.name}" if kernel.routines else "numpy"
    lines = {
        "ghfamily": __version__,
        "kernel": running + f" (the compiled kernel {kernel.ABSENCE})" * bool(kernel.ABSENCE),
        "available": ", ".join(kernel.AVAILABLE),
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        **{name: version(name) for name in ("numpy", "scipy", "scikit-learn")},
    }
    print("\n".join(f"{name}: {value}" for name, value in lines.items()))
