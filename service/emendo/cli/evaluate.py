"""`emendo evaluate`"""

from collections.abc import Sequence
from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.reading import Reading

_FILE = click.Path(readable=False)
_MASKING = ("repeats", "seed", "rate", "variables", "imputations")
_WHOLE = click.IntRange(0, 2**32 - 1)


@click.command()
@click.argument("specs", type=_FILE, nargs=-1, required=True, metavar="SPEC...")
@arguments.data
@click.option("--truth", type=_FILE, metavar="FILE", help="The true values, to be joined by id.")
@arguments.previous
@click.option("--details", is_flag=True, help="Also print each threshold and the cross-tables.")
@click.option("-o", "--output", metavar="OUT", help="Write every figure as JSON.")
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
@click.option("--repeats", type=_WHOLE, metavar="N", help="How often to mask. The default is 20.")
@click.option("--seed", type=_WHOLE, metavar="N", help="The seed of the masks.")
@click.option("--rate", type=float, help="The share of records to mask. The default is DATA's.")
@click.option("--mask", "variables", multiple=True, metavar="NAME", help="Mask only this variable.")
@click.option(
    "--imputations", type=_WHOLE, metavar="M", help="Imputations a repeat, for a total's coverage."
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
    scores = terminal.run(evaluating.evaluate, specs, file(data, reading), masking=masking, **given)
    terminal.notify(scores.notices)
    names = {evaluation.spec for evaluation in scores.evaluations} - {""}
    for path, evaluation in zip(specs, scores.evaluations, strict=True):
        if len(names) < len(specs):  # Their names do not tell the specs apart.
            evaluation.spec = path
        terminal.notify(evaluation.notices, evaluation.spec)
    terminal.summarise(score_tables(scores, details=details), options["output"])
