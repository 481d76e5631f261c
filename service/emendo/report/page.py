"""The report as one HTML page that needs nothing else."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import jinja2

from emendo.records.table import Table
from emendo.report import summary, wording
from emendo.report.exhibits import cross_tables, figures, fits, imputed
from emendo.report.exhibits.accuracy import Accuracy
from emendo.report.exhibits.estimates import Estimates
from emendo.report.exhibits.review import review_rows
from emendo.report.tallies.file import FileTally
from emendo_client.v1.evaluation_pb2 import EvaluateResponse, Evaluation

REVIEWED = 25
MOST_DRAWN = 12
"""Of each kind of exhibit. The tables list every item."""
_FILTERS = (
    *("figure", "exact", "decimals", "percent", "change", "relative", "difference", "counted"),
    *("spaced", "reason", "method", "imputation"),
)


@dataclass(frozen=True)
class Report:
    file: str
    previous: str | None
    replace_flagged: bool
    tally: FileTally
    review: Sequence[Table]
    notices: Sequence[str]
    evaluation: EvaluateResponse
    masking: Evaluation
    estimates: Estimates | None


def render(report: Report) -> str:
    tally, amounts = report.tally, report.tally.amounts
    numbers = sorted(tally.numbers, key=lambda item: -item.totals.movement)
    categories = [item for item in tally.categories if item.after.any() or item.before.any()]
    categories.sort(key=lambda item: -item.counts.filled - item.counts.changed)
    judged = [n for n in numbers if n.scatter.ordinary.seen or n.scatter.flagged.seen]
    compared = [i for i in tally.items if i.counts.imputed >= imputed.FEWEST_DRAWN]
    compared = sorted((i for i in compared if i.counts.accepted), key=lambda i: -i.counts.imputed)
    masking = Accuracy(report.masking, tally.model.spec, imputed.FEWEST_DRAWN)
    page = _templates().get_template("page.html")
    return page.render(
        report=report,
        tally=tally,
        model=tally.model,
        today=date.today(),
        findings=summary.findings(tally),
        cautions=[
            *summary.cautions(tally, report.replace_flagged),
            *summary.on_estimates(report.estimates),
        ],
        moved=_leading([n for n in numbers if n.totals.changes and n in amounts], amounts),
        amounts=amounts,
        measures=tally.measures,
        compared=_leading(compared, tally.items),
        masking=masking if masking.numbers() or masking.codes() else None,
        judged=_leading(judged, tally.numbers),
        categories=_leading(categories, tally.categories),
        reasons=sum((item.counts.reasons for item in tally.items), Counter()).most_common(),
        review=review_rows(report.review, tally.model.spec),
        fits=list(fits.exhibits(tally)),
        evaluations=[Accuracy(e, tally.model.spec) for e in report.evaluation.evaluations],
        evaluated=list(cross_tables.exhibits(report.evaluation)),
    )


def _leading(ranked: Sequence[Any], in_order: Sequence[Any]) -> list[Any]:
    """Return the ranked items with those to be drawn first, in the order of the spec."""
    return [*sorted(ranked[:MOST_DRAWN], key=in_order.index), *ranked[MOST_DRAWN:]]


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("emendo.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update({name: getattr(wording, name) for name in _FILTERS})
    templates.filters["cause"] = wording.CAUSES.__getitem__
    templates.globals.update(draw=figures, draw_imputed=imputed, MOST_DRAWN=MOST_DRAWN)
    return templates
