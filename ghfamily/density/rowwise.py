"""What a model says about each row of a block, and drawing rows from it."""

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import Auxiliary, Block, Rows, make_blocks, permitted
from ghfamily.data.screening import Screen
from ghfamily.density.evaluate import Evaluator, normalize
from ghfamily.density.fused import fused_pass, suits_kernel
from ghfamily.density.parameters import Parameters


def memberships(
    evaluator: Evaluator, block: Block, allowed: Array | None = None
) -> tuple[Array, Array]:
    """Each row's log density (B,), and its components' probabilities (G, B).

    `allowed` (K, G) says which components a row of each class may belong to. Any noise has
    the probability that the components leave. Of a stack, the mixtures' results are joined
    along their first axes.
    """

    def by_numpy(rows: Block) -> tuple[Array, Array]:
        return restricted(evaluator, evaluator.log_joint(rows), rows, allowed)[:2]

    if not suits_kernel(evaluator, block):
        return by_numpy(block)
    fused = fused_pass(evaluator, block, allowed)
    log_densities, shares, left = fused.results["log_density"], fused.results["shares"], fused.left
    if left.any():
        of_all = np.tile(left, evaluator.parameters.n_mixtures)
        log_densities[of_all], shares[:, left] = by_numpy(block.keep(left))
    return log_densities, shares


def restricted(
    evaluator: Evaluator, log_joint: Array, block: Block, allowed: Array | None
) -> tuple[Array, Array, Array]:
    """Normalize log joint densities over the groups that each row's label allows.

    Returns the rows' log densities, the components' probabilities, and the noise's.
    """
    count, size = evaluator.parameters.n_mixtures, log_joint.shape[1]
    log_joint = log_joint.reshape(count, len(log_joint) // count, size)
    G, noise = log_joint.shape[1], evaluator.noise_log_joint(block, allowed)
    if block.labels is not None and allowed is not None:
        log_joint = np.where(permitted(allowed, block.labels).T, log_joint, -np.inf)
    if noise.size:
        log_joint = np.hstack([log_joint, np.broadcast_to(noise, (count, 1, size))])
    log_density, shares = normalize(log_joint.swapaxes(0, 1))
    own, noise = shares[:G].swapaxes(0, 1), shares[G:].sum(axis=0)
    return log_density.ravel(), own.reshape(count * G, size), noise.ravel()


def all_memberships(
    evaluator: Evaluator, block: Block, allowed: Array | None = None
) -> tuple[Array, Array]:
    """Each row's log density (B,), and its probabilities for the components and any noise."""
    log_density, shares = memberships(evaluator, block, allowed)
    noise = evaluator.noise_log_joint(block, allowed)
    return log_density, np.vstack([shares, np.exp(noise - log_density)]) if noise.size else shares


def log_density(evaluator: Evaluator, block: Block) -> Array:
    """The mixture's log density, shape (B,)."""
    return memberships(evaluator, block)[0]


def probabilities(evaluator: Evaluator, block: Block) -> Array:
    """Each component's posterior probability, shape (B, G)."""
    return memberships(evaluator, block)[1].T


def all_probabilities(evaluator: Evaluator, block: Block) -> Array:
    """Each component's posterior probability, and in a last column that of any noise."""
    return all_memberships(evaluator, block)[1].T


def conditional_means(evaluator: Evaluator, block: Block) -> Array:
    """The rows, shape (B, p), with each missing or censored cell replaced by its mean."""
    if block.patterns is None:
        return block.values.T
    evaluation, model = evaluator(block), evaluator.parameters
    _, shares, noise = restricted(evaluator, evaluation.log_joint, block, None)
    locations = model.locations[:, :, None] + model.parts.location.shifts(block.auxiliary)
    means = (locations * shares[:, None]).sum(axis=0)
    means += evaluation.residuals.expected(shares, evaluation.lookup.mean())
    means += model.parts.noise.means(block).sum(axis=0) * noise
    means = np.where(np.isnan(block.values), means, block.values).T
    if block.censored is not None:  # far in a tail, rounding could cross a limit
        columns, sides, limits = block.censored
        own = np.take_along_axis(means, columns, axis=1)
        np.put_along_axis(means, columns, np.where(sides * (own - limits) < 0, limits, own), axis=1)
    return means


def imputed(evaluator: Evaluator, screen: Screen, block: Block) -> Array:
    """The rows with their missing cells filled in, from the cells that the screen lets through."""
    if not screen or block.patterns is None:
        return conditional_means(evaluator, block)
    rows = block.values.T
    means = np.empty(rows.shape)
    for part in make_blocks(screen(block.rows()), len(rows)):
        means[part.index] = conditional_means(evaluator, part)
    return np.where(np.isnan(rows), means, rows)


def factor_scores(evaluator: Evaluator, block: Block) -> Array:
    """The mean of each row's factors given the row and its likeliest component, shape (B, q)."""
    evaluation, model = evaluator(block), evaluator.parameters
    assert isinstance(model.scales, LowRank)
    own = evaluation.log_joint.argmax(axis=0) == np.arange(len(model.laws))[:, None]
    mean_y = evaluation.lookup.mean()
    residuals = evaluation.residuals.expected(own, mean_y) - model.skewness.T @ (own * mean_y)
    return np.einsum("gb,gqb->bq", own, model.scales.scoring.mT @ residuals)


def draw_rows(model: Parameters, size: int, auxiliary: Auxiliary, rng: np.random.Generator) -> Rows:
    """Rows in random order, labelled by their components or `NOISE`, at the given covariates."""
    labels = model.parts.weights.draw_labels(model.weights, size, auxiliary, rng)
    values = rng.standard_normal((size, model.locations.shape[1]))
    for g, law in enumerate(model.laws):
        (members,) = np.nonzero(labels == g)
        y = np.asarray(law.rvs(members.size, rng))[:, None]
        normal = np.sqrt(y) * model.scales.colour(g, values[members])
        values[members] = model.locations[g] + y * model.skewness[g] + normal
    rows = Rows(values, labels=labels, auxiliary=auxiliary)
    for part in model.parts:
        rows = part.draw(rows, rng)
    return rows


def draw(model: Parameters, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The values (size, p) and the labels (size,) of `draw_rows`, where there are no covariates."""
    rows = draw_rows(model, size, {}, rng)
    assert rows.labels is not None
    return rows.values, rows.labels
