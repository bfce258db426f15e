"""The whole state of a fitted estimator, as one immutable record."""

from typing import Any

import attrs

from ghfamily.em.outcome import Outcome
from ghfamily.estimators.options import Options


@attrs.frozen(eq=False)
class Fit:
    """A result, with the estimator's arguments at the time, as given and as checked."""

    outcome: Outcome
    arguments: dict[str, Any]
    options: Options
