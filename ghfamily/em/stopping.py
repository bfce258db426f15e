"""When to stop."""

from collections.abc import Sequence


def aitken_converged(objectives: Sequence[float], tolerance: float) -> bool:
    """Whether the last three values put their limit within `tolerance` of the middle one.

    The paper's rule passes any negative estimate, so it stops while EM is gathering speed. Here
    the rate must lie in [0, 1).
    """
    if len(objectives) < 3:
        return False
    before, gain = objectives[-2] - objectives[-3], objectives[-1] - objectives[-2]
    if gain == 0:
        return tolerance > 0
    return 0 < gain < before and gain / (1 - gain / before) < tolerance
