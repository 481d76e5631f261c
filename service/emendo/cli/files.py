"""The commands that work on data files. Each calls the function of its name in `workflows`."""

from collections.abc import Sequence
from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.arguments import FILE, FILE_OR_DASH, WHOLE
from emendo.cli.first_run import compiling_for_edits
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.workflows.file import File

_MASKING = ("repeats", "seed", "rate", "variables", "imputations")
_NOT_PUBLISHED = 3
_decisions = click.option(
    "--decisions",
    type=FILE,
    multiple=True,
    metavar="FILE",
    help="Clerks' decisions, or a review list that they filled in. May be repeated.",
)


def _file(path: str, reading: Reading) -> File:
    return File(path, **vars(reading))


def _without_pandas() -> None:
    from emendo.formats import arrow_pandas

    arrow_pandas.do_without()


@click.command()
@arguments.spec
@click.argument("data", type=FILE_OR_DASH, required=False)
@arguments.previous
@_decisions
@arguments.publish
@click.option(
    "--max-warning-rise",
    type=click.FloatRange(0, 1),
    metavar="SHARE",
    help="Publish only if the share of records with a warning rises by at most this, such as 0.05.",
)
@reading_options
def fit(spec: str, data: str | None, reading: Reading, **options: Any) -> None:
    """Fit the TOML or JSON file SPEC to DATA, and store the model under the spec's name.

    A spec of rules alone needs no DATA, and nor does one that `init` drafted from a form alone.
    The exit status is 3 if --max-warning-rise kept the model from being published.
    """
    from emendo.cli.descriptions import changes, findings
    from emendo.workflows import editing
    from emendo_client import load_spec, pinned
    from emendo_client.v1.spec_pb2 import Spec

    if data is None:
        loaded = load_spec(spec, Spec)
        targets = (loaded.variables[name] for step in loaded.steps for name in step.targets)
        learns = not all(target.allow_empty for target in targets)
        if learns or options["previous"] or reading != Reading():
            why = "The spec has steps, which learn from data" if learns else "Options need it"
            raise click.UsageError(f"Missing argument 'DATA'. {why}.")
    table = None if data is None else _file(data, reading)
    _without_pandas()
    with compiling_for_edits():
        model = terminal.run(editing.fit, spec, table, **options)
    terminal.notify(model.notices)
    withheld = model.comparison.withheld_because
    outcome = terminal.stored(options["publish"] and not withheld)
    heading = f"{outcome} {pinned(model)} ({counted(model.records, 'record')})."
    terminal.say("\n\n".join([heading, *findings(model), *changes(model)]))
    if withheld:
        terminal.tell(f"{withheld} To publish it all the same: emendo publish {pinned(model)}")
        raise SystemExit(_NOT_PUBLISHED)


