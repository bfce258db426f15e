"""From the options to an estimator, fitted to the pooled rows."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ghfamily
from ghfamily.cli.options import Given
from ghfamily.cli.request import for_request, groups_asked
from ghfamily.messages import Piece, naming_rows, reworded, rewording_errors
from ghfamily.workflow.covariates import Covariates
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.pooling import Pool


def _shared_arguments(plan: Plan, given: Given) -> dict[str, Any]:
    """Return the arguments that every estimator and `compare` take."""
    return {
        "column_types": plan.column_types or None,
        "limits": plan.limits or None,
        "screen": not given["no_screen"],
        "reg_covar": given["reg_covar"] or 0.0,
        "random_state": given["seed"],
        "n_jobs": given["jobs"],
        "verbose": sys.stderr.isatty(),
    }


def counts_of(data: Pool, given: Given) -> Any:
    """Return the rows' weights as counts, or None."""
    return ghfamily.sampling_weights(data.weights) if given["sampling_weights"] else data.weights


@contextmanager
def in_the_users_terms(data: Pool, given: Given, listener: Listener) -> Iterator[None]:
    """Word a fit's errors and warnings for the options given and for the rows of the files."""
    name_rows = naming_rows(data.place)

    def word(piece: Piece) -> Piece:
        return name_rows(for_request(given, piece))

    with warnings.catch_warnings(), rewording_errors(word):
        warnings.showwarning = lambda message, *_, **__: listener.warn(reworded(message, word))
        yield


def fit_one(data: Pool, plan: Plan, given: Given, listener: Listener) -> Any:
    """Fit the one estimator that was asked for."""
    estimator = _estimator(data, plan, given)
    with in_the_users_terms(data, given, listener):
        if names := list(plan.covariates.is_text):
            return estimator.fit(
                data.inputs[names], data.X, counts_of(data, given), censored=data.censored
            )
        return estimator.fit(data.X, data.labels, counts_of(data, given), censored=data.censored)


def _estimator(data: Pool, plan: Plan, given: Given) -> Any:
    """Return the estimator that the options ask for, as yet unfitted."""
    arguments = {"family": given["families"][0], "covariance_type": given["structures"][0]}
    arguments |= {"noise": given["noise"], **_shared_arguments(plan, given)}
    if given["factors"]:
        arguments["n_factors"] = given["factors"][0]
    if data.labels is not None:
        extra = _count_new_groups(list(data.labels), given)
        return ghfamily.GHClassifier(extra_components=extra, unlabelled=None, **arguments)
    if given["merge"]:
        (n_clusters,) = given["groups"] or ["auto"]
        return ghfamily.GHClustering(n_clusters, given["components"] or "auto", **arguments)
    if given["bayesian"]:
        return ghfamily.BayesianGHMixture(groups_asked(given)[0], **arguments)
    (n_components,) = given["groups"] or ["auto"]
    if plan.covariates.is_text:
        return ghfamily.GHRegressor(n_components, **_roles_of(plan.covariates), **arguments)
    return ghfamily.GHMixture(n_components, **arguments)


def _roles_of(covariates: Covariates) -> dict[str, Any]:
    """Return the arguments that say which covariates move the locations, and which the weights."""
    return {"experts": list(covariates.experts), "gating": list(covariates.gating)}


def _count_new_groups(column: list[str | None], given: Given) -> int:
    """Return how many more groups -g asks for than the labels show. Refuse unfit labels."""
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


def fit_all(data: Pool, plan: Plan, given: Given, usual_criterion: str, listener: Listener) -> Any:
    """Fit every combination that was asked for, and return their comparison."""
    criterion, (n, p) = given["criterion"] or usual_criterion, data.X.shape
    if len(given["factors"] or ()) > 1 and n < p and criterion in ("aic", "bic", "icl"):
        listener.warn(
            f"with fewer rows than columns, {criterion.upper()} favours too many factors; "
            "use --criterion cv, or leave --factors out"
        )
    X = data.X
    regression: dict[str, Any] = {}
    if names := list(plan.covariates.is_text):
        X, regression = data.inputs[names], {"y": data.X, **_roles_of(plan.covariates)}
    with in_the_users_terms(data, given, listener):
        return ghfamily.compare(
            X,
            given["families"],
            groups_asked(given),
            given["structures"],
            criterion,
            n_factors=given["factors"] or "auto",
            noise=(False, True) if given["try_noise"] else given["noise"],
            sample_weight=counts_of(data, given),
            censored=data.censored,
            **regression,
            **_shared_arguments(plan, given),
        )
