"""What a supervisor wants to know: how far the review is, and which checks are worth their time."""

import math
from collections import Counter
from typing import Any

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.review.decisions import Action
from emendo.review.session import Session

# A check wastes time if clerks confirm this share of its records, and have seen this many.
MOSTLY, ENOUGH = 0.8, 5
_FIGURES_SHOWN = 30
# From this share of imputed values, a bias of a tenth in them is about a figure's usual tolerance.
_MUCH_IMPUTED = 0.05
# These list a value without saying that it is wrong.
_NO_CHECKS = ("imputed", "unfilled")


def counts(session: Session) -> dict[str, Any]:
    return {
        "listed": session.queue.listed,
        "queued": len(session.done),
        "done": int(session.done.sum()),
        "left": session.left_that_matter(),
        "settled": bool((session.likely_moves() <= session.figures.tolerances()).all()),
        "caution": caution(session),
    }


def caution(session: Session) -> str:
    """Say what settled figures do not show, if much of one rests on imputation."""
    publication, shares = session.figures.publication, session.imputed_shares
    reads = (j for each in publication.estimates for j in each.reads if j < len(shares))
    used = sorted(session.model.schema.skips.sources(list(reads)))
    if not used or shares[most := max(used, key=shares.__getitem__)] < _MUCH_IMPUTED:
        return ""
    return (
        f"They may still be biased: {shares[most]:.0%} of the values of {publication.labels[most]} "
        "are imputed, and the queue cannot see a bias in those."
    )


def overview(session: Session) -> dict[str, Any]:
    first, tolerances = session.first_estimates(), session.figures.tolerances()
    likely, moved = (
        session.likely_moves() / tolerances,
        abs(session.estimates() - first) / tolerances,
    )
    occupied = session.figures.occupied()
    order = np.lexsort((-(likely + moved)[occupied], (likely <= 1)[occupied]))
    leading = occupied[order[:_FIGURES_SHOWN]]
    records = Counter(by for by, _ in {(each.by, each.id) for each in session.log.latest.values()})
    last = {each.by: each.when for each in session.log.rows}
    return {
        "figures": figure_rows(session, leading, first),
        "more": len(occupied) - len(leading),
        "checks": checks(session),
        "clerks": [{"name": by, "records": n, "last": last[by]} for by, n in records.most_common()],
    }


def checks(session: Session) -> list[dict[str, Any]]:
    """Count each check's records by what clerks did. A rule is one check for all its variables."""
    found: dict[tuple[str, str], dict[str, bool]] = {}
    for decision in session.log.latest.values():
        if (reason := decision.reason) and reason not in _NO_CHECKS:
            records = found.setdefault(("" if ":" in reason else decision.variable, reason), {})
            confirmed = decision.action == Action.CONFIRM
            records[decision.id] = confirmed and records.get(decision.id, True)
    rows: list[dict[str, Any]] = []
    for (variable, reason), records in sorted(found.items()):
        total, confirmations = len(records), sum(records.values())
        rows.append({"variable": variable, "reason": reason, "records": total})
        rows[-1]["confirmed"] = confirmations
        rows[-1]["mostly_confirmed"] = total >= ENOUGH and confirmations >= MOSTLY * total
    return sorted(rows, key=lambda row: (not row["mostly_confirmed"], -row["confirmed"]))


def figure_rows(session: Session, chosen: Ints, before: Floats) -> list[dict[str, Any]]:
    figures, now, likely = session.figures, session.estimates(), session.likely_moves()
    scales, tolerances, errors = figures.scales(), figures.tolerances(), figures.standard_errors()
    rows = []
    for k in chosen.tolist():
        share = figures.is_share(k)
        levels = {"before": before[k], "now": now[k], "standard_error": errors[k]}
        levels |= {"likely": likely[k], "tolerance": tolerances[k]}
        row: dict[str, Any] = {name: _level(v, scales[k], share) for name, v in levels.items()}
        move = (now[k] - before[k]) / (1 if share else abs(before[k]) or scales[k])
        row["move"] = (
            f"{100 * move:+,.2f}{' points' if share else '%'}" if abs(move) > 1e-12 else ""
        )
        rows.append(row | {"name": figures.name(k), "settled": bool(likely[k] <= tolerances[k])})
    return rows


def spaced(value: float, digits: int = 15) -> str:
    """Group digits by narrow spaces, which no country reads as a decimal mark."""
    if abs(value) >= 1e18 or 0 < abs(value) < 1e-6:
        return f"{value:.{digits}g}"
    text = np.format_float_positional(float(value), digits, fractional=False, trim="-")
    whole, mark, fraction = text.partition(".")
    sign = "-" if value < 0 else ""
    return f"{sign}{abs(int(whole)):,}{mark}{fraction}".replace(",", "\u202f")


def _level(value: float, scale: float, share: bool) -> str:
    """Write a figure, or a difference in it, to about five digits of the figure's own size."""
    if not math.isfinite(value):
        return ""
    if share:
        return f"{value:.2%}"
    decimals = max(4 - math.floor(math.log10(scale)), 0) if math.isfinite(scale) else 4
    return spaced(round(float(value), decimals))
