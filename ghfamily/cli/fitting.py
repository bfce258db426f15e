"""From the options to an estimator, fitted to the pooled rows."""

import re
import sys
from typing import Any

import ghfamily
from ghfamily.cli.options import DEFAULT_GROUPS, Given
from ghfamily.cli.pooling import Pool


def is_one_model(given: Given) -> bool:
    """Whether `fit` has nothing to choose among."""
    alone = len(given["families"]) == len(given["structures"]) == len(given["groups"] or [0]) == 1
    if given["label"] and not alone:
        raise ValueError("with --label, give one family, one structure and one number of groups")
    is_one = bool(given["label"] or (alone and given["groups"]))
    if is_one and given["criterion"]:
        raise ValueError("--criterion has no use, because there is only one model to fit")
    return is_one


def _shared_arguments(given: Given) -> dict[str, Any]:
    """What every estimator and `compare` take."""
    return {
        "reg_covar": given["reg_covar"] or 0.0,
        "random_state": given["seed"],
        "n_jobs": given["jobs"],
        "verbose": sys.stderr.isatty(),
    }


def fit_one(data: Pool, given: Given) -> Any:
    """A mixture, or with labels a classifier."""
    arguments = {"family": given["families"][0], "covariance_type": given["structures"][0]}
    arguments |= _shared_arguments(given)
    if data.labels is None:
        return ghfamily.GHMixture(given["groups"][0], **arguments).fit(data.X, None, data.weights)
    extra = _count_new_groups(list(data.labels), given)
    classifier = ghfamily.GHClassifier(extra_components=extra, unlabelled=None, **arguments)
    return classifier.fit(data.X, data.labels, data.weights)


def _count_new_groups(column: list[str | None], given: Given) -> int:
    labels = [label for label in column if label is not None]
    if not (known := len(set(labels))):
        raise ValueError(f"the label column {given['label']!r} is blank in every row")
    if known > 10 and (
        2 * known > len(labels) or any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", x) for x in set(labels))
    ):
        raise ValueError(
            f"the label column {given['label']!r} has {known} different values, so it looks like "
            "a measurement or an identifier rather than groups"
        )
    extra = given["groups"][0] - known if given["groups"] else 0
    if extra < 0 or (extra and len(labels) == len(column)):
        raise ValueError(
            f"the labels show {known} groups; -g can only be larger, and only if some rows are "
            "unlabelled. To cluster without the labels, --exclude their column"
        )
    return extra


def fit_all(data: Pool, given: Given) -> Any:
    """The comparison of every family, number of groups and structure."""
    grid = (given["families"], given["groups"] or DEFAULT_GROUPS, given["structures"])
    arguments = {"sample_weight": data.weights, **_shared_arguments(given)}
    return ghfamily.compare(data.X, *grid, given["criterion"] or "bic", **arguments)
