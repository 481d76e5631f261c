"""The commands that edit and weight files. Each calls the function of its name in `workflows`."""

from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.arguments import FILE, FILE_OR_DASH
from emendo.cli.first_run import compiling_for_edits
from emendo.cli.reading_options import file_of, reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading

_NOT_PUBLISHED = 3


def _without_pandas() -> None:
    from emendo.formats import arrow_pandas

    arrow_pandas.do_without()


@click.command()
@arguments.spec
@click.argument("data", type=FILE_OR_DASH, required=False)
@arguments.previous
@arguments.decisions
@arguments.publish
@click.option(
    "--max-warning-rise",
    type=click.FloatRange(0, 1),
    metavar="SHARE",
    help="Publish only if the share of records with a warning rises by at most this. 0.05 is five "
    "percentage points.",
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
    table = None if data is None else file_of(data, reading)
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
@arguments.decisions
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
    done: Any = terminal.run(editing.detect, model, file_of(data, reading), **options)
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
@arguments.decisions
@arguments.cluster
@reading_options
def impute(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Fill the gaps of DATA with MODEL, which is a name or name@version.

    OUT is DATA with the gaps filled and, for each edited variable T, the column T_status. It ends
    by saying how far each total moved.
    """
    from emendo.workflows import editing

    _without_pandas()
    done: Any = terminal.run(editing.impute, model, file_of(data, reading), **options)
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

    done = terminal.run(overlay.update, model, edited, file_of(changes, reading), output=output)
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

    done = terminal.run(deciding.decide, model, file_of(table, reading), **options)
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

    OUT has the id, final_weight and any replicate weights.
    """
    from emendo.cli.descriptions import stages
    from emendo.workflows import editing
    from emendo_client import pinned

    weights = terminal.run(editing.calibrate, spec, file_of(data, reading), **options).info
    terminal.notify(weights.notices)
    heading = f"{terminal.stored(options['publish'])} {pinned(weights)}."
    terminal.summarise(f"{heading}\n\n{stages(weights)}", options["output"])
