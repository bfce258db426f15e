"""The whole state of a fitted estimator, as one immutable record."""

from typing import Any

import attrs

from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.em.result import FitResult
from ghfamily.fitting.specification import Specification


@attrs.frozen(eq=False)
class Fit:
    """A result, with the estimator's arguments at the time, as given and as checked."""

    result: FitResult
    arguments: dict[str, Any]
    specification: Specification

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        model, specification = self.result.parameters, self.specification
        G, p = model.locations.shape
        count = specification.n_parameters(G, p, model.scales.n_factors)
        return count + model.parts.n_parameters(specification.fixed)

    def arguments_to_save(self) -> dict[str, Any]:
        """The arguments, with a model as its distribution and any means in the columns' order."""
        arguments, result = dict(self.arguments), self.result
        if isinstance(self.specification.init, MixtureDistribution):
            arguments["init"] = self.specification.init
        if self.specification.fixed:
            arguments["fixed"] = self.specification.fixed.to_argument()
        if (guess := self.specification.guess).means is not None and hasattr(
            guess.means, "columns"
        ):
            arguments["means_init"] = guess.checked_means(
                len(result.parameters.laws), result.columns, result.n_columns
            )
        return arguments
