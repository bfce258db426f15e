"""A fitted estimator together with the preparation of its input."""

from copy import deepcopy
from typing import Any

from sklearn.utils.validation import check_is_fitted

from ghfamily.common import PathLike, import_extra
from ghfamily.estimators.loading import Loaded, read_estimator
from ghfamily.io.formats.cells import pa
from ghfamily.io.guesses import listing
from ghfamily.messages import Message
from ghfamily.workflow import arguments
from ghfamily.workflow.arguments import ClusterNames, Data
from ghfamily.workflow.assignment import result_columns
from ghfamily.workflow.blocks import prepared_blocks
from ghfamily.workflow.counts import Assigned, assign_files
from ghfamily.workflow.frames import by_sample, frame_of, with_notes
from ghfamily.workflow.inputs import FrameInput, Input
from ghfamily.workflow.joining import joined
from ghfamily.workflow.medians import medians_table
from ghfamily.workflow.mentions import KEEP_SATURATED
from ghfamily.workflow.names import populations_of
from ghfamily.workflow.pooled import PooledData
from ghfamily.workflow.populations import Populations
from ghfamily.workflow.replay import Replay, assigning_model, replay, saved_preparation
from ghfamily.workflow.shares import share_records
from ghfamily.workflow.transcript import Transcript, transcribing

pandas = import_extra("pandas", "cli")


class Workflow:
    """A fitted estimator that takes files and frames in their own units, as the command does.

    Each method finds the model's columns by name, and repeats the preparation of the fit. In the
    shapes, n rows are assigned, the model has p columns and d covariates, and S samples fall into
    K populations. A population is a cluster, the noise, or all the clusters that share a name.

    Every method but `save` takes these arguments.

    - `data` is a path or a DataFrame, or a list or dict of those. A sample is named after its
      file, or by its key in a dict.
    - `join`, if True, takes each sample for one asset, and joins them as `join_prices` does.
    - `compensate` and `drop_saturated` overrule the model. They and the arguments for reading
      files are as in `PooledData`.

    Each raises a `DataWarning` for a guess that may be wrong, and lists what was done in the
    ``attrs["notes"]`` of its result.

    Parameters
    ----------
    estimator : GHMixture, GHClassifier, BayesianGHMixture, GHClustering or GHRegressor
        It must be fitted. It is copied, and not changed.
    pooled : PooledData, optional
        The data whose `X` the estimator was fitted to. By default the preparation is the one that
        the estimator's `metadata_` records, which may be none.

    Attributes
    ----------
    estimator : GHMixture, GHClassifier, BayesianGHMixture, GHClustering or GHRegressor
        The copy, whose own methods take prepared values.
    """

    def __init__(self, estimator: Loaded, pooled: PooledData | None = None) -> None:
        if not isinstance(estimator, Loaded):
            raise TypeError(
                f"estimator must be one of ghfamily's, got {type(estimator).__name__}; "
                "ghfamily.workflow.load reads a saved one"
            )
        check_is_fitted(estimator)
        self.estimator: Loaded = deepcopy(estimator)
        if pooled is not None:
            _check_fitted_to(self.estimator, pooled)
            pooled._preparation.record_in(self.estimator)

    def __repr__(self) -> str:
        return f"Workflow({self.estimator!r})"

    def save(self, path: PathLike) -> None:
        """Write the model with its preparation, for `load` and for ``ghfamily predict``.

        Parameters
        ----------
        path : str or path
        """
        self.estimator.save(path)

    def prepare(self, data: Data, **options: Any) -> Any:
        """The values that the estimator is given for these data.

        Parameters
        ----------
        data, **options
            As the class describes them.

        Returns
        -------
        pandas.DataFrame of shape (n, p + d)
            The model's columns, and then any covariates. If limits are read, a column "censored
            side of" each measurement follows, with -1, 0 and +1. A row is indexed as in its
            frame, by its position in its file, or by its date if files are joined.
            For a list or a dict of
            samples that are not joined, the index begins with the level "sample". Dropped events
            and the first date of prices have no row, and returns are in the order of their dates.
        """
        with transcribing() as transcript:
            job = self._replay(data, transcript, options)
            frames = {}
            for file in job.files:
                blocks = prepared_blocks(file, job.plan)
                frames[file.name] = frame_of(file, ((block, block.inputs) for block in blocks))
                file.release()
        return with_notes(by_sample(frames, _is_one_table(data, options)), transcript.notes)

    def predict(
        self, data: Data, *, names: ClusterNames = None, refit_shares: bool = False, **options: Any
    ) -> Any:
        """Each row's cluster, probabilities and outlier score, as ``ghfamily predict`` gives them.

        Parameters
        ----------
        data, **options
            As the class describes them. For a regressor, the data have the responses too.
        names : dict or path, optional
            A name for each cluster that is to have one, or a table with the columns "cluster" and
            "name". Clusters with equal names form one population. The noise is cluster -1, or of
            a classifier the last of its `classes_`.
        refit_shares : bool, default: False
            Assign each sample with its own `shares`, instead of those of the fit.

        Returns
        -------
        pandas.DataFrame of shape (n, K + 2)
            The columns "cluster", "probability_" with each population, and "outlier_score", for
            the rows of `prepare`. With `names`, the clusters are text.
        """
        frames = {}

        def keep(file: Input, populations: Populations, blocks: Assigned) -> None:
            results = (
                (block, result_columns(populations, block.inputs, population))
                for block, population in blocks
            )
            frames[file.name] = frame_of(file, results)

        with transcribing() as transcript:
            job = self._replay(data, transcript, options, names, refit_shares)
            assign_files(job.files, job.plan, job.each, keep)
        return with_notes(by_sample(frames, _is_one_table(data, options)), transcript.notes)

    def counts(
        self,
        data: Data,
        *,
        names: ClusterNames = None,
        refit_shares: bool = False,
        weight: str | None = None,
        **options: Any,
    ) -> Any:
        """How many rows of each sample are assigned to each population, as in ``--counts``.

        Parameters
        ----------
        data, **options
            As the class describes them. Files are read one at a time.
        names, refit_shares
            As in `predict`.
        weight : str, optional
            A column of how many times each row counts. A model does not remember that of its fit.

        Returns
        -------
        pandas.DataFrame of shape (S * K, 4)
            The columns "sample", "cluster", "count" and "share".
        """
        with transcribing() as transcript:
            job = self._replay(data, transcript, options, names, refit_shares, weight)
            counts = assign_files(job.files, job.plan, job.each)
        return with_notes(pandas.DataFrame(counts.records()), transcript.notes)

    def shares(self, data: Data, *, names: ClusterNames = None, **options: Any) -> Any:
        """Each population's share of each sample by maximum likelihood, as in ``--refit-shares``.

        The components stay as they are. Where they overlap, these estimates are better than the
        `counts`. At most 500,000 rows of a sample are used. A regressor is refused.

        Parameters
        ----------
        data, **options
            As the class describes them.
        names
            As in `predict`.

        Returns
        -------
        pandas.DataFrame of shape (S * K, 3)
            The columns "sample", "cluster" and "share".
        """
        with transcribing() as transcript:
            job = self._replay(data, transcript, options, names, refit_shares=True)
        return with_notes(pandas.DataFrame(share_records(job.files, job.each)), transcript.notes)

    def medians(
        self,
        data: Data,
        *,
        names: ClusterNames = None,
        refit_shares: bool = False,
        weight: str | None = None,
        **options: Any,
    ) -> Any:
        """Each cluster's count and medians, from which to name it, as in ``--medians``.

        Parameters
        ----------
        data, **options
            As the class describes them.
        names, refit_shares, weight
            As in `counts`. Clusters with equal names keep a row each.

        Returns
        -------
        pandas.DataFrame of shape (clusters, 3 + p)
            The columns "cluster", "name" and "count", and the medians on the fitted scale. The
            counts are of all rows, and the medians of a random sample of at most 100,000.
        """
        with transcribing() as transcript:
            job = self._replay(
                data, transcript, options, names, refit_shares, weight, is_summarized=True
            )
            counts = assign_files(job.files, job.plan, job.each)
            columns = medians_table(job.overall, job.data, counts.clusters)
        return with_notes(pa.table(columns).to_pandas(), transcript.notes)

    def _replay(
        self,
        data: Data,
        transcript: Transcript,
        options: dict[str, Any],
        names: ClusterNames = None,
        refit_shares: bool = False,
        weight: str | None = None,
        is_summarized: bool = False,
    ) -> Replay:
        """Convert the arguments that the methods share, and check the data against the model."""
        others = dict(options)
        join = others.pop("join", False)
        compensate = others.pop("compensate", None)
        events = arguments.to_events(compensate, others.pop("drop_saturated", None))
        reading = arguments.to_reading(others)
        model = assigning_model(self.estimator, refit_shares)
        saved = saved_preparation(model, join, reading)
        files = arguments.to_inputs(data, reading, transcript, saved.layer)
        if join:
            files = [joined(files, transcript, saved.price)]
        if saved.drop_saturated and events.drop_saturated is None:
            _warn_of_frames(files)
        return replay(
            files,
            populations_of(model, arguments.to_name_table(names, transcript)),
            saved,
            events,
            transcript,
            refit_shares=refit_shares,
            is_summarized=is_summarized,
            weight=arguments.to_column(weight, "weight"),
        )


