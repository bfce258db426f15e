"""The commands. Each imports its work only when it runs, so that --help is quick."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import click

import ghfamily
from ghfamily.cli import options
from ghfamily.cli.messages import say, to_json
from ghfamily.common import text_table

_any_input = options.together(
    options.join, options.cytometry, options.outputs, options.holdings, options.reading
)
_fitted_input = options.together(
    options.selection, options.sampling, options.column_types, options.transformation, _any_input
)


class _Command(click.Command):
    """This is a command whose help has the options under headings."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, options.with_censored_spelt_out(args))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        heading = "Options"
        for option in (self.get_help_option(ctx), *self.params):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                heading = options.HEADINGS.get(option.name or "", heading)
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)


def run(arguments: Sequence[str] | None) -> int:
    """Run the command that the arguments name. A mistake in usage is one line, with status 2."""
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
    """Escape on standard output the letters that the terminal's encoding lacks."""
    with ExitStack() as undo:
        if isinstance(stream := sys.stdout, io.TextIOWrapper):
            undo.callback(stream.reconfigure, errors=stream.errors)
            stream.reconfigure(errors="backslashreplace")
        yield


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(ghfamily.__version__, prog_name="ghfamily", message="%(prog)s %(version)s")
def command() -> None:
    """Find groups in skewed, heavy-tailed data.

    FILE is CSV, TSV, xlsx, Parquet, FCS or h5ad, or - for standard input. Several files are
    pooled into one model.

    \b
    Examples:
      ghfamily inspect data.csv
      ghfamily fit data.csv -g 3 --output groups.csv --plot groups.png
      ghfamily compare data.xlsx -g 1-6 --save model.json
      ghfamily predict model.json new.csv
    """


@command.command(cls=_Command)
@options.files
@options.models(["vg"])
@options.methods
@options.covariates
@_fitted_input
@options.interpretation
def fit(**given: Any) -> None:
    """Fit a mixture and print its summary.

    Without -g it chooses the number of groups. Given several numbers, families or structures, it
    keeps the best model. With --label it classifies the unlabelled rows, and -g counts the known
    groups plus any to be discovered.

    \b
    Examples:
      ghfamily fit data.csv -o groups.csv --plot groups.png
      ghfamily fit data.csv -g 3 -o groups.csv
      ghfamily fit *.fcs -g 8 -c CD3,CD4,CD8 --transform logicle -o "out/{name}.fcs"
      ghfamily fit data.csv --label species --family skew-t
      ghfamily fit patients.csv --categorical all --count visits --log income
      ghfamily fit wells.csv --censored --log lead,zinc
      ghfamily fit trial.csv -c response --covariates dose,site --gating age
      ghfamily fit prices.csv --returns -g 2
      ghfamily fit acme.csv globex.csv --returns --join
      ghfamily fit data.csv --bayesian --noise
      ghfamily fit spectra.csv -g 3 --structure factor
    """
    from ghfamily.cli import tasks

    tasks.fit(given)


@command.command(cls=_Command)
@options.files
@options.models(options.COMPARED_FAMILIES)
@_fitted_input
@options.interpretation
def compare(**given: Any) -> None:
    """Rank families and numbers of groups.

    The files that it writes are for the best model. Labels are not used in fitting; the best
    model's agreement with them is reported.

    \b
    Examples:
      ghfamily compare data.csv
      ghfamily compare data.csv -f vg,gaussian -g 2-8 --structure full,tied --plot bic.png
      ghfamily compare data.csv --try-noise
    """
    from ghfamily.cli import tasks

    tasks.compare(given)


@command.command(cls=_Command)
@click.argument("model_file", metavar="MODEL")
@options.files
@options.refit_shares
@options.own_family
@_any_input
def predict(**given: Any) -> None:
    """Assign the rows of files with a saved model.

    Columns are matched by name, and prepared as they were for the fit. Without --output or
    --json, the rows of one file go to standard output as CSV, and of several files their counts.

    \b
    Examples:
      ghfamily predict model.json new.csv -o groups.xlsx
      ghfamily predict model.json *.fcs --names medians.csv --counts counts.csv
      ghfamily predict model.json *.fcs --refit-shares
    """
    from ghfamily.cli import tasks

    tasks.predict(given)


@command.command(cls=_Command)
@click.argument("file")
@options.together(
    options.selection,
    options.column_types,
    options.transformation,
    options.cytometry,
    options.reading,
)
@options.as_json
def inspect(**given: Any) -> None:
    """Show how a file is read, with no fit.

    It lists each column's role, type, range and missing cells, and every guess with the option that
    overrules it. The options are those of 'fit'.

    \b
    Examples:
      ghfamily inspect data.csv
      ghfamily inspect sample.fcs --transform logicle --json
    """
    from ghfamily.cli import inspection

    inspection.inspect(given)


@command.command(cls=_Command)
@options.as_json
def families(as_json: bool) -> None:
    """List the families, installed plugins included.

    \b
    Example:
      ghfamily families --json
    """
    descriptions = ghfamily.available_families()
    table = text_table(
        ["family", "description"], [list(row) for row in descriptions.items()], (0, 1)
    )
    print(to_json(descriptions) if as_json else table)
