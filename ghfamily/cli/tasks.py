"""What `fit`, `compare` and `predict` do, step by step."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ghfamily.cli import fitting, forecasting, outputs, request, writing
from ghfamily.cli.destinations import with_folder
from ghfamily.cli.messages import Terminal, say, to_json
from ghfamily.cli.options import Given
from ghfamily.cli.report import describe
from ghfamily.cli.translation import choices_of, events_of, reading_of, sampling_of
from ghfamily.common import Array, printable, text_table
from ghfamily.estimators.loading import read_estimator
from ghfamily.messages import naming_rows, rewording_errors
from ghfamily.parts.noise import NOISE
from ghfamily.workflow.counts import Counts, assign_file
from ghfamily.workflow.inputs import Input, inputs_of
from ghfamily.workflow.joining import joined
from ghfamily.workflow.medians import medians_table
from ghfamily.workflow.names import NameTable, populations_of
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.pooling import Pool
from ghfamily.workflow.populations import Populations
from ghfamily.workflow.replay import Replay, assigning_model, replay, saved_preparation
from ghfamily.workflow.shares import share_records
from ghfamily.workflow.training import plan_fit, training_rows


class _Job(NamedTuple):
    """A job is all that is read before a fit."""

    files: list[Input]
    plan: Plan
    data: Pool
    names: NameTable | None
    terminal: Terminal
    holdings: Array | None


def fit(given: Given) -> None:
    """Fit one model, or the best of several."""
    is_one_model = request.is_one_model(given)
    job = _read_for_fitting(given)
    data = job.data
    if is_one_model:
        estimator = fitting.fit_one(data, job.plan, given, job.terminal)
        comparison = getattr(estimator, "selection_", None)
    else:
        chooses_number = len(request.groups_asked(given)) > 1
        criterion = "groups" if chooses_number else "evidence"
        comparison = fitting.fit_all(data, job.plan, given, criterion, job.terminal)
        estimator = comparison.best
        say(f"chose among {len(comparison.rows)} models by {comparison.criterion_heading}")
    model = assigning_model(estimator, refit_shares=False)
    counts = _write_results(job, model, given, comparison)
    record, tables = _interpret(job, model, given, comparison)
    _print(given, describe(model, data) | record, "\n\n".join([model.summary(), *tables]), counts)


def compare(given: Given) -> None:
    """Rank the models."""
    from sklearn.metrics import adjusted_rand_score

    job = _read_for_fitting(given)
    data = job.data
    comparison = fitting.fit_all(data, job.plan, given, "evidence", job.terminal)
    model, text = comparison.best, str(comparison)
    result = {"criterion": comparison.criterion, "best": describe(model, data)}
    if data.labels is not None:
        known = [label is not None for label in data.labels]
        agreement = adjusted_rand_score(
            data.labels[known], model.predict(data.X, censored=data.censored)[known]
        )
        result["adjusted_rand_index"] = agreement
        text += f"\n\nAdjusted Rand index of the best model with the labels: {agreement:.3f}"
    counts = _write_results(job, model, given, comparison)
    record, tables = _interpret(job, model, given, comparison)
    result |= {"rows": comparison.to_records(), **record}
    _print(given, result, "\n\n".join([text, *tables]), counts)


def predict(given: Given) -> None:
    """Apply a saved model."""
    job = _read_for_predicting(given)
    files = job.files
    shares = {"shares": share_records(files, job.each)} if given["refit_shares"] else {}
    risk, about_risk = dict[str, Any](), ""
    if (holdings := forecasting.holdings_of(files, job.plan, given)) is not None:
        risk, about_risk = forecasting.forecast(files[0], job.plan, job.overall.model, holdings)
    if given["output"] or given["counts"] or given["medians"] or len(files) > 1:
        counts = outputs.write_rows(files, job.plan, job.each, given)
        _write_medians(job.overall, job.data, counts, given)
    _draw(job.overall, job.data, given)
    if len(files) > 1 and given["as_json"]:
        print(to_json({"counts": counts.records()} | shares))
    elif len(files) > 1:
        print(_counts_text(counts))
    elif given["as_json"]:
        blocks = assign_file(files[0], job.plan, job.overall)
        results = outputs.all_results(job.overall, blocks)
        print(
            to_json({name: column.to_pylist() for name, column in results.items()} | shares | risk)
        )
    elif about_risk and (given["output"] or given["holdings"]):
        print(about_risk)
    elif not given["output"]:
        outputs.print_rows(files[0], job.plan, job.overall)


def _read_for_predicting(given: Given) -> Replay:
    model = assigning_model(_read_model(given), given["refit_shares"])
    saved = saved_preparation(model, given["join"], reading_of(given))
    events = events_of(given)
    events.check()
    terminal = Terminal()
    files = _checked_inputs(given, terminal, saved.price, usual_layer=saved.layer)
    return replay(
        files,
        populations_of(model, _read_names(given, terminal)),
        saved,
        events,
        terminal,
        refit_shares=given["refit_shares"],
        is_summarized=bool(given["plot"] or given["heatmap"] or given["medians"]),
    )


def _read_model(given: Given) -> Any:
    if known := [family for family in given["families"] if isinstance(family, str)]:
        raise ValueError(f"--family {known[0]} has no use here; it takes only module:Class")
    try:
        return read_estimator(given["model_file"])
    except ValueError as error:
        if "register_family" not in str(error):
            raise
        cause = str(error).partition("; before loading")[0]
        raise ValueError(f"{cause}; install its plugin, or give --family module:Class") from None


def _read_for_fitting(given: Given) -> _Job:
    request.check_models(given)
    choices = choices_of(given)
    choices.check()
    sampling = sampling_of(given)
    sampling.check(len(given["file"]), choices.join)
    if given["plain_output"] and not given["output"]:
        raise ValueError("--plain-output needs --output")
    terminal = Terminal()
    files = _checked_inputs(given, terminal, choices.price, choices.exclude)
    names = _read_names(given, terminal)
    if names and given["groups"] and not given["label"]:  # a slip should not cost a whole fit
        noise = [NOISE] if given["noise"] or given["try_noise"] else []
        names.match([*range(max(given["groups"])), *noise])
    check_width = partial(request.check_size, given)
    plan = plan_fit(files, choices, check_width, mentions_zeros=not given["reg_covar"])
    holdings = forecasting.holdings_of(files, plan, given)
    data = training_rows(files, plan, sampling, terminal)
    return _Job(files, plan, data, names, terminal, holdings)


def _checked_inputs(
    given: Given,
    terminal: Terminal,
    price: str | None,
    exclude: Sequence[str] = (),
    usual_layer: str | None = None,
) -> list[Input]:
    """Return the inputs, joined if that was asked, once it is clear that results can be written."""
    if given["names"] == "-" and "-" in given["file"]:
        raise ValueError("standard input cannot hold both the rows and --names")
    files = inputs_of(given["file"], reading_of(given), terminal, usual_layer)
    if given["join"]:
        files = [joined(files, terminal, price, exclude)]
    outputs.check(files, given)
    return files


def _read_names(given: Given, terminal: Terminal) -> NameTable | None:
    return NameTable.read(given["names"], terminal) if given["names"] else None


def _write_results(job: _Job, model: Any, given: Given, comparison: Any) -> Counts | None:
    """Write every file that was asked for. Return the counts if they are to be shown."""
    populations = populations_of(model, job.names)
    data = job.data
    data.preparation.record_in(model)
    if path := given["save"]:
        model.save(with_folder(path))
        say(f"wrote {path}")
    is_shown = given["counts"] or job.names or len(job.files) > 1 or data.preparation.panel
    counts = None
    if is_shown or given["output"] or given["medians"]:
        counts = outputs.write_rows(job.files, job.plan, [populations] * len(job.files), given)
        _write_medians(populations, data, counts, given)
    _draw(populations, data, given, comparison)
    return counts if is_shown else None


def _interpret(
    job: _Job, model: Any, given: Given, comparison: Any
) -> tuple[dict[str, Any], list[str]]:
    """Return any description, stability and risk, for JSON and as text. Write any report."""
    record: dict[str, Any] = {}
    tables: list[str] = []
    if given["describe"] or given["stability"] or given["report"]:
        from ghfamily.cli.interpreting import interpret

        populations = populations_of(model, job.names)
        record, tables = interpret(populations, job.data, comparison, given, job.terminal)
    if job.holdings is not None:
        risk, text = forecasting.forecast(job.files[0], job.plan, model, job.holdings)
        record |= risk
        tables.append(f"{text}\nThe model has seen these days; predict tests it on others.")
    return record, tables


def _write_medians(populations: Populations, data: Pool, counts: Counts, given: Given) -> None:
    if path := given["medians"]:
        table = medians_table(populations, data, counts.clusters)
        writing.write_table(with_folder(path), [table])
        sampled = f"; the counts are of all rows, and the medians of a sample of {len(data.X)}"
        say(f"wrote {path}" + sampled * (len(data.X) < data.n_rows))


def _draw(populations: Populations, data: Pool, given: Given, comparison: Any = None) -> None:
    if not (given["plot"] or given["heatmap"]):
        return
    from ghfamily.cli import pictures

    with rewording_errors(naming_rows(data.place)):
        if path := given["plot"]:
            pictures.draw_clusters(with_folder(path), populations, data.inputs, comparison)
            say(f"wrote {path}")
        if path := given["heatmap"]:
            pictures.draw_heatmap(with_folder(path), populations, data)
            say(f"wrote {path}")


def _print(given: Given, result: dict[str, Any], text: str, counts: Counts | None) -> None:
    if given["as_json"]:
        print(to_json(result | ({"counts": counts.records()} if counts else {})))
    elif counts:
        print(f"{text}\n\nRows by sample and cluster\n{_counts_text(counts)}")
    else:
        print(text)


def _counts_text(counts: Counts) -> str:
    rows = []
    for sample, own in counts.samples.items():
        cells = [f"{own[g]:.10g} ({counts.share(sample, g) or 0:.1%})" for g in counts.groups]
        rows.append([printable(sample), f"{own.total():.10g}", *cells])
    return text_table(["sample", "rows", *map(printable, counts.groups.values())], rows)
