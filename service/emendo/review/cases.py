"""One record or household of the queue, in the words and numbers that a clerk reads."""

import math
from typing import Any

import numpy as np

from emendo.editing.batch.original_answers import original_answers
from emendo.editing.engine.results import REASONS
from emendo.editing.spec.messages import ENGLISH
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Ints
from emendo.records.ids import shown
from emendo.records.states import State
from emendo.records.table import as_texts
from emendo.review.doubts import LEAST_PROBABILITY, Doubt
from emendo.review.progress import figure_rows, spaced
from emendo.review.queue import previous_of
from emendo.review.session import Session
from emendo.rules.rule_set import Outcome

_FIGURES_SHOWN, _MOST_CODES = 5, 2000
_WHY = {
    Doubt.IMPUTED: "There is no answer, and the imputed value is large enough to move a figure.",
    Doubt.UNFILLED: "There is no answer, and nothing could be imputed.",
    Doubt.DOMINANT: "Nothing says that it is wrong, but this answer is a large part of a total.",
    Doubt.DOUBTFUL: "It is not flagged, but it is unusual.",
    Doubt.SOFT_RULE: "It is part of a rule that asks for a second look.",
    Doubt.UNRESOLVED: "It is part of a rule that fails, and that nothing could repair.",
    Doubt.HELD: "It was held as reported, since a large or doubtful replacement needs evidence.",
}


def case(session: Session, place: int) -> dict[str, Any]:
    schema, members = session.model.schema, session.members(place)
    version, first = session.version(session.doubts.rows[members]), int(members[0])
    members = _in_order_of_ids(session, members)
    rows = session.doubts.rows[members]
    ids, table = session.ids(rows), session.table.take(rows)
    questions = []
    for j in _shown_variables(session):
        name, variable = schema.variables[j].name, schema.variables[j]
        answers = original_answers(table, name).cells()
        owners = list(range(len(ids)))
        if j in schema.shared:
            # It is shown in the row of the last decision on it, or else of a member who gave it.
            decided = [ids.index(d.id) for d in session.decisions_on(ids) if d.variable == name]
            owners = decided[-1:] or [next((k for k in owners if answers[k]), 0)]
        cells = [
            _cell(session, first if j in schema.shared else int(members[k]), j, ids[k], answers[k])
            for k in owners
        ]
        questions.append(
            {
                "variable": name,
                "label": session.figures.publication.labels[j],
                "editable": name in session.log.survey.edited,
                "number": schema.types[j].is_summable,
                "codes": list(variable.levels) if len(variable.levels) <= _MOST_CODES else [],
                "cells": cells,
            }
        )
    others = session.other_columns.take(members).columns
    group = as_texts(table[schema.spec.group]).cells()[0] if schema.grouped else ""
    own = [name for name in schema.id_columns if name != schema.spec.group] or schema.id_columns
    return {
        "id": ids[0],
        "version": version,
        "title": f"Household {group}" if schema.grouped else f"Record {shown(ids[0])}",
        "members": list(
            map("/".join, zip(*(as_texts(table[n]).cells() for n in own), strict=True))
        ),
        "household": schema.grouped,
        "rank": place + 1,
        "weight": spaced(float(session.doubts.weights[members[0]])) if schema.weight else "",
        "done": bool(session.done[place]),
        "questions": questions,
        "others": [[name, as_texts(column).cells()] for name, column in others.items()],
        "rules": _rules(session, place),
        "figures": _figures(session, place),
    }


def plot(session: Session, id_text: str, variable: str) -> dict[str, Any] | None:
    """Return a cell's place among similar records, with a sentence that says the same."""
    schema, labels = session.model.schema, session.figures.publication.labels
    members, first = session.members(session.place_of(id_text)), session.queue.doubts
    if (j := schema.positions.get(variable)) is None:
        return None
    position = members[session.ids(first.rows[members]).index(id_text)]
    answer, values = float(first.answers[position, j]), session.doubts.edited[position]
    sound = ~session.open[position] & (session.doubts.states[position] <= State.MANUAL.value)
    sound |= [each.name in schema.previous_columns for each in schema.variables]
    if (found := session.similar.plot(values, sound, j, answer)) is None:
        return None
    peers, alike = found.pop("peers"), [labels[k] for k in found.pop("alike")]
    if "across" in found:
        found["across"] = labels[found["across"]]
        alike = list(dict.fromkeys([*alike, found["across"]]))
    among = f"{len(peers):,} records" + (f" of similar {_listed(alike[:4])}" if alike else "")
    if schema.types[j].has_levels:
        common = max(found["bars"], key=lambda bar: bar["count"], default={"label": "none"})
        text = f"Among {among}, the commonest is {common['label']}."
        text += f" This answer was given by {np.count_nonzero(peers == answer):,}." * (answer >= 0)
    elif len(peers):
        low, high = np.quantile(peers, [0.05, 0.95], method="nearest").tolist()
        text = f"Of {among}, nine in ten lie from {_text(schema, j, low)}"
        text += f" to {_text(schema, j, high)}."
    else:
        return None
    marks = {"Answer": answer, "Suggested": float(first.suggested[position, j])}
    if not first.doubt[position, j] or Doubt.DOMINANT <= first.doubt[position, j] < Doubt.FLAGGED:
        del marks["Suggested"]
    if session.doubts.states[position, j] == State.MANUAL.value:
        marks["Decided"] = float(session.doubts.answers[position, j])
    known = {name: value for name, value in marks.items() if math.isfinite(value)}
    return found | {"label": labels[j], "text": text, "marks": known}


def _in_order_of_ids(session: Session, members: Ints) -> Ints:
    """Of two numbers written without leading zeros, the shorter comes first."""
    ids = session.ids(session.doubts.rows[members])
    return members[sorted(range(len(ids)), key=lambda k: (len(ids[k]), ids[k]))]


