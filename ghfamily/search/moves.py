"""Moves from one optimum to a neighbouring one: remove a component, and split another."""

from collections.abc import Sequence

import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import UNLABELLED
from ghfamily.em.driver import Run
from ghfamily.search import settings
from ghfamily.search.pilots import best_pilots
from ghfamily.search.racing import objective, race
from ghfamily.search.sample import SearchSample


def split_and_merge(
    sample: SearchSample,
    best: Run,
    known: Sequence[Array],
    is_settled: bool,
    n_starts: int,
    max_iter: int,
) -> tuple[Run, list[Run]]:
    """The best run once no move gains any more, and the runs that were tried.

    Moves that lead back to one of the `known` partitions are not followed. If the starts have
    settled on the run, neither are those whose pilot stays behind its own.
    """
    problem, known, tried = best.problem, list(known), list[Run]()
    stage = settings.MOVE_STAGE.scaled(n_starts)
    for _ in range(max(n_starts // settings.STARTS_PER_ROUND, 1)):
        best.advance(min(settings.SHORT_RUN // 2, max_iter))
        own = _clusters(sample, best)
        known.append(own)
        moves = _moves(sample, best, n_starts // settings.STARTS_PER_MOVE)
        doubted = not (is_settled and best.is_sound)
        stages = [stage if doubted else stage._replace(largest_gap=0)]
        pilots = best_pilots(sample, problem, [own, *moves], stages, known)
        known += [pilot.labels for pilot in pilots]
        rivals = sample.fresh_runs(problem, [pilot.parameters for pilot in pilots])
        refits = sample.fresh_runs(problem, sample.starts(problem, [_trimmed(sample, best)]))
        rivals += [run for run in refits if (_clusters(sample, run) != own).any()]
        if not rivals:
            break
        tried += rivals
        before, (best,) = best, race([best, *rivals], settings.MOVE_ROUNDS, max_iter)
        if objective(best) < objective(before) + problem.summary.unit:
            break
        is_settled = False
    return best, tried


def _clusters(sample: SearchSample, run: Run) -> Array:
    return sample.log_joint(run)[:, :-1].argmax(axis=1)


def _moves(sample: SearchSample, run: Run, count: int) -> list[Array]:
    """Partitions that each pair a component that would be little missed with a good cut."""
    make, shares = sample.partitioner, sample.shares(run)
    left = np.log(np.maximum(1 - shares, 1e-12)) @ make.weights
    losses = make.weights.sum() * np.log1p(1e-12 - run.state.parameters.shares) - left
    cuts = make.cuts(sample.partition(run))
    pairs = [
        ((i + 1) * (j + 1), removed, cut)
        for i, removed in enumerate(np.argsort(losses).tolist())
        for j, cut in enumerate(cuts)
        if cut.cluster != removed
    ]
    pairs.sort(key=lambda pair: pair[0])
    return [sample.partition(run, removed, cut) for _, removed, cut in pairs[:count]]


def _trimmed(sample: SearchSample, run: Run) -> Array:
    """A run's clusters without their most doubtful rows.

    In many dimensions a row holds on to whichever component it has helped to shape.
    """
    labels, leads = sample.partition(run), np.diff(np.sort(sample.log_joint(run))[:, -2:])[:, 0]
    for g in np.unique(labels):
        own = labels == g
        least = np.sort(leads[own])[int(settings.TRIMMED_SHARE * own.sum())]
        labels[own & (leads < least)] = UNLABELLED
    return labels
