"""The commands and their options."""

import io
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import attrs
import click
from sklearn.metrics import adjusted_rand_score

import ghfamily
from ghfamily.cli import analysis
from ghfamily.cli.messages import say
from ghfamily.common import import_extra, text_table
from ghfamily.covariance import get_structure
from ghfamily.families import get_family
from ghfamily.io import writing
from ghfamily.io.columns import Columns
from ghfamily.io.reading import ReadOptions, read_table
from ghfamily.selection import CRITERIA, DEFAULT_FAMILIES

_DEFAULT_GROUPS = [1, 2, 3, 4, 5]


def run(arguments: Sequence[str] | None) -> int:
    """Dispatch. A mistake in the usage is one line, with status 2."""
    try:
        with _escaping_output():
            return command.main(arguments, "ghfamily", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        say(f"error: {error.format_message()}")
    except click.Abort:
        raise KeyboardInterrupt from None
    return 2


@contextmanager
def _escaping_output() -> Iterator[None]:
    """A name from a file may have letters that the terminal's encoding lacks."""
    with ExitStack() as undo:
        if isinstance(stream := sys.stdout, io.TextIOWrapper):
            undo.callback(stream.reconfigure, errors=stream.errors)
            stream.reconfigure(errors="backslashreplace")
        yield


def _parse_groups(_: object, __: object, text: str | None) -> list[int] | None:
    if text is None:
        return None
    counts: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,4})(?:\s*-\s*(\d{1,4}))?\s*", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]):
            raise click.BadParameter(f"{text!r} is not a number of groups like 3, 1-6 or 2,4")
        counts += range(int(found[1]), int(found[2] or found[1]) + 1)
    return sorted(set(counts))


def _positive(_: object, __: object, value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise click.BadParameter(f"{value} is not a positive number")
    return value


def _names_of(look_up: Callable[[str], object]) -> Callable[..., list[str]]:
    def parse(_: object, __: object, lists: Sequence[str]) -> list[str]:
        names = [name.strip() for item in lists for name in item.split(",")]
        for name in names:
            try:
                look_up(name)
            except ValueError as error:
                raise click.BadParameter(str(error)) from None
        return names

    return parse


def _options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


option = click.option
_file_options = _options(
    option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write the rows with their cluster, probabilities and outlier score "
        "(.csv, .tsv, .xlsx, .parquet).",
    ),
    option("--plot", metavar="FILE", help="Draw a picture (.png, .pdf, .svg)."),
    option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    option("--delimiter", metavar="CHAR", help="The separator, or 'tab'.  [default: detected]"),
    option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark.  [default: detected]"
    ),
    option("--encoding", metavar="NAME", help="Such as cp1251.  [default: detected]"),
    option(
        "--header/--no-header",
        default=None,
        help="Whether the columns have names.  [default: detected]",
    ),
    option("--skip-rows", type=click.IntRange(0), metavar="N", help="Ignore the first N rows."),
    option("--sheet", metavar="NAME", help="The worksheet.  [default: the first with data]"),
)


