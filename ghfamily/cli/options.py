"""Every option, declared once. Nothing here is slow to import, so that --help is quick."""

import math
import os
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import click
from click import option

from ghfamily.messages import renaming, worded

Given: TypeAlias = dict[str, Any]  # a command's arguments and options, by name
Decorator: TypeAlias = Callable[[Any], Any]

DEFAULT_GROUPS = [1, 2, 3, 4, 5]
BAYESIAN_GROUPS = 10
POOLED_ROWS = 500_000  # as in ghfamily.workflow.sampling, which is slow to import
# As in ghfamily.selection, which imports scikit-learn.
COMPARED_FAMILIES = ("vg", "gh", "skew-t", "sal", "gaussian")
CRITERIA = ("evidence", "groups", "bic", "icl", "aic", "cv")
AS_LIMITS = "limits"  # as in ghfamily.io.options
COLUMN_TYPES = ("categorical", "count", "log", "zero-inflated", "continuous")  # each is an option

# In the help, each of these options begins a section or goes back to one.
HEADINGS = {
    "groups": "The model",
    "bayesian": "Other kinds of model",
    "columns": "Columns and rows",
    "categorical": "Types of columns",
    "transform": "Transformations",
    "join": "Transformations",
    "compensate": "Cytometry",
    "output": "Results",
    "describe": "What the groups mean",
    "as_json": "Results",
    "holdings": "Results",
    "delimiter": "Reading files",
    "limits": "Censored cells",
    "censored": "Censored cells",
    "strict": "Reading files",
}


def _parse_counts(_: object, parameter: click.Parameter, text: str | None) -> list[int] | None:
    if text is None:
        return None
    counts: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,4})(?:\s*-\s*(\d{1,4}))?\s*", part)
        if not span or not 1 <= int(span[1]) <= int(span[2] or span[1]):
            raise click.BadParameter(
                f"{text!r} is not a number of {parameter.name} like 3, 1-6 or 2,4"
            )
        counts += range(int(span[1]), int(span[2] or span[1]) + 1)
    return sorted(set(counts))


