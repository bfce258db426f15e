"""A mixture that chooses its number of components, by variational Bayes."""

from typing import Any, Self

import attrs
import numpy as np
from scipy import special

from ghfamily.common import Array, Seed, make_generator
from ghfamily.covariance import STRUCTURES
from ghfamily.data.inputs import to_weights
from ghfamily.data.threads import computing
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.moments import component_means
from ghfamily.em.conjugate import Uncertainty
from ghfamily.em.result import with_all_columns
from ghfamily.em.variational import ROWS_FOR_CORRELATIONS, uncertainty_of
from ghfamily.estimators.base import adopt, fit_of, matrix_to_fit, specification_of
from ghfamily.estimators.unsupervised import UnsupervisedMixture
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.solving import solve
from ghfamily.fitting.specification import Specification, check_integer, check_number
from ghfamily.fitting.starts import Pruned
from ghfamily.messages import Note, warn
from ghfamily.mixing import MixingDistribution
from ghfamily.reports import Report
from ghfamily.search.order import standard_order
from ghfamily.storage.models import SavedModel


@attrs.frozen(eq=False)
class Marginals:
    """The posteriors of the weights, which are Beta, and of the means, which are Student's t."""

    concentrations: Array  # (G,), out of the total
    total: float
    degrees: Array  # (G,)
    mean_scales: Array  # (G, p)


class BayesianGHMixture(UnsupervisedMixture):
    """A mixture fitted by variational Bayes, which keeps as many components as the data support.

    Parameters
    ----------
    n_components : int, default: 10
        The maximum number of components. The fit begins with this many, and removes the needless.
    family : str or MixingDistribution, default: "vg"
    weight_concentration_prior : float, default: 1 / n_components
        The Dirichlet prior's parameter for each weight. Lower values favour fewer components.
    covariance_type : "full"
        No other structure has this conjugate prior.
    init : {"auto", "kmeans", "whitened-kmeans", "ward", "random"}, default: "auto"
    n_init : int or "auto", default: "auto"
        As in `GHMixture`, which supplies alternative starts once the number of components settles.
    max_iter : int, default: 1000
        The maximum number of iterations between two changes of the number of components.
    column_types, limits, noise, symmetric, screen, reg_covar
        As in `GHMixture`.
    tol, accelerate, n_jobs, random_state, verbose
        As in `GHMixture`.

    Attributes
    ----------
    n_components_ : int
        The number of components that were kept, G.
    lower_bound_ : float
        The variational lower bound on the log marginal likelihood. Unlike `GHMixture`'s, it is a
        total and not a mean over the rows.
    history_ : ndarray of shape (n_iter_,)
        The bound after each iteration, and after each change in the components.

    All the attributes of `GHMixture` are there too. They, and the predictions, are those of the
    mixture at the posterior means of π, μ, α and Σ⁻¹.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> X = make_blobs(600, centers=3, random_state=1)[0]
    >>> BayesianGHMixture(10, random_state=0).fit(X).n_components_
    3
    """

    _marginals: Marginals

    def __init__(
        self,
        n_components: int = 10,
        family: str | MixingDistribution = "vg",
        *,
        weight_concentration_prior: float | None = None,
        column_types: Any = None,
        limits: Any = None,
        covariance_type: str = "full",
        noise: bool = False,
        symmetric: bool = False,
        screen: bool = True,
        reg_covar: Any = 0.0,
        init: str = "auto",
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-6,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.weight_concentration_prior = weight_concentration_prior
        self.column_types = column_types
        self.limits = limits
        self.covariance_type = covariance_type
        self.noise = noise
        self.symmetric = symmetric
        self.screen = screen
        self.reg_covar = reg_covar
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.accelerate = accelerate
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, censored: Any = None
    ) -> Self:
        """Fit the mixture, and choose its number of components.

        Parameters
        ----------
        X, y, sample_weight, censored
            As in `GHMixture.fit`.
        """
        most, specification = (
            check_integer("n_components", self.n_components, 1),
            self._specification(),
        )
        concentration = 1 / most
        if self.weight_concentration_prior is not None:
            given = self.weight_concentration_prior
            concentration = check_number("weight_concentration_prior", given, 1e-10, 1e10)
        matrix, rng = (
            matrix_to_fit(self, X, sample_weight, censored),
            make_generator(self.random_state),
        )
        start = Pruned(concentration, most, (specification.init, specification.n_starts, rng))
        with computing():
            weights = to_weights(sample_weight, matrix)
            prepared = self._prepare(specification.sized(most), matrix, weights)
            at_first = specification.sized(min(most, len(prepared.summary.sample)))
            result, run = solve(at_first, prepared, start)
        order = standard_order(result.parameters)
        marginals = _marginals(run.state.parameters, uncertainty_of(run.state), prepared, order)
        adopt(self, result.reordered(order))
        self._marginals = marginals
        warn(prepared.notes + _too_wide(prepared) + fit_of(self).result.notes(specification.tol))
        return self

    def _specification(self) -> Specification:
        if not isinstance(self.init, str):
            raise ValueError("init must name a method: the number of components is not known yet")
        specification = specification_of(self)
        if specification.structure != STRUCTURES["VVV"]:
            raise ValueError(
                f"BayesianGHMixture needs covariance_type='full', got {self.covariance_type!r}; "
                "for other structures, use GHMixture(n_components='auto') or compare"
            )
        return specification

    @property
    def n_components_(self) -> int:
        """The number of components that are left."""
        return len(self._model.laws)

    @property
    def lower_bound_(self) -> float:
        """The lower bound on the log evidence of all rows."""
        return self._fitted.history[-1]

    def credible_intervals(self, level: float = 0.95) -> dict[str, Array]:
        """Central posterior intervals, given the number of components and each law's shape.

        Parameters
        ----------
        level : float

        Returns
        -------
        dict
            The lower and the upper limits of "weights", shape (2, G), and of "means", (2, G, p).
        """
        means, level = self.means_, check_number("level", level, 0.01, 0.9999)
        q, tails = self._marginals, np.array([[1 - level], [1 + level]]) / 2
        others = q.total - q.concentrations
        weights = np.where(others > 0, special.betaincinv(q.concentrations, others, tails), 1.0)
        steps = special.stdtrit(q.degrees, tails)[:, :, None] * q.mean_scales
        # Where a mean has no finite error, or does not exist, the interval is the whole line.
        return {"weights": weights, "means": np.where(np.isinf(steps), 0, means) + steps}

    def summary(self) -> Report:
        """The lower bound, the criteria and the components' parameters, as a table to print."""
        most = fit_of(self).arguments["n_components"]
        kept = (
            f"Variational Bayes kept {self.n_components_} of {most} component(s); "
            f"the log evidence is at least {self.lower_bound_:.2f}"
        )
        if self.n_components_ == most:
            kept += "\nIt kept all, so the data may support more."
        return Report.of(kept, super().summary())

    def _to_saved(self) -> SavedModel:
        saved, details = super()._to_saved(), attrs.asdict(self._marginals)
        scales = details["mean_scales"]
        details["mean_scales"] = np.where(np.isinf(scales), np.array(None), scales)
        return attrs.evolve(saved, details=details)

    @classmethod
    def _from_saved(cls, saved: SavedModel, **details: Any) -> Self:  # type: ignore[override]
        model, entry = super()._from_saved(saved, **details), saved.details or {}
        G, p = model.locations_.shape
        concentrations, degrees = (
            np.array(entry[key], float).reshape(G) for key in ("concentrations", "degrees")
        )
        scales = np.array(entry["mean_scales"], float).reshape(G, p)
        scales = np.where(np.isnan(scales), np.inf, scales)
        model._marginals = Marginals(concentrations, float(entry["total"]), degrees, scales)
        return model


