"""The whole state of a fitted estimator, as one immutable record."""

from typing import Any

import attrs

from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.em.outcome import Outcome
from ghfamily.fitting.options import Options


@attrs.frozen(eq=False)
class Fit:
    """A result, with the estimator's arguments at the time, as given and as checked."""

    outcome: Outcome
    arguments: dict[str, Any]
    options: Options

    def arguments_to_save(self) -> dict[str, Any]:
        """With a model as its distribution, and means in the order of the columns."""
        found, model = dict(self.arguments), self.outcome.distribution
        if isinstance(self.options.init, MixtureDistribution):
            found["init"] = self.options.init
        if self.options.fixed:
            found["fixed"] = sorted(self.options.fixed)
        if (guess := self.options.guess).means is not None and hasattr(guess.means, "columns"):
            found["means_init"] = guess.checked_means(
                len(model.components), model.columns, model.dimension
            )
        return found