def _model_options(families: Sequence[str]) -> Callable[[Any], Any]:
    return _options(
        click.argument("file"),
        option(
            "-g",
            "--groups",
            callback=_parse_groups,
            metavar="N",
            help="How many groups: 3, or 1-6 to choose among.  [default: 1-5]",
        ),
        option(
            "-f",
            "--family",
            "families",
            multiple=True,
            default=families,
            callback=_names_of(get_family),
            metavar="NAMES",
            show_default=True,
            help="See 'ghfamily families'.",
        ),
        option(
            "--structure",
            "structures",
            multiple=True,
            default=["full"],
            callback=_names_of(get_structure),
            metavar="NAMES",
            show_default=True,
            help="full, tied, diag, spherical, or EII to VVV.",
        ),
        option(
            "--criterion",
            type=click.Choice(list(CRITERIA)),
            help="How to choose among models.  [default: bic]",
        ),
        option(
            "-c",
            "--columns",
            multiple=True,
            metavar="NAMES",
            help="Columns to fit, with commas between.  [default: all numeric]",
        ),
        option("-x", "--exclude", multiple=True, metavar="NAMES", help="Columns to leave out."),
        option(
            "--label", metavar="NAME", help="A column of known groups; blank cells are unlabelled."
        ),
        option("--weight", metavar="NAME", help="A column of how many times each row counts."),
        option(
            "--arcsinh",
            type=float,
            callback=_positive,
            metavar="COFACTOR",
            help="Fit arcsinh(x / COFACTOR) (usually 150 in flow cytometry, 5 in mass).",
        ),
        option(
            "--reg-covar",
            type=float,
            callback=_positive,
            metavar="VARIANCE",
            help="Add this variance to every column in every group, after any transformation.",
        ),
        option(
            "--seed",
            type=click.IntRange(0),
            default=0,
            metavar="N",
            help="The random seed.  [default: 0]",
        ),
        option(
            "-j",
            "--jobs",
            type=int,
            default=1,
            metavar="N",
            help="Cores to use; -1 is all.  [default: 1]",
        ),
        option("--save", metavar="FILE", help="Write the model as JSON, for 'predict'."),
        _file_options,
    )


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(ghfamily.__version__, prog_name="ghfamily", message="%(prog)s %(version)s")
def command() -> None:
    """Find groups in skewed, heavy-tailed data.

    FILE is CSV, TSV, xlsx, Parquet or FCS, or - for standard input.

    \b
    Examples:
      ghfamily fit data.csv -g 3 --output groups.csv --plot groups.png
      ghfamily compare data.xlsx -g 1-6 --save model.json
      ghfamily predict model.json new.csv
    """


@command.command()
@_model_options(["vg"])
def fit(**given: Any) -> None:
    """Fit a mixture and print its summary.

    Given several numbers of groups, it keeps the best. With --label it classifies the unlabelled
    rows, and -g counts the known groups plus any to be discovered.

    \b
    Examples:
      ghfamily fit data.csv -g 3 -o groups.csv
      ghfamily fit cells.fcs -g 8 -c CD3,CD4,CD8 --arcsinh 150 --save model.json
      ghfamily fit data.csv --label species --family skew-t
    """
    data = _prepare(given)
    comparison = None
    alone = len(given["families"]) == len(given["structures"]) == len(given["groups"] or [0]) == 1
    if data.labels is not None and not alone:
        raise ValueError("with --label, give one family, one structure and one number of groups")
    if data.labels is not None or (alone and given["groups"]):
        if given["criterion"]:
            raise ValueError("--criterion has no use, because there is only one model to fit")
        model = _fit_one(data, given)
    else:
        comparison = _compare(data, given)
        model = comparison.best
        say(f"chose among {len(comparison.rows)} models by {CRITERIA[comparison.criterion][1]}")
    _deliver(model, data, given, comparison)
    print(analysis.to_json(analysis.describe(model, data)) if given["as_json"] else model.summary())


@command.command()
@_model_options(DEFAULT_FAMILIES)
def compare(**given: Any) -> None:
    """Rank families and numbers of groups.

    --output, --save and --plot are for the best model. Labels are not used in fitting; the best
    model's agreement with them is reported.

    \b
    Examples:
      ghfamily compare data.csv
      ghfamily compare data.csv -f vg,gaussian -g 2-8 --structure full,tied --plot bic.png
    """
    data = _prepare(given)
    comparison = _compare(data, given)
    model, text = comparison.best, str(comparison)
    result = {"criterion": comparison.criterion, "best": analysis.describe(model, data)}
    if data.labels is not None:
        known = [label is not None for label in data.labels]
        agreement = adjusted_rand_score(data.labels[known], model.predict(data.X)[known])
        result["adjusted_rand_index"] = agreement
        text += f"\n\nAdjusted Rand index of the best model with the labels: {agreement:.3f}"
    _deliver(model, data, given, comparison)
    print(
        analysis.to_json(result | {"rows": comparison.to_records()}) if given["as_json"] else text
    )


