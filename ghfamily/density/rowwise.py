"""What a model says about each row of a block, and drawing rows from it."""

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import Block, Rows, make_blocks, permitted
from ghfamily.data.screening import Screen
from ghfamily.density.evaluate import Evaluator, normalize
from ghfamily.density.fused import fused_pass, suits_kernel
from ghfamily.density.parameters import Parameters

NOISE = -1  # the label of a row of the background


def memberships(
    evaluator: Evaluator, block: Block, allowed: Array | None = None
) -> tuple[Array, Array]:
    """Each row's log density (B,), and its components' probabilities (G, B).

    `allowed` (K, G) says which components a row of each class may belong to. With a background,
    it has the probability that the components leave. Of a stack, the mixtures' results are joined
    along their first axes.
    """

    def by_numpy(rows: Block) -> tuple[Array, Array]:
        return restricted(evaluator, evaluator.log_joint(rows), rows, allowed)[:2]

    if not suits_kernel(evaluator, block):
        return by_numpy(block)
    (log_densities, shares), left, *_ = fused_pass(evaluator, block, allowed)
    if left.any():
        of_all = np.tile(left, evaluator.parameters.n_mixtures)
        log_densities[of_all], shares[:, left] = by_numpy(block.keep(left))
    return log_densities, shares


def restricted(
    evaluator: Evaluator, log_joint: Array, block: Block, allowed: Array | None
) -> tuple[Array, Array, Array]:
    """As `memberships`, from the log joint densities, and the background's probabilities too."""
    count, size = evaluator.parameters.n_mixtures, log_joint.shape[1]
    log_joint = log_joint.reshape(count, len(log_joint) // count, size)
    G, background = log_joint.shape[1], evaluator.background(block)
    if block.labels is not None and allowed is not None:
        log_joint = np.where(permitted(allowed, block.labels).T, log_joint, -np.inf)
    if background is not None:
        log_joint = np.hstack([log_joint, np.broadcast_to(background, (count, 1, size))])
    log_density, shares = normalize(log_joint.swapaxes(0, 1))
    own, noise = shares[:G].swapaxes(0, 1), shares[G:].sum(axis=0)
    return log_density.ravel(), own.reshape(count * G, size), noise.ravel()


def with_background(evaluator: Evaluator, block: Block, log_density: Array, shares: Array) -> Array:
    """The result of `memberships` as probabilities that sum to 1: any background's come last."""
    background = evaluator.background(block)
    return shares if background is None else np.vstack([shares, np.exp(background - log_density)])


def log_density(evaluator: Evaluator, block: Block) -> Array:
    """The mixture's log density, shape (B,)."""
    return memberships(evaluator, block)[0]


def probabilities(evaluator: Evaluator, block: Block) -> Array:
    """Each component's posterior probability, shape (B, G)."""
    return memberships(evaluator, block)[1].T


def all_probabilities(evaluator: Evaluator, block: Block) -> Array:
    """As `probabilities`, with one more column if there is a background."""
    return with_background(evaluator, block, *memberships(evaluator, block)).T


def likeliest(evaluator: Evaluator, block: Block) -> Array:
    """Each row's likeliest component, or `NOISE`, shape (B,)."""
    return labels_from(all_probabilities(evaluator, block), len(evaluator.parameters.laws))


def labels_from(probabilities: Array, n_components: int) -> Array:
    """The likeliest column of each row, or `NOISE` for the one after the components'."""
    found = probabilities.argmax(axis=1)
    return np.where(found < n_components, found, NOISE)


def conditional_means(evaluator: Evaluator, block: Block) -> Array:
    """The rows, shape (B, p), with each missing cell replaced by its mean given the others."""
    if block.patterns is None:
        return block.values.T
    found, model = evaluator(block), evaluator.parameters
    _, shares, noise = restricted(evaluator, found.log_joint, block, None)
    means = model.locations.T @ shares + found.residuals.expected(shares, found.lookup.mean())
    if model.background is not None:
        means += np.outer(model.background.box.mean(axis=0), noise)
    return np.where(np.isnan(block.values), means, block.values).T


def imputed(evaluator: Evaluator, screen: Screen, block: Block) -> Array:
    """As `conditional_means`, given only the cells that the screen lets through."""
    if not screen or block.patterns is None:
        return conditional_means(evaluator, block)
    rows = block.values.T
    means = np.empty(rows.shape)
    for part in make_blocks(screen(Rows(rows)), len(rows)):
        means[part.index] = conditional_means(evaluator, part)
    return np.where(np.isnan(rows), means, rows)


def factor_scores(evaluator: Evaluator, block: Block) -> Array:
    """The mean of each row's factors given the row and its likeliest component, shape (B, q)."""
    found, model = evaluator(block), evaluator.parameters
    assert isinstance(model.scales, LowRank)
    own = found.log_joint.argmax(axis=0) == np.arange(len(model.laws))[:, None]
    mean_y = found.lookup.mean()
    residuals = found.residuals.expected(own, mean_y) - model.skewness.T @ (own * mean_y)
    return np.einsum("gb,gqb->bq", own, model.scales.scoring.mT @ residuals)


def draw(model: Parameters, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows (size, p) in random order, and the component (size,) of each, or `NOISE`."""
    labels = rng.choice(len(model.laws), size, p=model.weights)
    rows = rng.standard_normal((size, model.locations.shape[1]))
    for g, law in enumerate(model.laws):
        (members,) = np.nonzero(labels == g)
        y = np.asarray(law.rvs(members.size, rng))[:, None]
        normal = np.sqrt(y) * model.scales.colour(g, rows[members])
        rows[members] = model.locations[g] + y * model.skewness[g] + normal
    if model.background is not None:
        (noise,) = np.nonzero(rng.random(size) < model.background.weight)
        rows[noise], labels[noise] = model.background.draw(noise.size, rng), NOISE
    return rows, labels
