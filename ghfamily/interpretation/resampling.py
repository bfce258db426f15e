"""Whether other rows would give the same groups, as in Hennig's (2007) clusterwise stability."""

import math
import warnings
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from ghfamily.common import Array, Seed, import_extra, is_interactive
from ghfamily.estimators.classifier import GHClassifier
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.fitting.replicates import replicate
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.reports import Printed, Table

# The distinct rows of a bootstrap sample. Its copies would count as evidence for more groups.
_KEPT = 1 - math.exp(-1)
UNSTABLE = 0.6  # a mean Jaccard index, below which a group should not be interpreted
_VERDICTS = {0.85: "stable", 0.75: "fairly stable", UNSTABLE: "doubtful", 0.0: "not stable"}
LEAST_AGREEMENT = 0.8


@attrs.frozen(eq=False, repr=False)
class StabilityResult(Printed):
    """The result of `stability`. Print it for a table.

    Attributes
    ----------
    jaccard : ndarray of shape (G,)
        Each group's mean Jaccard index with the most similar group of a refit: the rows in both,
        over the rows in either. Above 0.85 a group is stable, and below 0.6 it is not.
    agreement : ndarray of shape (n,)
        The share of the refits in which each row stays with its group.
    groups, sizes : ndarray of shape (G,)
        The labels that the model predicts, without any noise, and the rows that get each.
    replicates : ndarray of shape (n_bootstrap - n_failed, G)
        The Jaccard indices of each refit.
    n_failed : int
    failures : dict
        The reasons for which refits failed, each with their number.
    """

    jaccard: Array
    agreement: Array
    groups: Array
    sizes: Array
    replicates: Array
    n_failed: int
    failures: dict[str, int]

    def to_frame(self) -> Any:
        """A pandas DataFrame with each ``group``, its ``rows``, ``jaccard`` and ``verdict``."""
        columns = {"group": self.groups, "rows": self.sizes, "jaccard": self.jaccard}
        return import_extra("pandas", "cli").DataFrame(columns | {"verdict": self._verdicts()})

    def _verdicts(self) -> list[str]:
        return [next(w for least, w in _VERDICTS.items() if own >= least) for own in self.jaccard]

    def _parts(self) -> tuple[str, Table, str]:
        caption = (
            f"Each group's mean Jaccard index over {len(self.replicates)} refits. It is 1 if the "
            "same rows were found together every time."
        )
        each = zip(self.groups.tolist(), self.sizes, self.jaccard, self._verdicts(), strict=True)
        rows = [
            [str(g), f"{size:.10g}", f"{index:.2f}", verdict] for g, size, index, verdict in each
        ]
        share = np.mean(self.agreement >= LEAST_AGREEMENT)
        remark = (
            f"{share:.1%} of the rows stay with their group in at least {LEAST_AGREEMENT:.0%} of "
            "the refits."
        )
        return caption, Table(["group", "rows", "Jaccard", ""], rows, left=(0, 3)), remark


def stability(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    censored: Any = None,
    sample_weight: Any = None,
    n_bootstrap: int = 50,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int | None = None,
) -> StabilityResult:
    """Would these groups be found again?

    The estimator is fitted afresh to random subsets of 63% of the rows, which are the distinct rows
    of a bootstrap sample. Each refit searches on its own, and under "auto" chooses its own number
    of groups. It then assigns all rows.

    Parameters
    ----------
    model : fitted estimator
    X : array_like or frame of shape (n, p)
    y : array_like, for a regressor or a classifier
        As in the fit.
    censored, sample_weight : array_like, optional
        As in the fit.
    n_bootstrap : int, default: 50
    n_jobs : int, optional
        The number of processes. It does not change the result.
    random_state : int, Generator or RandomState, default: 0
    verbose : int, optional
        If not 0, show a progress bar. By default it is shown in a terminal or a notebook.

    Returns
    -------
    StabilityResult
    """
    if isinstance(model, GHClassifier) and y is None:
        raise ValueError("a GHClassifier is fitted again to its labels; pass them as y")
    responses = None if isinstance(model, GHClassifier) else y
    grouped = GroupedRows.of(model, X, responses, censored, sample_weight)
    labels, G = grouped.probabilities.argmax(axis=1), grouped.n_clusters
    function = partial(_compared, searching(model), (X, y, censored), grouped.weights, labels, G)
    verbose = is_interactive() if verbose is None else verbose
    results, failures = replicate(function, n_bootstrap, n_jobs, random_state, verbose)
    indices, stays = zip(*results, strict=True)
    n_stays = sum(np.unpackbits(own, count=labels.size).astype(int) for own in stays)
    return StabilityResult(
        jaccard=np.mean(indices, axis=0),
        agreement=np.divide(n_stays, len(results)),
        groups=grouped.grouping.labels[:G].copy(),
        sizes=np.bincount(labels, grouped.weights, G)[:G],
        replicates=np.array(indices),
        n_failed=sum(failures.values()),
        failures=failures,
    )


def searching(model: Any) -> Any:
    """An unfitted copy that searches for its own start, unless it holds values of a given one."""
    copy = clone(model)
    arguments, usual = copy.get_params(deep=False), type(model)().get_params(deep=False)
    forgotten = ["warm_start", "verbose", "n_jobs", "means_init", "weights_init", "precisions_init"]
    if not (isinstance(arguments["init"], str) or np.size(arguments.get("fixed") or ())):
        forgotten += ["init", "n_init"]
    return copy.set_params(**{name: usual[name] for name in forgotten if name in arguments})


def _compared(
    unfitted: Any,
    data: tuple[Any, Any, Any],
    weights: Array,
    labels: Array,
    G: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """One refit's Jaccard indices (G,), and as packed bits whether each row stays."""
    (X, y, censored), are_counts = data, not (weights % 1).any()
    kept = (
        rng.binomial(weights.astype(int), _KEPT)
        if are_counts
        else weights * (rng.random(weights.size) < _KEPT)
    )
    model = clone(unfitted).set_params(random_state=int(rng.integers(2**31)))
    with warnings.catch_warnings(action="ignore"):  # they are those of the first fit again
        model.fit(X, y, sample_weight=kept, censored=censored)
        given = (X, y) if isinstance(model, GHRegressor) else (X,)
        shares = np.asarray(model.predict_proba(*given, censored=censored))
    new, K = shares.argmax(axis=1), shares.shape[1]
    both = np.bincount(labels * K + new, weights, (G + 1) * K).reshape(-1, K)
    indices = both / (both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both + 1e-300)
    # Groups are matched one to one, or two that merge would both keep their rows.
    matches = np.full(len(indices), -1)
    old, matched = linear_sum_assignment(indices, maximize=True)
    matches[old] = matched
    return indices[:G].max(axis=1), np.packbits(matches[labels] == new)