def _shown_variables(session: Session) -> list[int]:
    """Return the variables in the file's order, without those that are shown in another place."""
    schema = session.model.schema
    hidden = {*schema.roles, *schema.previous_columns}
    names = dict.fromkeys([*session.table.columns, *schema.spec.variables])
    return [schema.positions[n] for n in names if n in schema.spec.variables and n not in hidden]


def _cell(session: Session, position: int, j: int, id_text: str, answer: str) -> dict[str, Any]:
    schema, doubts = session.model.schema, session.doubts
    kind, cell = schema.types[j], (position, j)
    value, state = kind.read(answer)
    decision = session.log.latest.get((id_text, schema.variables[j].name))
    applies = decision is not None and session.log.survey.applies(decision, answer)
    source = session.queue.doubts if applies else doubts
    suggested = float(source.suggested[cell]) if source.doubt[cell] else math.nan
    if Doubt.DOMINANT <= source.doubt[cell] < Doubt.FLAGGED:
        suggested = math.nan  # The model's expectation is no proposal for a value that it passed.
    elif schema.whole[j] and math.isfinite(suggested):
        suggested = float(round(suggested))
    can_accept = math.isfinite(suggested) and kind.accepts(suggested) and suggested != value
    previous, low, high = previous_of(schema, j), source.low[cell], source.high[cell]
    limits = (_text(schema, j, float(limit), rounded=True) for limit in (low, high))
    return {
        "id": id_text,
        "answer": _text(schema, j, value) or answer,
        "gap": bool(state != State.REPORTED.value),
        "skipped": bool(doubts.skipped[cell]),
        "previous": _text(schema, j, doubts.answers[position, previous]) if previous >= 0 else None,
        "suggested": _text(schema, j, suggested) if can_accept else "",
        "accept": kind.text(suggested) if can_accept else "",
        "published": _text(schema, j, float(doubts.values[cell])),
        "range": " to ".join(limits) if np.isfinite([low, high]).all() and low < high else "",
        "flagged": bool(doubts.doubt[cell] >= Doubt.FLAGGED),
        "open": bool(session.open[cell]),
        "priority": float(min(session.priority[cell], 1e300)),
        "why": _why(session, position, j, applies),
        "decision": decision
        and {
            "action": str(decision.action),
            "value": decision.value if decision.action == "change" else "",
            "shown": _text(schema, j, kind.read(decision.value)[0]) or decision.value,
            "by": decision.by,
            "when": decision.when,
            "comment": decision.comment,
            "reopened": not applies,
        },
    }


def _why(session: Session, position: int, j: int, at_first: bool) -> str:
    schema, doubts = session.model.schema, session.queue.doubts if at_first else session.doubts
    doubt, reason = Doubt(doubts.doubt[position, j]), REASONS[doubts.reasons[position, j]]
    said = []
    if doubt >= Doubt.FLAGGED and reason in ENGLISH:
        label = session.figures.publication.labels[j]
        text = ENGLISH[reason].replace('"{value}" is', "It is").replace(' "{value}"', "")
        said.append(text.replace(" {value}", "").format(label=label))
    if doubt == Doubt.DOUBTFUL and doubts.probability[position, j] < LEAST_PROBABILITY:
        said.append("It is plausible, but an error in it would move a figure.")
    elif doubt in _WHY:
        said.append(_WHY[doubt])
    if doubt >= Doubt.DOUBTFUL and 0.1 < (chance := doubts.probability[position, j]) < 0.995:
        said += [f"The chance that it is wrong is {chance:.0%}."] * (doubt != Doubt.UNRESOLVED)
    failed = np.flatnonzero(doubts.failed[position] & schema.rules.involves[:, j])
    said += [f"It fails the rule “{schema.rules.names[k]}”." for k in failed[:2] if doubt]
    text = " ".join(said)
    return text[:1].upper() + text[1:]


def _rules(session: Session, place: int) -> list[dict[str, Any]]:
    """Return the rules that failed at first or fail now, on the answers with their decisions."""
    schema, members = session.model.schema, session.members(place)
    now, first = session.doubts.take(members), session.queue.doubts.failed[members].any(axis=0)
    groups = np.array([0, len(members)]) if schema.grouped else None
    unknown = schema.rules.check(now.answers, now.states, groups) == Outcome.UNKNOWN.value
    fails, waits = np.asarray(now.failed.any(axis=0)), unknown.any(axis=0)
    return [
        {
            "name": schema.rules.names[k],
            "message": schema.spec.rules[k].message,
            "state": "Fails" if fails[k] else "Left to imputation" if waits[k] else "Now holds",
        }
        for k in np.flatnonzero(first | fails).tolist()
    ]


def _figures(session: Session, place: int) -> list[dict[str, Any]]:
    """Return the figures that the unit's decisions have moved most, or are expected to."""
    before, now = session.estimates(undoing=place), session.estimates()
    effects, members = session.first_effects, session.members(place)
    own = effects.take((effects.records >= members[0]) & (effects.records <= members[-1]))
    stake = np.fmax(own.by_figure(len(now))[0], abs(now - before)) / session.figures.tolerances()
    leading = np.argsort(-stake, kind="stable")[:_FIGURES_SHOWN]
    return figure_rows(session, np.sort(leading[stake[leading] > 1e-9]), before)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _text(schema: Schema, j: int, value: float, rounded: bool = False) -> str:
    kind = schema.types[j]
    if not math.isfinite(value) or (kind.has_levels and not kind.accepts(value)):
        return ""
    if kind.is_summable:
        return spaced(round(value) if rounded and schema.whole[j] else value, 4 if rounded else 15)
    return kind.text(value) if kind.accepts(value) else ""