@command.command()
@click.argument("model_file", metavar="MODEL")
@click.argument("file")
@_file_options
def predict(model_file: str, **given: Any) -> None:
    """Assign the rows of a file with a saved model.

    Columns are matched by name. Without --output or --json, CSV goes to standard output.

    \b
    Example:
      ghfamily predict model.json new.csv -o groups.xlsx
    """
    _check_files(given, model_file)
    model = ghfamily.load(model_file)
    data = analysis.match(_read(given), model)
    results = analysis.predictions(model, data)
    _deliver(model, data, given, results=results)
    if given["as_json"]:
        print(analysis.to_json(results))
    elif not given["output"]:
        writing.write_delimited(sys.stdout, analysis.with_input(results, data, None))


@command.command()
@option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def families(as_json: bool) -> None:
    """List the families, installed plugins included.

    \b
    Example:
      ghfamily families --json
    """
    found = ghfamily.available_families()
    table = text_table(["family", "description"], [list(row) for row in found.items()], (0, 1))
    print(analysis.to_json(found) if as_json else table)


def _check_files(given: dict[str, Any], *other_inputs: str) -> None:
    outputs = {f"--{name}": given.get(name) for name in ("output", "save", "plot")}
    writing.check_destinations([given["file"], *other_inputs], outputs)
    if given["plot"]:
        import_extra("matplotlib", "plot")


def _read(given: dict[str, Any]) -> Columns:
    options = ReadOptions(**{field.name: given[field.name] for field in attrs.fields(ReadOptions)})
    try:
        table = read_table(given["file"], options)
    except ValueError as error:
        raise ValueError(f"{given['file'] if given['file'] != '-' else 'stdin'}: {error}") from None
    writing.check_capacity(given["output"], len(table.row_numbers), len(table.names))
    return Columns(table, given["decimal"])


def _prepare(given: dict[str, Any]) -> analysis.Data:
    _check_files(given)
    choices = (given[name] for name in ("arcsinh", "columns", "exclude", "label", "weight"))
    return analysis.select(_read(given), max(given["groups"] or _DEFAULT_GROUPS), *choices)


def _running(given: dict[str, Any]) -> dict[str, Any]:
    return {
        "reg_covar": given["reg_covar"] or 0.0,
        "random_state": given["seed"],
        "n_jobs": given["jobs"],
        "verbose": sys.stderr.isatty(),
    }


def _fit_one(data: analysis.Data, given: dict[str, Any]) -> Any:
    options = {"family": given["families"][0], "covariance_type": given["structures"][0]}
    options |= _running(given)
    if data.labels is None:
        return ghfamily.GHMixture(given["groups"][0], **options).fit(data.X, None, data.weights)
    known = len(set(data.labels) - {None})
    if not known:
        raise ValueError(f"the label column {given['label']!r} is blank in every row")
    labels = [label for label in data.labels if label is not None]
    if known > 10 and (
        2 * known > len(labels) or any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", x) for x in labels)
    ):
        raise ValueError(
            f"the label column {given['label']!r} has {known} different values, so it looks like "
            "a measurement or an identifier rather than groups"
        )
    extra = given["groups"][0] - known if given["groups"] else 0
    if extra < 0 or (extra and None not in set(data.labels)):
        raise ValueError(
            f"the labels show {known} groups; -g can only be larger, and only if some rows are "
            "unlabelled. To cluster without the labels, --exclude their column"
        )
    classifier = ghfamily.GHClassifier(extra_components=extra, unlabelled=None, **options)
    return classifier.fit(data.X, data.labels, data.weights)


def _compare(data: analysis.Data, given: dict[str, Any]) -> Any:
    grid = (given["families"], given["groups"] or _DEFAULT_GROUPS, given["structures"])
    criterion = given["criterion"] or "bic"
    return ghfamily.compare(data.X, *grid, criterion, sample_weight=data.weights, **_running(given))


def _deliver(
    model: Any,
    data: analysis.Data,
    given: dict[str, Any],
    comparison: Any = None,
    results: dict[str, Any] | None = None,
) -> None:
    if given.get("arcsinh"):
        model.metadata_["arcsinh"] = given["arcsinh"]
    if path := given.get("save"):
        model.save(path)
        say(f"wrote {path}")
    if path := given["output"]:
        results = results or analysis.predictions(model, data)
        writing.write_table(path, analysis.with_input(results, data, path))
        say(f"wrote {path}")
    if path := given["plot"]:
        analysis.draw(path, model, data, comparison)
        say(f"wrote {path}")
