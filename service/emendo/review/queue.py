"""Selective editing: rank records by how far a review is expected to move the published figures."""

from dataclasses import dataclass

import numpy as np

from emendo.editing.batch.output_columns import beside_ids, id_columns
from emendo.editing.engine.results import REASONS
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records import options
from emendo.records.spool import Entry, Spool, joined, taken
from emendo.records.table import Column, Table, Texts, as_texts
from emendo.records.variables import UNSEEN
from emendo.review.doubts import Doubt, Doubts, doubts_in
from emendo.review.effects import Effects, assessed, effects_of, likely_error
from emendo.review.figures import Figures, Publication
from emendo_client.columns import FAILED_RULES
from emendo_client.v1.editing_service_pb2 import ReviewOptions

MAX_LIMIT = 100_000


@dataclass(frozen=True)
class Queue:
    """The leading units, most important first. A unit is a household, or else one record."""

    figures: Figures
    ids: Table  # with the codes as they were written, since the model may not know them
    doubts: Doubts
    places: Ints  # each record's unit, counted from 0
    beyond: Floats  # `Effects.by_figure` of the units beyond the limit
    listed: int  # the units in doubt, also those beyond the limit
    needed: int  # the leading units, after which no figure is likely to move by what matters


class Ranking:
    """Takes a file batch by batch, in bounded memory, and ranks it once its figures are known."""

    def __init__(self, schema: Schema, publication: Publication, replace_flagged: bool) -> None:
        self._schema, self._replace_flagged = schema, replace_flagged
        self._figures = Figures(publication)
        self._candidates = Spool()

    def add(self, table: Table, work: WorkingCopy) -> Doubts:
        """Take a completed working copy."""
        schema, figures = self._schema, self._figures
        figures.add(doubts := doubts_in(schema, work, self._replace_flagged))
        cells = assessed(schema, figures, doubts, so_far=True).doubt
        rows = np.flatnonzero(work.records.with_households(np.asarray(cells.any(axis=1))))
        some = doubts.take(rows)
        # The spool cannot hold a matrix with no columns.
        some = some._replace(failed=np.pad(some.failed, ((0, 0), (0, 1))))
        coded = (schema.variables[j].name for j in schema.edited if schema.types[j].has_levels)
        part = table.take(rows)
        texts = id_columns(schema, part) | {name: part[name] for name in coded if name in part}
        self._candidates.add([Table(texts), *some])
        return doubts

    def result(self, limit: int) -> Queue:
        schema, figures = self._schema, self._figures
        beyond, listed = np.zeros((3, 0)), 0
        top: list[Entry] = []
        for ids, *arrays in self._candidates.read():
            doubts = assessed(schema, figures, Doubts._make(arrays))
            doubts = doubts._replace(failed=doubts.failed[:, :-1])
            effects = effects_of(schema, figures, doubts)
            units = np.cumsum(doubts.firsts) - 1
            own = effects.by_cell(doubts, figures.tolerances()).sum(axis=1)
            priority = _readable(np.asarray(np.bincount(units, own), float))
            in_doubt = np.bincount(units, doubts.doubt.any(axis=1)) > 0
            listed += int(in_doubt.sum())
            new = taken([ids, priority[units], *doubts], in_doubt[units])
            leading, rest = _split(joined([*top, new]), limit)
            top, dropped = [leading], effects_of(schema, figures, Doubts._make(rest[2:]))
            beyond = figures.widened(beyond) + dropped.by_figure(len(figures))
        ids, _, *arrays = top[0]
        doubts = Doubts._make(arrays)
        places, effects = np.cumsum(doubts.firsts) - 1, effects_of(schema, figures, doubts)
        needed = units_needed(figures, effects, places, beyond)
        return Queue(figures, ids, doubts, places, beyond, listed, needed)


class ReviewList:
    """The queue as a table, with a row for each record in doubt, which names its main cell."""

    def __init__(self, schema: Schema, asked: ReviewOptions) -> None:
        self._schema = schema
        self._limit = int(options.number(asked, "review", "limit", 1000, least=1, most=MAX_LIMIT))
        publication = Publication.usual(schema, asked.domains)
        self._ranking = Ranking(schema, publication, asked.replace_flagged)

    def add(self, table: Table, work: WorkingCopy) -> None:
        """Take a completed working copy."""
        self._ranking.add(table, work)

    def result(self) -> Table:
        table = as_table(self._schema, self._ranking.result(self._limit))
        return table.take(slice(0, self._limit))


def units_needed(figures: Figures, effects: Effects, places: Ints, beyond: Floats) -> int:
    """Return how many leading units must be reviewed, for no figure to be likely to move much."""
    beyond, tolerances = figures.widened(beyond), figures.tolerances()
    if (likely_error(beyond) > tolerances).any():
        return int(places[-1]) + 1
    matters = likely_error(_left_before(effects, places, beyond)) > tolerances[effects.figures]
    return int(places[effects.records[matters]].max(initial=-1)) + 1


