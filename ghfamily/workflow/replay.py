"""Applying a fitted model to new files, which are prepared as those of its fit were."""

from collections.abc import Sequence
from typing import Any

import attrs

from ghfamily.estimators.regressor import GHRegressor
from ghfamily.io.options import ReadOptions
from ghfamily.messages import Message
from ghfamily.workflow.censoring import as_recorded
from ghfamily.workflow.choices import EventChoices
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.mentions import DATE_ORDER, JOIN, REFIT_SHARES, RETURNS
from ghfamily.workflow.plan import Plan, from_model
from ghfamily.workflow.pooling import Pool, pool
from ghfamily.workflow.populations import Populations
from ghfamily.workflow.preparation import Preparation
from ghfamily.workflow.regression import Regression
from ghfamily.workflow.shares import refitted, refitted_to_file

_SUMMARIZED_ROWS = 100_000  # at most, for medians and pictures


@attrs.frozen(eq=False)
class Replay:
    """A replay is a set of files that have been checked against a model, ready to be assigned.

    `each` has the model that assigns each file. `data` is a sample of the rows of all files for
    medians and pictures, and `overall` is the model that assigns that sample.
    """

    files: Sequence[Input]
    plan: Plan
    each: list[Populations]
    data: Pool
    overall: Populations


def assigning_model(estimator: Any, refit_shares: bool) -> Any:
    """Return the estimator in a form whose methods take one frame of prepared rows."""
    if not isinstance(estimator, GHRegressor):
        return estimator
    if refit_shares:
        raise ValueError(Message([REFIT_SHARES, " does not apply to a model with covariates"]))
    return Regression(estimator)


def saved_preparation(model: Any, join: bool, reading: ReadOptions) -> Preparation:
    """Return the steps that a model records, and refuse choices about prices if it has none."""
    saved = Preparation.from_metadata(model.metadata_)
    if (join or reading.date_order) and not saved.returns:
        cause = JOIN, " and ", DATE_ORDER, " need a model that was fitted with ", RETURNS
        raise ValueError(Message(cause))
    return saved


def replay(
    files: Sequence[Input],
    populations: Populations,
    saved: Preparation,
    events: EventChoices,
    listener: Listener,
    *,
    refit_shares: bool,
    is_summarized: bool,
    weight: str | None = None,
) -> Replay:
    """Check every file, and refit the shares if asked. A sample is kept only if `is_summarized`."""
    for file in files:
        file.read_with(as_recorded(file.options, saved.censoring))
    with files[0].named_in_errors():
        plan = from_model(files[0], populations.model, saved, events)
    if weight:
        plan = attrs.evolve(plan, weight=weight, reasons=plan.reasons | {weight: "weight"})
    data = pool(files, plan, listener, _SUMMARIZED_ROWS if is_summarized else 1)
    if not refit_shares:
        return Replay(files, plan, [populations] * len(files), data, populations)
    each = [refitted_to_file(populations, file, plan) for file in files]
    overall = each[0]
    if is_summarized and len(files) > 1:
        overall = refitted(overall, data.inputs)
    return Replay(files, plan, each, data, overall)
