"""A table with every type of column, drawn from a known mixture without the library."""

import attrs
import numpy as np
import pandas as pd
from scipy import special, stats

from ghfamily.columns import ColumnModel, positive, real

SITES = np.array(["east", "north", "south"])
SITE_SHARES = np.array([[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]])
MALE_SHARES, ZERO_SHARES = np.array([0.2, 0.7]), np.array([0.6, 0.2])
VISIT_MEANS, VISIT_DISPERSIONS = np.array([2.0, 9.0]), np.array([1.5, 3.0])
TYPES = {"income": "log", "visits": "count", "spend": "zero-inflated"}
DISCRETE = ["site", "visits", "sex"]


def patients(n=400, seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=n)
    size = VISIT_MEANS / (VISIT_DISPERSIONS - 1)
    frame = pd.DataFrame(
        {
            "site": SITES[(rng.random((n, 1)) > SITE_SHARES.cumsum(axis=1)[z]).sum(axis=1)],
            "age": rng.normal(40 + 20 * z, 8),
            "visits": rng.negative_binomial(size[z], 1 / VISIT_DISPERSIONS[z]),
            "income": rng.lognormal(3 + z, 0.5),
            "sex": np.where(rng.random(n) < MALE_SHARES[z], "male", "female"),
            "spend": rng.normal(10 + 3 * z, 2) * (rng.random(n) > ZERO_SHARES[z]),
        }
    )
    return frame.mask(rng.random(frame.shape) < missing), z


def gaussian_joint(model, frame):
    """Each component's weight times its density, shape (G, n), by SciPy and row by row."""
    joint = np.tile(model.weights_[:, None], len(frame))
    for g, i in np.ndindex(joint.shape):
        row, own = frame.iloc[i], {name: each[g] for name, each in model.column_models_.items()}
        x = np.array([row["age"], np.log(row["income"]), row["spend"] or np.nan])
        if (seen := ~np.isnan(x)).any():
            covariance = model.covariances_[g][np.ix_(seen, seen)]
            joint[g, i] *= stats.multivariate_normal.pdf(x[seen], model.means_[g, seen], covariance)
        row = row.dropna()
        joint[g, i] /= row.get("income", 1)
        for name in {"site", "sex"} & set(row.index):
            joint[g, i] *= own[name].probabilities[own[name].levels.index(row[name])]
        if "visits" in row:
            mean, dispersion = own["visits"].mean, own["visits"].dispersion
            joint[g, i] *= stats.nbinom.pmf(row["visits"], mean / (dispersion - 1), 1 / dispersion)
        if "spend" in row:
            share = own["spend"].zero_share
            joint[g, i] *= 1 - share if row["spend"] else share
    return joint


@attrs.frozen
class Direction(ColumnModel):
    """The von Mises distribution."""

    centre: float = real(0.0)
    concentration: float = positive(1.0, limits=(1e-3, 500))

    def logpdf(self, x):
        return self.concentration * (np.cos(x - self.centre) - 1) - np.log(
            2 * np.pi * special.i0e(self.concentration)
        )

    def rvs(self, size, rng):
        return rng.vonmises(self.centre, self.concentration, size)
