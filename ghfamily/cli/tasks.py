"""What `fit`, `compare` and `predict` do, step by step."""

from typing import Any, NamedTuple

import attrs

import ghfamily
from ghfamily.cli import fitting, outputs, plan, request, shares, writing
from ghfamily.cli.assignment import Counts
from ghfamily.cli.covariates import Regression
from ghfamily.cli.destinations import with_folder
from ghfamily.cli.inputs import Input, inputs_of
from ghfamily.cli.joining import joined
from ghfamily.cli.medians import medians_table
from ghfamily.cli.messages import say, to_json
from ghfamily.cli.names import NameTable
from ghfamily.cli.options import POOLED_ROWS, Given
from ghfamily.cli.plan import Plan
from ghfamily.cli.pooling import Pool, pool
from ghfamily.cli.populations import Populations, groups_of
from ghfamily.cli.preparation import Preparation
from ghfamily.cli.report import describe
from ghfamily.density.rowwise import NOISE
from ghfamily.selection import CRITERIA

_PICTURED_ROWS = 100_000


class _Job(NamedTuple):
    """All that is read before a fit."""

    files: list[Input]
    steps: Plan
    data: Pool
    names: NameTable | None


def fit(given: Given) -> None:
    """Fit one model, or the best of several."""
    is_one_model = request.is_one_model(given)
    job = _read_for_fitting(given)
    data = job.data
    if is_one_model:
        model = fitting.fit_one(data, job.steps.covariates, given)
        comparison = getattr(model, "selection_", None)
    else:
        comparison = fitting.fit_all(data, given)
        model = comparison.best
        say(f"chose among {len(comparison.rows)} models by {CRITERIA[comparison.criterion][1]}")
    counts = _deliver(job, model, given, comparison)
    _print(given, describe(model, data), model.summary(), counts)


def compare(given: Given) -> None:
    """Rank the models."""
    from sklearn.metrics import adjusted_rand_score

    job = _read_for_fitting(given)
    data = job.data
    comparison = fitting.fit_all(data, given)
    model, text = comparison.best, str(comparison)
    result = {"criterion": comparison.criterion, "best": describe(model, data)}
    if data.labels is not None:
        known = [label is not None for label in data.labels]
        agreement = adjusted_rand_score(data.labels[known], model.predict(data.X)[known])
        result["adjusted_rand_index"] = agreement
        text += f"\n\nAdjusted Rand index of the best model with the labels: {agreement:.3f}"
    counts = _deliver(job, model, given, comparison)
    _print(given, result | {"rows": comparison.to_records()}, text, counts)


def predict(given: Given) -> None:
    """Apply a saved model."""
    model: Any = ghfamily.load(given["model_file"])
    if isinstance(model, ghfamily.GHRegressor):
        if given["refit_shares"]:
            raise ValueError("--refit-shares does not apply to a model with covariates")
        model = Regression(model)
    saved = Preparation.from_metadata(model.metadata_)
    if (given["join"] or given["date_order"]) and not saved.returns:
        raise ValueError("--join and --date-order need a model that was fitted with --returns")
    first, *_ = files = _checked_inputs(given, saved.price, saved.layer)
    populations = _populations(model, NameTable.read(given["names"]) if given["names"] else None)
    with first.named_in_errors():
        steps = plan.from_model(first, model, saved, given)
    is_summarized = given["plot"] or given["heatmap"] or given["medians"]
    data = pool(files, steps, _PICTURED_ROWS if is_summarized else 1, seed=0)
    each, extra = [populations] * len(files), {}
    if given["refit_shares"]:
        each = [shares.refitted_to_file(populations, file, steps) for file in files]
        samples = {file.name: own for file, own in zip(files, each, strict=True)}
        extra, populations = {"shares": shares.share_records(samples)}, each[0]
        if is_summarized and len(files) > 1:
            populations = shares.refitted(populations, data.inputs)
    if given["output"] or given["counts"] or given["medians"] or len(files) > 1:
        counts = outputs.write_rows(files, steps, each, given)
        _write_medians(populations, data, counts, given)
    _draw(populations, data, given)
    if len(files) > 1:
        print(to_json({"counts": counts.records()} | extra) if given["as_json"] else counts)
    elif given["as_json"]:
        blocks = outputs.assign(first, steps, populations, Counts({}))
        results = outputs.all_results(populations, blocks)
        print(to_json({name: column.to_pylist() for name, column in results.items()} | extra))
    elif not given["output"]:
        outputs.print_rows(first, steps, populations)


def _checked_inputs(given: Given, price: str | None, usual_layer: str | None = None) -> list[Input]:
    plan.check_options(given)
    files = inputs_of(given, usual_layer)
    if given["join"]:
        files = [joined(files, price, given.get("exclude", ()))]
    outputs.check(files, given)
    return files


def _read_for_fitting(given: Given) -> _Job:
    request.check_models(given)
    price = given["columns"][0] if given["join"] and given["columns"] else None
    first, *_ = files = _checked_inputs(given, price)
    names = NameTable.read(given["names"]) if given["names"] else None
    if names and given["groups"] and not given["label"]:  # a slip should not cost a whole fit
        noise = [NOISE] if given["noise"] or given["try_noise"] else []
        names.match([*range(max(given["groups"])), *noise])
    with first.named_in_errors():
        assets = {"columns": first.first.table.names[1:], "exclude": ()} if given["join"] else {}
        steps = plan.from_options(first, given | assets)
        steps = attrs.evolve(steps, preparation=attrs.evolve(steps.preparation, price=price))
        plan.check_fittable(first, steps, given)
    most = given["max_rows"] or (POOLED_ROWS if len(files) > 1 else None)
    data = pool(files, steps, most, given["seed"], given["equal_samples"])
    if given["equal_samples"]:
        each = len(data.X) // len(files)
        is_limited = most is not None and each == most // len(files)
        reason = f"as --max-rows {most} allows" if is_limited else "as many as the smallest has"
        say(f"fitting {each} random rows of each of {len(files)} files, {reason}; all are assigned")
    elif len(data.X) < data.n_rows:
        say(f"fitting a random sample of {len(data.X)} of them; --max-rows chooses how many")
    return _Job(files, steps, data, names)


def _deliver(job: _Job, model: Any, given: Given, comparison: Any) -> Counts | None:
    """Write every file that was asked for. Return the counts if they are to be shown."""
    populations, data = _populations(model, job.names), job.data
    model.metadata_.update(data.preparation.to_metadata())
    if path := given["save"]:
        model.save(with_folder(path))
        say(f"wrote {path}")
    is_shown = given["counts"] or job.names or len(job.files) > 1 or data.preparation.panel
    counts = None
    if is_shown or given["output"] or given["medians"]:
        counts = outputs.write_rows(job.files, job.steps, [populations] * len(job.files), given)
        _write_medians(populations, data, counts, given)
    _draw(populations, data, given, comparison)
    return counts if is_shown else None


def _populations(model: Any, names: NameTable | None) -> Populations:
    return Populations(model, names.match(groups_of(model)) if names else None)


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

    if path := given["plot"]:
        pictures.draw_clusters(with_folder(path), populations, data.inputs, comparison)
        say(f"wrote {path}")
    if path := given["heatmap"]:
        pictures.draw_heatmap(with_folder(path), populations, data)
        say(f"wrote {path}")


def _print(given: Given, result: dict[str, Any], text: str, counts: Counts | None) -> None:
    if given["as_json"]:
        print(to_json(result | ({"counts": counts.records()} if counts else {})))
    else:
        print(f"{text}\n\nRows by sample and cluster\n{counts}" if counts else text)
