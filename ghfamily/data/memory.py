"""What this machine can hold, and do in reasonable time."""

import ctypes
import os
import sys

from ghfamily.messages import Argument, Message

_MATRICES_PER_COMPONENT = 100  # about what a search holds at its peak
_MOST_WORK = 5 * 10**11  # some ten minutes, and most fits take several times the least
_FEWEST_STEPS, _STARTS = 3, 16  # of a default fit
_REMEDY = (
    "use ",
    Argument("covariance_type", "factor"),
    ", which forms no such matrix, or fewer columns",
)


def memory_limit() -> float:
    """The machine's memory in bytes, or 16 GB where the system does not tell."""
    try:
        if sys.platform == "win32":
            return _memory_on_windows()
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 16e9


def _memory_on_windows() -> float:
    # MEMORYSTATUSEX is eight words: the first holds its size, and the second gets the total.
    status = (ctypes.c_uint64 * 8)(64)
    if not vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(status):
        raise OSError("GlobalMemoryStatusEx failed")
    return float(status[1])


def check_memory(n_components: int, p: int) -> None:
    """Refuse at once a model whose p × p matrices cannot be held."""
    needed = 8.0 * _MATRICES_PER_COMPONENT * n_components * p * p
    if needed > memory_limit():
        cause = (
            f"{n_components} full matrices of {p:,} columns need about {needed / 1e9:,.0f} GB of "
            f"memory, and the limit is this machine's {memory_limit() / 1e9:,.0f} GB"
        )
        raise ValueError(Message([cause], _REMEDY))


def check_work(n_components: int, p: int, iterations: int) -> None:
    """Refuse at once a model whose p × p matrices would take hours to factorize so often."""
    if (work := n_components * iterations * p**3) > _MOST_WORK:
        cause = (
            f"{n_components} full matrices of {p:,} columns would take too long: components × "
            f"iterations × columns³ is at least {work:.1e}, and the limit is {_MOST_WORK:.0e}"
        )
        raise ValueError(Message([cause], _REMEDY))


def most_coefficients(n_components: int, is_gating: bool) -> int:
    """How many coded covariates the experts or the gating can have, by the limit of `check_work`.

    Their systems are factorized for each component at every step, and the gates' all as one.
    """
    if is_gating:
        systems = _FEWEST_STEPS * (n_components + (n_components - 1) ** 3)
    else:
        systems = _FEWEST_STEPS * n_components * (_STARTS if n_components > 1 else 1)
    return int(round((_MOST_WORK / systems) ** (1 / 3), -1))