def as_table(schema: Schema, queue: Queue) -> Table:
    doubts, figures = queue.doubts, queue.figures
    effects = effects_of(schema, figures, doubts)
    priority = effects.by_cell(doubts, figures.tolerances())
    rows = np.flatnonzero(doubts.doubt.any(axis=1))
    rows = rows[np.lexsort((-_readable(priority.sum(axis=1)[rows]), queue.places[rows]))]
    ranks = np.zeros(len(priority), np.int64)
    ranks[rows] = np.arange(len(rows))
    main = (rows, main_cells(schema, doubts, priority)[rows])

    # What is left after a row is the most that is left in any figure before a later row.
    scales, after = figures.scales(), np.zeros(len(rows) + 1)
    left = _left_before(effects, ranks, queue.beyond)[0] / scales[effects.figures]
    np.maximum.at(after, ranks[effects.records], left)
    after[-1] = (queue.beyond[0] / scales).max()
    after = np.maximum.accumulate(after[::-1])[::-1]

    kinds, reasons = doubts.doubt[main].tolist(), doubts.reasons[main].tolist()
    rules = np.array(schema.rules.names, object)
    previous = np.array([previous_of(schema, j) for j in range(len(schema.variables))])[main[1]]
    numbers = np.array([each.is_summable for each in schema.types])[main[1]]
    reported, suggested = doubts.answers[main], doubts.suggested[main]
    gone = (doubts.doubt[main] == Doubt.FLAGGED) & np.isnan(doubts.edited[main])
    cells: dict[str, Column] = {
        "rank": np.arange(1.0, len(rows) + 1),
        "row": np.asarray(doubts.rows[rows] + 1, float),
        "variable": Texts(list(schema.positions), main[1]),
        "reported": np.where(numbers, reported, np.nan),
        "suggested": np.where(numbers, np.where(gone, 0.0, suggested), np.nan),
        "probability": _readable(np.where(np.isnan(reported), np.nan, doubts.probability[main])),
        "effect": _readable(effects.by_cell(doubts, scales).sum(axis=1)[rows]),
        "remaining_error": _readable(after[1:]),
        "held": np.asarray(doubts.doubt[main] == Doubt.HELD, float),
        "needed": np.asarray(queue.places[rows] < queue.needed, float),
        "reason": Texts.of(list(map(reason_name, kinds, reasons))),
        "reported_code": _as_written(schema, queue.ids.take(rows), main[1], reported, ~numbers),
        "suggested_code": _codes(schema, main[1], suggested, ~numbers),
        "previous": np.where(numbers & (previous >= 0), doubts.answers[rows, previous], np.nan),
        "design_weight": doubts.weights[rows],
        FAILED_RULES: Texts.of(["; ".join(rules[failed]) for failed in doubts.failed[rows]]),
    }
    return Table(beside_ids(schema, queue.ids.take(rows), cells))


def main_cells(schema: Schema, doubts: Doubts, priority: Floats) -> Ints:
    """Return each record's variable to look at first: one that is held, flagged or in doubt."""
    severity = np.maximum(doubts.doubt, (doubts.doubt > 0) * Doubt.DOUBTFUL.value)
    # Where a failed rule has a cell flagged, that cell explains the record better than its size.
    blamed = (doubts.failed @ schema.rules.involves) & (doubts.doubt >= Doubt.FLAGGED)
    severity = 2 * severity + blamed
    eligible = severity == severity.max(axis=1, keepdims=True)
    return np.asarray(np.where(eligible, priority, -1.0).argmax(axis=1))


def reason_name(doubt: int, reason: int) -> str:
    """Return a flag's reason, or else the kind of doubt."""
    return (doubt >= Doubt.FLAGGED and REASONS[reason]) or Doubt(doubt).name.lower()


def previous_of(schema: Schema, j: int) -> int:
    """Return the position of a variable's value in the last period, or -1."""
    name, declared = schema.variables[j].name, schema.spec.variables
    return schema.positions.get(declared[name].previous, -1) if name in declared else -1


def _split(entry: Entry, limit: int) -> tuple[Entry, Entry]:
    """Return the records of the leading units in order, and the others."""
    _, priority, rows, units, *_ = entry
    order = np.lexsort((rows, units, -priority))
    leads = np.cumsum((rows == units)[order]) <= limit
    ids, *arrays = taken(entry, order[leads])
    return [ids.compact(), *arrays], taken(entry, order[~leads])


def _left_before(effects: Effects, ranks: Ints, beyond: Floats) -> Floats:
    """Return, for each entry, the sums in its figure if the review stops just before its rank."""
    parts = np.array([effects.size, effects.mean, effects.variance])
    left = np.empty(parts.shape)
    order = np.lexsort((-ranks[effects.records], effects.figures))
    for own in np.split(order, np.flatnonzero(np.diff(effects.figures[order])) + 1):
        descending = -ranks[effects.records[own]]
        ends = np.searchsorted(descending, descending, side="right") - 1
        left[:, own] = parts[:, own].cumsum(axis=1)[:, ends] + beyond[:, effects.figures[own]]
    return left


def _codes(schema: Schema, variables: Ints, values: Floats, wanted: Bools) -> Texts:
    types = (schema.types[j] for j in variables.tolist())
    cells = zip(types, values.tolist(), (wanted & ~np.isnan(values)).tolist(), strict=True)
    return Texts.of([kind.text(v) if has and kind.accepts(v) else "" for kind, v, has in cells])


def _as_written(
    schema: Schema, written: Table, variables: Ints, values: Floats, wanted: Bools
) -> Texts:
    cells = _codes(schema, variables, values, wanted).cells()
    for k in np.flatnonzero(wanted & (values <= UNSEEN)).tolist():
        if (name := schema.variables[variables[k]].name) in written:
            (cells[k],) = as_texts(written[name][k : k + 1]).cells()
    return Texts.of(cells)


def _readable(figures: Floats) -> Floats:
    """Round to six significant digits: for clerks, and so that no order of adding breaks a tie."""
    return np.array([float(f"{figure:.6g}") for figure in figures.tolist()])
