"""The commands that show what a model does to a data file, and leave the file as it is."""

from collections.abc import Sequence
from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.arguments import FILE, WHOLE
from emendo.cli.reading_options import file_of, reading_options
from emendo.formats.reading import Reading

_MASKING = ("repeats", "seed", "rate", "variables", "imputations")


@click.command()
@click.argument("specs", type=FILE, nargs=-1, required=True, metavar="SPEC...")
@arguments.data
@click.option("--truth", type=FILE, metavar="FILE", help="The true values, to be joined by id.")
@arguments.previous
@click.option("--details", is_flag=True, help="Also print each threshold and the cross-tables.")
@click.option("-o", "--output", metavar="OUT", help="Write every figure as JSON.")
@click.option("--points", is_flag=True, help="Add true and edited values to OUT, for plots.")
@click.option("--keep-flagged", is_flag=True, help="Leave flagged values as they were reported.")
@click.option(
    "--transform",
    type=click.Choice(["none", "log1p"]),
    help="The scale on which imputed and true numbers are compared.",
)
@click.option(
    "--threshold-on",
    type=click.Choice(["weight", "score"]),
    help="Try thresholds on T_weight (the default) or T_score.",
)
@click.option("--threshold", "thresholds", type=float, multiple=True, help="A threshold to try.")
@click.option(
    "--degrees-of-freedom", type=click.Choice(["rank", "categories"]), help="Of the Wald test."
)
@click.option("--repeats", type=WHOLE, metavar="N", help="How often to mask. The default is 20.")
@click.option("--seed", type=WHOLE, metavar="N", help="The seed of the masks.")
@click.option("--rate", type=float, help="The share of records to mask. The default is DATA's.")
@click.option("--mask", "variables", multiple=True, metavar="NAME", help="Mask only this variable.")
@click.option(
    "--imputations", type=WHOLE, metavar="M", help="Imputations a repeat, for a total's coverage."
)
@reading_options
def evaluate(
    specs: Sequence[str], data: str, details: bool, reading: Reading, **options: Any
) -> None:
    """Fit each SPEC to DATA, and score its edits. Nothing is stored.

    With --truth, flags and imputations are compared with the true values. Without it, or with any
    option for masking, known values are masked and imputed, again and again.
    """
    from emendo.workflows import evaluating
    from emendo.workflows.scorecards import score_tables

    given = {name: value for name, value in options.items() if value not in (None, ())}
    masking = {name: given.pop(name) for name in _MASKING if name in given} or None
    scores = terminal.run(
        evaluating.evaluate, specs, file_of(data, reading), masking=masking, **given
    )
    terminal.notify(scores.notices)
    names = {evaluation.spec for evaluation in scores.evaluations} - {""}
    for path, evaluation in zip(specs, scores.evaluations, strict=True):
        if len(names) < len(specs):  # Their names do not tell the specs apart.
            evaluation.spec = path
        terminal.notify(evaluation.notices, evaluation.spec)
    terminal.summarise(score_tables(scores, details=details), options["output"])


@click.command()
@click.argument("model")
@arguments.data
@arguments.required_output(help="The HTML file to write.")
@click.option(
    "--replace-flagged", is_flag=True, help="Show the figures with flagged values replaced."
)
@click.option("--final-weights", metavar="FILE", help="What `calibrate` wrote, to be joined by id.")
@click.option("--evaluation", metavar="FILE", help="What `evaluate -o` wrote, to be shown.")
@click.option(
    "--masking/--no-masking",
    default=True,
    help="Test the imputation on hidden answers, which takes another fit. It is on by default.",
)
@click.option("--estimates", metavar="FILE", help="What `estimate` wrote, to be drawn.")
@arguments.decisions
@arguments.previous
@reading_options
def report(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Write one HTML page on what `impute` does to DATA with MODEL, a name or name@version.

    The page holds respondents' values. Guard it as you do the data.
    """
    from emendo.workflows import reporting

    done = terminal.run(reporting.report, model, file_of(data, reading), **options)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, options["output"])


@click.command()
@click.argument("model")
@arguments.data
@arguments.required_output(
    help="The form to write, or the tab-delimited table. Further tables are FILE-2 and so on."
)
@click.option(
    "--form", type=FILE, metavar="FORM", help="Add soft checks to this XLSForm, for ODK or Kobo."
)
@click.option("--key", metavar="FILE", help="Also list what each code and band adds to rowcode.")
@click.option(
    "--by",
    multiple=True,
    metavar="VARIABLE",
    help="Class by this variable. May be repeated. The default is all that an item's step reads.",
)
@click.option(
    "--bands",
    type=click.IntRange(2, 500),
    default=30,
    metavar="N",
    help="The most bands of a number. The default is 30.",
)
@arguments.previous
@reading_options
def ranges(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Write MODEL's plausible ranges by class, for tablets with no connection.

    DATA, such as the sample frame, gives the codes and the size bands. With --form, FILE is a copy
    of the form with soft checks, and ranges.csv is written beside it. Otherwise FILE is a lookup
    table for Survey Solutions, and the expressions to paste into the questionnaire are printed.
    """
    from emendo.workflows.offline import ranges

    done = terminal.run(ranges.ranges, model, file_of(data, reading), **options)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, options["output"], options["key"])
