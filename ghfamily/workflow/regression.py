"""A regressor that takes its rows as a mixture does, in one frame."""

from typing import Any

from ghfamily.common import Array
from ghfamily.density.grouping import Grouping
from ghfamily.estimators.regressor import GHRegressor, regression_of
from ghfamily.messages import FrontEnd, Message
from ghfamily.workflow.covariates import Covariates


class Regression:
    """This wraps a regressor, so that its methods take one frame of responses and covariates.

    What concerns no rows is the regressor's. `at_mean` is its mixture at the mean covariates.
    """

    def __init__(self, regressor: GHRegressor) -> None:
        self.regressor = regressor
        self.at_mean = regression_of(regressor).mixture
        if not all(hasattr(model, "feature_names_in_") for model in (regressor, self.at_mean)):
            cause = FrontEnd(), " needs a regressor whose X and y had column names"
            raise ValueError(Message(cause))
        self.feature_names_in_ = self.at_mean.feature_names_in_
        self.components_ = self.at_mean.components_

    def __getattr__(self, name: str) -> Any:
        return getattr(self.regressor, name)

    @property
    def covariates(self) -> Covariates:
        """The covariates that the model uses."""
        names = self.regressor.feature_names_in_
        design = regression_of(self.regressor).design
        return Covariates({names[j]: own is not None for j, own in design.levels.items()})

    def split(self, rows: Any) -> tuple[Any, Any]:
        """Return X and y. A column of X that the model does not use may be absent."""
        X = rows.reindex(columns=self.regressor.feature_names_in_)
        return X, rows[list(self.feature_names_in_)]

    def predict_proba(self, rows: Any, censored: Any = None) -> Array:
        """Return the probabilities given the responses, shape (n, G), and a column for noise."""
        return self.regressor.predict_proba(*self.split(rows), censored=censored)

    def predict(self, rows: Any, censored: Any = None) -> Array:
        """Return the likeliest component, or `NOISE`, shape (n,)."""
        grouping = Grouping.of_components(regression_of(self.regressor).result.parameters)
        return grouping.labels[self.predict_proba(rows, censored).argmax(axis=1)]

    def outlier_scores(self, rows: Any, censored: Any = None) -> Array:
        """Return each row's outlier score, shape (n,)."""
        return self.regressor.outlier_scores(*self.split(rows), censored=censored)

    def coefficients(self) -> dict[str, Any]:
        """Return the coefficients and their names, for programs."""
        names = ("coef_names", "coef", "intercept", "gating_names", "gating_coef")
        return {name: getattr(self.regressor, name + "_") for name in (*names, "gating_intercept")}


def at_mean_covariates(model: Any) -> Any:
    """Return a regression's mixture, and any other model itself."""
    return model.at_mean if isinstance(model, Regression) else model