def _positive(_: object, __: object, value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise click.BadParameter(f"{value} is not a positive number")
    return value


def _parse_share(_: object, __: object, text: str | None) -> str | float | None:
    if text in (None, "missing", AS_LIMITS):
        return text
    if not re.fullmatch(r"[01]|0?\.\d+|1\.0*", str(text)):
        raise click.BadParameter(f"{text!r} is neither 'missing' nor a share from 0 to 1")
    return float(str(text))


def _number(text: str, whole: str, example: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise click.BadParameter(f"{whole!r} is not like {example}")


def _parse_detection_limits(_: object, __: object, texts: Sequence[str]) -> dict[str, float] | None:
    entries = [(text.rpartition("="), text) for text in texts]
    limits = {name: _number(end, text, "0.5 or lead=0.5") for (name, _, end), text in entries}
    return limits or None


def _parse_limits(_: object, __: object, texts: Sequence[str]) -> list[tuple[str, Any]]:
    limits, example = [], "lead=0.5:, lead=:100 or 0.5:100"
    for text in texts:
        names, _, ends = text.rpartition("=")
        pair = tuple(_number(end, text, example) if end else None for end in ends.split(":"))
        if len(pair) != 2 or pair == (None, None):
            raise click.BadParameter(f"{text!r} is not like {example}")
        if pair[0] is not None and pair[1] is not None and pair[0] >= pair[1]:
            raise click.BadParameter(f"in {text!r}, the low limit must be below the high one")
        limits.append((names, pair))
    return limits


def with_censored_spelt_out(arguments: list[str]) -> list[str]:
    """Give a bare --censored its value, or click would take a file that follows it for one."""
    spelt = list(arguments)
    for k, (argument, following) in enumerate(pairwise(arguments)):
        is_value = following in ("missing", AS_LIMITS) or re.fullmatch(r"[\d.]+", following)
        if (
            argument == "--censored"
            and not is_value
            and (following == "-" or os.path.exists(following))
        ):
            spelt[k] = f"--censored={AS_LIMITS}"
    return spelt


def _checked(check: Callable[[Any], Any], value: Any) -> Any:
    try:
        return check(value)
    except ValueError as error:
        # click names the option itself.
        complaint = worded(error, renaming({"transform": ""})).strip(": ")
        raise click.BadParameter(complaint) from None


def _names(lists: Sequence[str], look_up: Callable[[str], object]) -> list[str]:
    names = [name.strip() for item in lists for name in item.split(",")]
    for name in names:
        _checked(look_up, name)
    return names


def _parse_families(context: click.Context, _: object, lists: Sequence[str]) -> list[Any]:
    """Return the names of known families, and the law for any module:Class."""
    from ghfamily.cli.own_laws import current_folder_on_path, imported_law
    from ghfamily.families import get_family, registered

    families: list[Any] = _names(lists, str)
    for k, name in enumerate(families):
        if ":" in name and name not in registered():
            context.with_resource(current_folder_on_path())
            families[k] = _checked(imported_law, name)
        else:
            _checked(get_family, name)
    return families


def _parse_structures(_: object, __: object, lists: Sequence[str]) -> list[str]:
    from ghfamily.covariance import get_structure

    return _names(lists, get_structure)


def _parse_transforms(_: object, __: object, texts: Sequence[str]) -> list[Any]:
    from ghfamily.io.cytometry.transforms import parse_rules

    return _checked(parse_rules, texts)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, in this order in the help."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


files = click.argument("file", nargs=-1, required=True)
as_json = option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def models(families: Sequence[str]) -> Decorator:
    """Which models are fitted, and how."""
    return together(
        option(
            "-g",
            "--groups",
            callback=_parse_counts,
            metavar="N",
            help="The number of groups, such as 3, or a range to choose from, such as 1-6.  "
            "[default: in fit, where more groups add little evidence; in a comparison, 1-5]",
        ),
        option(
            "-f",
            "--family",
            "families",
            multiple=True,
            default=families,
            callback=_parse_families,
            metavar="NAMES",
            show_default=True,
            help="The kind of distribution that each group has. 'ghfamily families' lists them, "
            "and module:Class names a law of your own.",
        ),
        option(
            "--structure",
            "structures",
            multiple=True,
            default=["full"],
            callback=_parse_structures,
            metavar="NAMES",
            show_default=True,
            help="The form of the groups' scale matrices: full, tied (one for all), diag, "
            "spherical, or mclust's EII to VVV. For many columns use factor, or pgmm's CCC to UUU.",
        ),
        option(
            "--factors",
            callback=_parse_counts,
            metavar="N",
            help="How many factors a factor structure has: 3, or 1-6 to choose among.  "
            "[default: chosen by held-out likelihood]",
        ),
        option(
            "--noise",
            is_flag=True,
            help="Let scattered rows belong to no group. They get the cluster -1, or with --label "
            "the class 'noise'.",
        ),
        option("--try-noise", is_flag=True, help="Choose among models with and without --noise."),
        option(
            "--criterion",
            type=click.Choice(CRITERIA),
            help="How to choose among models. The evidence is the marginal likelihood, groups is "
            "the rule that finds distinct groups, and cv is cross-validation.  [default: groups "
            "where fit chooses their number, otherwise evidence]",
        ),
        option(
            "--no-screen",
            is_flag=True,
            help="Fit every value. By default, codes for missing data such as -9999 and isolated "
            "values far from all others are set aside.",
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
    )


methods = together(
    option(
        "--bayesian",
        is_flag=True,
        help="Find the number of groups in one fit, by variational Bayes. -g is the maximum, "
        f"by default {BAYESIAN_GROUPS}.",
    ),
    option(
        "--merge",
        is_flag=True,
        help="Merge many components into clusters of any shape. -g is the number of clusters, and "
        "by default the gaps between them decide.",
    ),
    option(
        "--components",
        type=click.IntRange(1),
        metavar="N",
        help="How many components --merge begins with.  [default: from the rows and -g]",
    ),
)

covariates = together(
    option(
        "--covariates",
        multiple=True,
        metavar="NAMES",
        help="Columns that move each group's location, which makes it a regression. With several "
        "inputs, 'file' stands for their names.",
    ),
    option(
        "--gating",
        multiple=True,
        metavar="NAMES",
        help="Covariates of the groups' proportions, in a multinomial logit.",
    ),
)

own_family = option(
    "-f",
    "--family",
    "families",
    multiple=True,
    callback=_parse_families,
    metavar="MODULE:CLASS",
    help="A law of your own that the model was fitted with. A model imports nothing by itself.",
)

refit_shares = option(
    "--refit-shares",
    is_flag=True,
    help="Keep the model's groups, but estimate their shares in each file before assigning it.",
)

selection = together(
    option(
        "-c",
        "--columns",
        multiple=True,
        metavar="NAMES",
        help="Columns or markers to fit, with commas between.  [default: all measurements]",
    ),
    option("-x", "--exclude", multiple=True, metavar="NAMES", help="Columns to leave out."),
    option("--label", metavar="NAME", help="A column of known groups; blank cells are unlabelled."),
    option("--weight", metavar="NAME", help="A column of how many times each row counts."),
    option(
        "--sampling-weights",
        is_flag=True,
        help="The --weight column holds sampling weights, as in a survey, and not counts.",
    ),
)

column_types = together(
    option(
        "--categorical",
        multiple=True,
        metavar="NAMES|all",
        help="Fit these columns as categories. 'all' means every column of text but dates and "
        "identifiers.  [default: text is left out]",
    ),
    option(
        "--count", multiple=True, metavar="NAMES", help="Fit these as negative binomial counts."
    ),
    option("--log", multiple=True, metavar="NAMES", help="Fit these on the log scale."),
    option(
        "--zero-inflated",
        multiple=True,
        metavar="NAMES",
        help="Give these a share of exact zeros in each group. A column may also be in --log.",
    ),
    option(
        "--continuous",
        multiple=True,
        metavar="NAMES",
        help="Fit these as measurements, with no warning of few values or many zeros.",
    ),
    option(
        "--limits",
        multiple=True,
        callback=_parse_limits,
        metavar="[NAMES=]LOW:HIGH",
        help="Censor values at or beyond these limits, after any transformation. One end may be "
        "left out, as in lead=0.5:. May be repeated.",
    ),
)

sampling = together(
    option(
        "--max-rows",
        type=click.IntRange(1),
        metavar="N",
        help="Fit a random sample of N rows; all are still assigned.  "
        f"[default: all of one file, {POOLED_ROWS} of several]",
    ),
    option(
        "--equal-samples",
        is_flag=True,
        help="Fit the same number of rows from each file: the smallest one's, or an equal part of "
        "--max-rows if that is less.",
    ),
)

join = option(
    "--join",
    is_flag=True,
    help="For returns: take each file for one asset, and join the files on their dates.",
)

transformation = together(
    option(
        "--transform",
        multiple=True,
        callback=_parse_transforms,
        metavar="[NAMES=]KIND",
        help="arcsinh, arcsinh:COFACTOR, logicle or linear, for the named channels or for all but "
        "scatter. May be repeated.",
    ),
    option(
        "--arcsinh",
        type=float,
        callback=_positive,
        metavar="COFACTOR",
        help="Fit arcsinh(x / COFACTOR) of every column, scatter too.",
    ),
    option("--returns", is_flag=True, help="Fit the log returns of prices, in date order."),
    option(
        "--ewma",
        type=float,
        metavar="DECAY",
        help="For returns: divide them by their exponentially weighted volatility, and show the "
        "next day's risk. 0.94 is usual for daily prices.",
    ),
)

cytometry = together(
    option(
        "--compensate/--no-compensate",
        default=None,
        help="Apply each file's own spillover matrix.  [default: yes; in predict, as in the fit]",
    ),
    option("--spillover", metavar="FILE", help="Compensate by the matrix in this CSV file."),
    option(
        "--drop-saturated/--keep-saturated",
        default=None,
        help="Leave out events at the end of a fitted channel's range.  "
        "[default: keep; in predict, as in the fit]",
    ),
)

outputs = together(
    option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write the rows with their cluster, probabilities and outlier score (.csv, .tsv, "
        ".xlsx, .parquet, .h5ad, .fcs). {name} stands for each input's name.",
    ),
    option(
        "--plain-output",
        is_flag=True,
        help="Write text with commas (tabs in .tsv) and decimal points, whatever the input had.",
    ),
    option("--counts", metavar="FILE", help="Write each cluster's count and share in each input."),
    option(
        "--medians",
        metavar="FILE",
        help="Write each cluster's count and medians, with an empty column for its name.",
    ),
    option(
        "--names",
        metavar="FILE",
        help="Name the clusters by a table of 'cluster' and 'name', such as an edited --medians. "
        "Equal names join clusters.",
    ),
    option("--plot", metavar="FILE", help="Draw the clusters (.png, .pdf, .svg)."),
    option("--heatmap", metavar="FILE", help="Draw each cluster's median in each column."),
    as_json,
)

holdings = option(
    "--holdings",
    multiple=True,
    metavar="NAME=SHARE",
    help="With --ewma, or a model fitted so: the portfolio whose risk is shown.  [default: equal]",
)

interpretation = together(
    option(
        "--describe",
        multiple=True,
        metavar="NAMES",
        help="Leave these columns out of the fit, and show how the groups differ in them.",
    ),
    option("--stability", is_flag=True, help="See if subsets of the rows give these groups."),
    option("--report", metavar="FILE", help="Write a report that explains the result (.html)."),
)

reading = together(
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
    option("--keep-summaries", is_flag=True, help="Keep rows that look like totals or means."),
    option("--keep-empty-rows", is_flag=True, help="Keep rows in which every cell is empty."),
    option(
        "--censored",
        is_flag=False,
        flag_value=AS_LIMITS,
        callback=_parse_share,
        metavar="[missing|SHARE]",
        help="Fit cells like <0.5 and >100, and saturated events, as censored. With a value, read "
        "such cells as missing, or as this share of the limit.  [default: they are an error]",
    ),
    option(
        "--detection-limit",
        multiple=True,
        callback=_parse_detection_limits,
        metavar="[NAME=]VALUE",
        help="The limit of words like ND, in one column or in all. May be repeated.",
    ),
    option(
        "--below-flags",
        metavar="PATTERN",
        help="Columns such as '{name}_censored', in which 1 says that the column {name} holds a "
        "limit, and that the value is below it.",
    ),
    option("--above-flags", metavar="PATTERN", help="The same for values above a limit."),
    option("--strict", is_flag=True, help="Make words and infinities among numbers an error."),
    option(
        "--plain-numbers",
        is_flag=True,
        help="Do not read (1.5) and 1.5- as negative, or 27.4M as millions.",
    ),
    option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd", "rows"]),
        help="For returns: the order of day, month and year, or 'rows' if the first row is the "
        "earliest.  [default: detected]",
    ),
    option("--sheet", metavar="NAME", help="The worksheet.  [default: the first with data]"),
    option(
        "--layer", metavar="NAME", help="The layer of an h5ad file.  [default: X, or as in the fit]"
    ),
    option(
        "--data-set",
        type=click.IntRange(1),
        metavar="N",
        help="The data set of an FCS file that has several.  [default: 1]",
    ),
    option(
        "--data-offsets",
        type=click.Choice(["header", "text"]),
        help="Read the data offsets of an FCS file from its HEADER or its TEXT, if they disagree.",
    ),
)
