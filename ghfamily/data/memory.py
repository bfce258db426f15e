"""What this machine can hold."""

import os

_MATRICES_PER_COMPONENT = 100  # about what a search holds at its peak


def memory_limit() -> float:
    """The machine's memory in bytes, or 16 GB where the system does not tell."""
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 16e9


def check_memory(n_components: int, p: int) -> None:
    """Refuse at once a model whose p × p matrices cannot be held."""
    needed = 8.0 * _MATRICES_PER_COMPONENT * n_components * p * p
    if needed > memory_limit():
        raise ValueError(
            f"{n_components} component(s) in {p:,} columns need about {needed / 1e9:,.0f} GB of "
            f"memory, and the limit is this machine's {memory_limit() / 1e9:,.0f} GB; "
            "use fewer columns"
        )