def load(path: PathLike) -> Workflow:
    """Read a saved model, together with the preparation that its input needs.

    Parameters
    ----------
    path : str or path
        A file from the command's ``--save``, from `Workflow.save`, or from any estimator's `save`.

    Returns
    -------
    Workflow

    Raises
    ------
    ModelFileError
        If the file is truncated, edited or too new, or needs a plugin that is not there.
    """
    return Workflow(read_estimator(path))


def _check_fitted_to(estimator: Loaded, pooled: PooledData) -> None:
    """Refuse an estimator with other columns, for which the steps would be recorded in vain."""
    if not isinstance(pooled, PooledData):
        raise TypeError(f"pooled must be a PooledData, got {type(pooled).__name__}")
    with transcribing():
        model = assigning_model(estimator, refit_shares=False)
    fitted = list(getattr(model, "feature_names_in_", ()))
    if sorted(fitted) != sorted(pooled._columns):
        raise ValueError(
            f"the estimator was fitted to {listing(fitted) or 'unnamed columns'}, and the pooled "
            f"data have {listing(pooled._columns)}; fit it to the frame pooled.X, and choose "
            "columns with the argument columns= of PooledData"
        )


def _is_one_table(data: Data, options: dict[str, Any]) -> bool:
    """Tell whether the results need no level for the sample in their index."""
    return arguments.is_one_table(data) or bool(options.get("join"))


def _warn_of_frames(files: list[Input]) -> None:
    """Warn that a model's saturated events cannot be dropped from those inputs that are frames."""
    message = Message(
        "the model leaves out saturated events, but a frame does not have the channels' ranges, "
        "so all its rows are kept",
        ["give the FCS file, or ", KEEP_SATURATED],
    )
    for file in files:
        if isinstance(file, FrameInput):
            file.tell(warnings=[message])
