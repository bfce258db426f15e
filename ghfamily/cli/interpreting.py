"""What --describe, --stability and --report do with a fitted model."""

from pathlib import Path
from typing import Any

from ghfamily.cli.destinations import with_folder
from ghfamily.cli.fitting import counts_of, in_the_users_terms
from ghfamily.cli.messages import Terminal, say
from ghfamily.cli.options import Given
from ghfamily.common import printable
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.outside import outside_variables
from ghfamily.interpretation.profiles import N_BOOTSTRAP, describe
from ghfamily.interpretation.report.markup import listed
from ghfamily.interpretation.report.subject import Subject
from ghfamily.interpretation.report.writing import write
from ghfamily.interpretation.resampling import StabilityResult, stability
from ghfamily.workflow.pooling import Pool
from ghfamily.workflow.populations import Populations
from ghfamily.workflow.regression import Regression


def interpret(
    populations: Populations, data: Pool, comparison: Any, given: Given, terminal: Terminal
) -> tuple[dict[str, Any], list[str]]:
    """Write any report. Return the other results as entries for JSON, and as tables."""
    model, X, y, weights = populations.model, data.X, None, counts_of(data, given)
    if hasattr(model, "classes_"):
        y = data.labels
    if isinstance(model, Regression):
        (X, y), model = model.split(data.inputs), model.regressor
    record: dict[str, Any] = {}
    results: list[object] = []
    with in_the_users_terms(data, given, terminal):
        grouped = GroupedRows.of(model, X, y, data.censored, weights)
        outside = outside_variables(data.outside, X, len(grouped))
        description = describe(grouped, outside, N_BOOTSTRAP * bool(outside), given["seed"])
        if outside:
            record["description"] = description.to_records()
            results.append(description)
        stable = None
        if given["stability"]:
            options = {"n_jobs": given["jobs"], "random_state": given["seed"]}
            stable = stability(
                model, X, y, censored=data.censored, sample_weight=weights, **options
            )
            record["stability"] = _records(stable)
            results.append(stable)
    if path := given["report"]:
        subject = Subject(
            grouped=grouped,
            outside=outside,
            description=description,
            comparison=comparison,
            stability=stable,
            notes=terminal.told,
            place=data.place,
            names=populations.names or {},
        )
        files = ["standard input" if own == "-" else Path(own).name for own in given["file"]]
        write(subject, with_folder(path), f"The groups in {listed(files, 3)}")
        say(f"wrote {path}")
    return record, ["\n".join(map(printable, str(own).split("\n"))) for own in results]


def _records(result: StabilityResult) -> list[dict[str, Any]]:
    each = zip(result.groups.tolist(), result.sizes, result.jaccard, strict=True)
    return [{"group": group, "rows": rows, "jaccard": index} for group, rows, index in each]