def _too_wide(prepared: PreparedData) -> list[Note]:
    """The prior ties the matrices only loosely, so each component pays for p² parameters."""
    n, p = len(prepared.summary.sample), prepared.summary.centre.size
    message = (
        f"with {p} columns and only {n} distinct rows, variational Bayes tends to join groups; "
        "GHMixture(n_components='auto') suits so many columns"
    )
    return [Note(DataWarning, message)] * (p > 1 and n < ROWS_FOR_CORRELATIONS * p)


def _marginals(
    centres: Parameters, q: Uncertainty, prepared: PreparedData, order: Array
) -> Marginals:
    """The marginal posteriors of the components in this order, on all columns."""
    full = with_all_columns(centres, prepared.screen)
    mean, var = np.array([[law.mean(), law.var()] for law in centres.laws]).T
    V, degrees = q.covariances, q.degrees - centres.locations.shape[1] + 1
    with np.errstate(invalid="ignore"):
        leverage = V[:, 0, 0] + np.where(V[:, 1, 1], mean * (2 * V[:, 0, 1] + mean * V[:, 1, 1]), 0)
        # The factorization takes the mean of the rows' Y as known, which it is not.
        drift = np.where(full.skewness, (var / q.rows)[:, None] * full.skewness**2, 0)
    variances = (leverage * q.degrees / degrees)[:, None] * full.scales.diagonals + drift
    variances[~(np.isfinite(component_means(full)) & np.isfinite(variances))] = np.inf
    concentrations = q.concentrations(centres)
    total = concentrations.sum() / (1 - prepared.screened_share * centres.parts.noise.n_groups)
    return Marginals(concentrations[order], total, degrees[order], np.sqrt(variances[order]))
