"""The report as one HTML page that needs nothing else."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import jinja2

from emendo.records.table import Table, as_texts, concatenate
from emendo.report import summary, wording
from emendo.report.exhibits import cross_tables, figures, fits
from emendo.report.tallies.file import FileTally
from emendo_client.v1.evaluation_pb2 import EvaluateResponse

REVIEWED = 25
MOST_DRAWN = 12
"""Of each kind of exhibit. The tables list every item."""
_REVIEW_FIGURES = ("reported", "suggested", "probability", "effect", "remaining_error", "held")


@dataclass(frozen=True)
class Report:
    file: str
    previous: str | None
    replace_flagged: bool
    tally: FileTally
    review: Sequence[Table]
    notices: Sequence[str]
    evaluation: EvaluateResponse


def render(report: Report) -> str:
    tally = report.tally
    numbers = sorted(tally.numbers, key=lambda item: -item.totals.movement)
    categories = [item for item in tally.categories if item.after.any() or item.before.any()]
    categories.sort(key=lambda item: -item.counts.filled - item.counts.changed)
    judged = [n for n in numbers if n.scatter.ordinary.seen or n.scatter.flagged.seen]
    page = _templates().get_template("page.html")
    return page.render(
        report=report,
        tally=tally,
        model=tally.model,
        today=date.today(),
        findings=summary.findings(tally),
        cautions=list(summary.cautions(tally, report.replace_flagged)),
        moved=_leading([item for item in numbers if item.totals.changes], tally.numbers),
        judged=_leading(judged, tally.numbers),
        categories=_leading(categories, tally.categories),
        causes=sorted({cause for item in numbers for cause in item.totals.changes}),
        reasons=sum((item.counts.reasons for item in tally.items), Counter()).most_common(),
        review=_review_rows(report.review),
        fits=list(fits.exhibits(tally)),
        evaluated=list(cross_tables.exhibits(report.evaluation)),
    )


def _leading(ranked: Sequence[Any], in_order: Sequence[Any]) -> list[Any]:
    """Return the ranked items with those to be drawn first, in the order of the spec."""
    return [*sorted(ranked[:MOST_DRAWN], key=in_order.index), *ranked[MOST_DRAWN:]]


def _review_rows(chunks: Iterable[Table]) -> list[dict[str, Any]]:
    table = concatenate(chunks)
    if not len(table):
        return []
    names = list(table.columns)
    ids = [as_texts(table[name]).cells() for name in names[: names.index("rank")]]
    rows = [f"row {row}" for row in as_texts(table["row"]).cells()]
    columns: dict[str, Any] = {name: table[name] for name in _REVIEW_FIGURES}
    columns["record"] = map(" / ".join, zip(*ids, strict=True)) if ids else rows
    columns["variable"] = as_texts(table["variable"]).cells()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("emendo.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for write in (wording.figure, wording.exact, wording.percent, wording.counted, wording.spaced):
        templates.filters[write.__name__] = write
    templates.filters["cause"] = wording.CAUSES.__getitem__
    templates.globals.update(draw=figures, MOST_DRAWN=MOST_DRAWN)
    return templates
