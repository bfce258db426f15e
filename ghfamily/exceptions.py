"""The errors and warnings that ghfamily raises beside Python's and scikit-learn's."""

__all__ = ["DataWarning", "DegenerateFitWarning", "FitError", "ModelFileError"]


class FitError(ValueError):
    """No usable model could be fitted. The message says why."""


class ModelFileError(ValueError):
    """A saved model or a checkpoint cannot be read."""


class DataWarning(UserWarning):
    """The data have a feature that affects the fit: ties, a constant column, an outlying value."""


class DegenerateFitWarning(UserWarning):
    """The fit ended on a singularity, so its likelihood and criteria mean little."""