@click.command()
@click.argument("model")
@arguments.data
@arguments.output
@click.option(
    "--review",
    metavar="FILE",
    help="List the records to review, most important first. An .xlsx file has drop-down lists.",
)
@click.option(
    "--review-limit",
    type=click.IntRange(1, 2**32 - 1),
    metavar="N",
    help="The most records to list. The default is 1,000.",
)
@click.option(
    "--domain",
    "domains",
    multiple=True,
    metavar="CATEGORY",
    help="Rank by the effect on the totals within this category's classes. May be repeated.",
)
@click.option(
    "--replace-flagged",
    is_flag=True,
    help="Rank by the errors that are left once impute has replaced the flagged values.",
)
@arguments.previous
@_decisions
@arguments.cluster
@reading_options
def detect(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Score and flag the values of DATA with MODEL, which is a name or name@version.

    OUT has the id and, for each edited variable T, the columns T_flag, T_score, T_weight and more.
    """
    from emendo.workflows import editing

    if options["review"] is None and (options["review_limit"] or options["domains"]):
        raise click.UsageError("--review-limit and --domain have no effect without --review.")
    if options["review"] is None and options["replace_flagged"]:
        raise click.UsageError("--replace-flagged has no effect without --review.")
    _without_pandas()
    done: Any = terminal.run(editing.detect, model, _file(data, reading), **options)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, options["output"], options["review"])


@click.command()
@click.argument("model")
@arguments.data
@arguments.output
@click.option(
    "--replace-flagged",
    is_flag=True,
    help="Also replace reported values that look wrong. A large change needs independent evidence.",
)
@click.option(
    "--audit", metavar="FILE", help="Also list each cell that is not the respondent's answer."
)
@click.option(
    "--imputations",
    type=click.IntRange(2, 100),
    metavar="M",
    help="Write M completed files: OUT, then OUT-2 and so on. Prints the pooled totals.",
)
@click.option("--variance", is_flag=True, help="Print each code's count, with its variance.")
@click.option("--estimates", metavar="FILE", help="Also write those totals and counts as a table.")
@arguments.previous
@_decisions
@arguments.cluster
@reading_options
def impute(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Fill the gaps of DATA with MODEL, which is a name or name@version.

    OUT is DATA with the gaps filled and, for each edited variable T, the column T_status. It ends
    by saying how far each total moved.
    """
    from emendo.workflows import editing

    _without_pandas()
    done: Any = terminal.run(editing.impute, model, _file(data, reading), **options)
    terminal.summarise(done.summary, options["output"], options["audit"], options["estimates"])
    terminal.notify(done.notices)  # last, since they may be about the totals above


@click.command()
@click.argument("model")
@click.argument("edited", type=FILE)
@click.argument("changes", type=FILE_OR_DASH)
@arguments.output
@reading_options
def update(model: str, edited: str, changes: str, output: str, reading: Reading) -> None:
    """Apply the late returns or corrections in CHANGES to the file EDITED, matched by MODEL's id.

    Each non-empty cell replaces the old one, and new ids are appended. A clerk's value stays unless
    CHANGES gives it a status. Run `impute` on OUT afterwards.
    """
    from emendo.workflows import overlay

    done = terminal.run(overlay.update, model, edited, _file(changes, reading), output=output)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, output)


@click.command()
@click.argument("model")
@click.argument("table", type=FILE, metavar="LIST")
@click.option("--decisions", required=True, metavar="FILE", help="The CSV file to append to.")
@click.option("--by", default="", metavar="NAME", help="Who decided, for rows that do not say.")
@reading_options
def decide(model: str, table: str, reading: Reading, **options: Any) -> None:
    """Add the decisions in LIST, such as a filled-in review list, to the decisions file.

    A row that would overrule another clerk is named, and not added.
    """
    from emendo.workflows import deciding

    done = terminal.run(deciding.decide, model, _file(table, reading), **options)
    terminal.notify(done.notices)
    terminal.say(done.summary)


@click.command()
@arguments.spec
@arguments.data
@arguments.output
@arguments.publish
@arguments.previous
@reading_options
def calibrate(spec: str, data: str, reading: Reading, **options: Any) -> None:
    """Compute the final weights of DATA as SPEC says, and store them under the spec's name.

    OUT has the id and final_weight.
    """
    from emendo.cli.descriptions import stages
    from emendo.workflows import editing
    from emendo_client import pinned

    weights = terminal.run(editing.calibrate, spec, _file(data, reading), **options).info
    terminal.notify(weights.notices)
    heading = f"{terminal.stored(options['publish'])} {pinned(weights)}."
    terminal.summarise(f"{heading}\n\n{stages(weights)}", options["output"])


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
        evaluating.evaluate, specs, _file(data, reading), masking=masking, **given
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
@click.option("--masking/--no-masking", default=True, help="Test the imputation on hidden answers.")
@click.option("--estimates", metavar="FILE", help="What `estimate` wrote, to be drawn.")
@_decisions
@arguments.previous
@reading_options
def report(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Write one HTML page on what `impute` does to DATA with MODEL, a name or name@version.

    The page holds respondents' values. Guard it as you do the data.
    """
    from emendo.workflows import reporting

    done = terminal.run(reporting.report, model, _file(data, reading), **options)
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

    done = terminal.run(ranges.ranges, model, _file(data, reading), **options)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, options["output"], options["key"])
