"""The prepared rows of one or more files, to which any estimator can be fitted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.io.cytometry.transforms import parse_rules
from ghfamily.workflow import arguments
from ghfamily.workflow.arguments import Data, Names
from ghfamily.workflow.choices import Choices
from ghfamily.workflow.joining import joined
from ghfamily.workflow.training import Sampling, plan_fit, training_rows
from ghfamily.workflow.transcript import transcribing


class PooledData:
    """The rows that ``ghfamily fit`` would fit: read, prepared and pooled.

    Fit any estimator to `X`, and give both to `Workflow`, which records the preparation in the
    model. The arguments are the command's options. In the shapes, n rows of p columns are kept.

    Parameters
    ----------
    data : path or DataFrame, or a list or dict of those
        The samples, in their own units. Each must have the columns of the first. A sample is
        named after its file, or by its key in a dict.
    columns : str or sequence of str
        The columns or markers to fit. By default they are all the measurements.
    exclude : str or sequence of str
        Columns to leave out.
    label : str, optional
        A column of known groups, in which blank cells are unlabelled.
    weight : str, optional
        A column of how many times each row counts.
    covariates : str or sequence of str
        The columns for a `GHRegressor`'s experts and gating, which are not transformed. With
        several samples, "file" stands for their names.
    column_types : dict, optional
        As in `GHMixture`, by name. These columns are kept even if they hold text, and categories
        and counts are not transformed. ``{"all": "categorical"}`` means every column of text.
    transform : str, float, sequence of str or dict, optional
        As in `ghfamily.io.read_fcs`, such as "logicle" or ``{"CD3": "arcsinh:500"}``.
    arcsinh : float, optional
        Take arcsinh(x / this cofactor) of every column, light scatter too.
    returns : bool, default: False
        Take the log returns of prices, in the order of their dates.
    ewma : float, optional
        With `returns`, divide them by their volatility, as `ghfamily.risk.filter_volatility` does
        with this decay.
    join : bool, default: False
        With `returns`, take each sample for one asset, and join them as `join_prices` does.
        `columns` may then name the one column to take from each.
    compensate : bool, path, DataFrame of shape (k, k) or dict of dicts, optional
        By default each FCS file's own spillover matrix is applied, if it has one. True insists on
        that, and False applies none. Otherwise it is the matrix, as in `ghfamily.io.read_fcs`.
    drop_saturated : bool, default: False
        Leave out the events at the end of a fitted channel's range.
    max_rows : int, optional
        Keep a random sample of so many rows. By default all of one file are kept, and 500,000 of
        several.
    equal_samples : bool, default: False
        Keep the same number of rows from each sample.
    random_state : int, default: 0
        The seed of the random sample.
    **reading
        How files are read: `delimiter`, `decimal`, `encoding`, `header`, `skip_rows`,
        `keep_summaries`, `keep_empty_rows`, `censored`, `plain_numbers`, `strict`, `sheet` and
        `layer` as in `ghfamily.io.read_table`; `data_set` and `data_offsets` as in
        `ghfamily.io.read_fcs`; and `date_order`, which is "dmy", "mdy", "ymd" or "rows".

        ``censored="limits"`` keeps cells like <0.5, and a cytometer's saturated events, as
        censored. So does any of these three: `detection_limit` is the limit of words like ND, as
        a number or a dict by column; `below_flags` and `above_flags` name columns of flags, as
        in ``"{name}_censored"``.

    Attributes
    ----------
    X : pandas.DataFrame of shape (n, p)
        The prepared values.
    covariates : pandas.DataFrame of shape (n, d), or None
    censored : pandas.DataFrame of shape (n, p), or None
        The argument of that name for the estimator's `fit`, if limits were read.
    column_types : dict
        The estimator's argument of that name.
    labels : ndarray of shape (n,), or None
        Text, with None where a row is unlabelled, as ``GHClassifier(unlabelled=None)`` takes it.
    weights : ndarray of shape (n,), or None
    samples : ndarray of shape (n,)
        The name of each row's sample.
    notes : list of str
        What was done: the columns that were used and left out, and each step.

    Warns
    -----
    DataWarning
        Of each guess that may be wrong, and of steps that do not seem to suit the data.
    """

    def __init__(
        self,
        data: Data,
        *,
        columns: Names = (),
        exclude: Names = (),
        label: str | None = None,
        weight: str | None = None,
        covariates: Names = (),
        column_types: Mapping[str, Any] | None = None,
        transform: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
        arcsinh: float | None = None,
        returns: bool = False,
        ewma: float | None = None,
        join: bool = False,
        compensate: Any = None,
        drop_saturated: bool = False,
        max_rows: int | None = None,
        equal_samples: bool = False,
        random_state: int = 0,
        **reading: Any,
    ) -> None:
        with transcribing() as transcript:
            choices = Choices(
                columns=arguments.to_columns(columns),
                exclude=arguments.to_columns(exclude),
                label=arguments.to_column(label, "label"),
                weight=arguments.to_column(weight, "weight"),
                covariates=arguments.to_columns(covariates),
                column_types=arguments.to_types(column_types),
                transform=parse_rules(transform),
                arcsinh=arguments.to_cofactor(arcsinh),
                returns=bool(returns),
                ewma=ewma,
                join=bool(join),
                events=arguments.to_events(compensate, drop_saturated),
                reading=arguments.to_reading(reading),
            )
            choices.check()
            if max_rows is not None:
                max_rows = arguments.to_whole_number(max_rows, "max_rows", 1)
            seed = arguments.to_whole_number(random_state, "random_state", 0)
            sampling = Sampling(max_rows, equal_samples, seed)
            files = arguments.to_inputs(data, choices.reading, transcript)
            sampling.check(len(files), choices.join)
            if choices.join:
                files = [joined(files, transcript, choices.price, choices.exclude)]
            plan = plan_fit(files, choices)
            pool = training_rows(files, plan, sampling, transcript)

        self.X: Any = pool.X.reset_index(drop=True)
        self.covariates: Any = None
        if names := list(plan.covariates.is_text):
            self.covariates = pool.inputs[names].reset_index(drop=True)
        self.censored: Any = pool.censored
        if self.censored is not None:
            self.censored = self.censored.reset_index(drop=True).reindex(
                columns=plan.names, fill_value=0
            )
        self.column_types: dict[str, Any] = plan.column_types
        self.labels: Array | None = pool.labels
        self.weights: Array | None = pool.weights
        self.samples: Array = np.array([file.name for file in files], object)[pool.file_numbers]
        self.notes: list[str] = transcript.notes
        self._columns = plan.names
        self._preparation = pool.preparation

    def __repr__(self) -> str:
        n_rows, n_columns = self.X.shape
        n_samples = len(set(self.samples))
        return f"<PooledData: {n_rows} rows of {n_columns} column(s) from {n_samples} sample(s)>"
