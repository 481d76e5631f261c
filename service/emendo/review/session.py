"""A file under review: its queue and its figures, kept up to date with the decisions file.

The file is edited and ranked once, without the decisions. After that only a household that gets a
decision is edited again, so the work of a decision does not grow with the file.
"""

import hashlib
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from emendo.editing.batch.original_answers import original_answers
from emendo.editing.batch.runner import Runner
from emendo.editing.engine.model import Model
from emendo.methods.arrays import Bools, Floats, Ints, Keys
from emendo.records.ids import hash_ids, id_texts, shown
from emendo.records.spool import joined
from emendo.records.table import Table, as_texts
from emendo.review.applying import Decisions
from emendo.review.decision_log import Conflict, DecisionLog
from emendo.review.decisions import Action, Decision
from emendo.review.doubts import Counted, Doubt, Doubts, doubts_in
from emendo.review.effects import LEAST_PRIORITY, Effects, assessed, effects_of, likely_error
from emendo.review.figures import Publication
from emendo.review.queue import Ranking, reason_name, units_needed
from emendo.review.similar import SAMPLE, SimilarRecords
from emendo_client.errors import NotFound

# A slight doubt needs no decision in a record whose main doubt has five times its effect.
_BESIDE_MAIN = 0.2
# A sum that shrinks by this factor has lost too many digits, and is added up afresh.
_LOSES_DIGITS = 1e7


class Session:
    """`doubts` has the queue's records as they now stand. Hold `lock` to read or change anything.

    A place is a unit's position in the queue, and a row is a record's position in the file.
    """

    def __init__(
        self,
        model: Model,
        table: Table,
        publication: Publication,
        log: DecisionLog,
        replace_flagged: bool,
        limit: int,
        show: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.model, self.table, self.log, self.replace_flagged = model, table, log, replace_flagged
        self.lock = threading.RLock()
        self.other_columns = Table({})
        """What else the file says of the queue's records, such as names and telephone numbers."""
        self.queue = self._read_file(publication, show).result(limit)
        self.figures, self.places = self.queue.figures, self.queue.places
        self.doubts = Doubts._make(array.copy() for array in self.queue.doubts)
        self._starts = np.flatnonzero(np.append(self.doubts.firsts, True))
        self._in_queue = np.full(len(table), -1)
        self._in_queue[self.doubts.rows] = np.arange(len(self.places))

        self._sums = self._first_sums = self.figures.sums(self._counted)
        self.first_effects = self._effects = effects_of(model.schema, self.figures, self.doubts)
        self.priority = self._effects.by_cell(self.doubts, self.figures.tolerances())
        main = np.zeros(len(self._starts) - 1)
        np.maximum.at(main, self.places, self.priority.max(axis=1))
        self._least = np.minimum(_BESIDE_MAIN * main, LEAST_PRIORITY)[self.places, None]
        self.open = self._open_cells(np.arange(len(self.places)))
        self.done = np.zeros(len(main), np.bool_)
        self._needed = self.queue.needed

        self._decisions = Decisions(log.survey)
        self._followed: tuple[list[Decision], int] = ([], 0)
        self.follow()

    def follow(self) -> None:
        """Take in the decisions that anyone has saved since the last call."""
        self.log.refresh()
        rows, (earlier, count) = self.log.rows, self._followed
        new, ids = rows[count:], set[str]()
        if rows is not earlier:  # The file was changed by hand, so decisions may be gone.
            new, ids = rows, {each.id for each in earlier}
            self._decisions = Decisions(self.log.survey)
        self._decisions.add(new)
        if len(changed := self._households_of(ids | {each.id for each in new})):
            self._update(self._edited(changed))
        self._followed = rows, len(rows)

    def decide(self, decisions: Sequence[Decision], version: str | None = None) -> None:
        """Save decisions on one record or household, unless it has changed since its `version`."""
        self.follow()
        rows = self._households_of(each.id for each in decisions)
        if version is not None and version != self.version(rows):
            raise Conflict("Someone else has decided on this record since it was shown.")
        full = [self._filled_in(decision, rows) for decision in decisions]
        if self.model.schema.shared:  # Members whose values would disagree are refused.
            self._edited(rows, full)
        self.log.append(full, seen=len(self.log.rows))
        self.follow()

    def version(self, rows: Ints) -> str:
        """Return a digest of some records' answers and decisions, which outlasts a restart."""
        columns = self.table.take(rows).columns
        found = (each for each in self.decisions_on(self.ids(rows)) if each.action != Action.UNDO)
        decided = sorted((each.cell, each.action, each.value) for each in found)
        answers = [as_texts(columns[name]).cells() for name in sorted(columns)]
        return hashlib.sha256(ascii((decided, answers)).encode()).hexdigest()[:24]

    def decisions_on(self, ids: Iterable[str]) -> list[Decision]:
        """Return the last row for each cell of some records, in the order of the file."""
        return self._decisions.of_records(ids)

    def ids(self, rows: Ints) -> list[str]:
        return id_texts(self.table.take(rows), self.model.schema.id_columns)

    def members(self, place: int) -> Ints:
        """Return the positions in `doubts` of a unit's records."""
        return np.arange(self._starts[place], self._starts[place + 1])

    def place_of(self, id_text: str) -> int:
        if not len(places := self.places_of([id_text])):
            raise NotFound(f'The queue has no record "{shown(id_text)[:60]}".')
        return int(places[0])

    def places_of(self, ids: Iterable[str]) -> Ints:
        positions = self._in_queue[self._by_key.rows(hash_ids(list(ids)))]
        return self.places.take(positions[positions >= 0])

    def reason(self, position: int, j: int) -> str:
        """Return why a cell is listed, with the name of a failed rule."""
        doubts, rules = self.doubts, self.model.schema.rules
        if not doubts.doubt[position, j]:
            return ""
        name = reason_name(int(doubts.doubt[position, j]), int(doubts.reasons[position, j]))
        failed = np.flatnonzero(doubts.failed[position] & rules.involves[:, j])
        by_rule = name in ("failed_rule", "soft_rule", "unresolved") and len(failed)
        return f"{name}: {rules.names[failed[0]]}" if by_rule else name

    def estimates(self, undoing: int | None = None) -> Floats:
        """Return the figures as they stand, or as they would without one unit's decisions."""
        if undoing is None:
            return self.figures.estimates(self._sums)
        members = self.members(undoing)
        now, first = (each.take(members).counted() for each in (self.doubts, self.queue.doubts))
        return self.figures.estimates(self._replaced(now, first))

    def first_estimates(self) -> Floats:
        return self.figures.estimates(self._first_sums)

    def likely_moves(self) -> Floats:
        """Return how far each figure is likely to move if all that is left gets reviewed."""
        sums = self._effects.by_figure(len(self.figures))
        return likely_error(sums + self.figures.widened(self.queue.beyond))

    def left_that_matter(self) -> int:
        """Return how many more units need a review, before the figures are unlikely to move."""
        if (self.likely_moves() <= self.figures.tolerances()).all():
            return 0
        if self.done[: self._needed].all():  # Decisions have raised new doubts.
            self._needed = units_needed(self.figures, self._effects, self.places, self.queue.beyond)
        return int(np.count_nonzero(~self.done[: self._needed]))

    def _read_file(self, publication: Publication, show: Callable[[float], None]) -> Ranking:
        schema, count = self.model.schema, len(self.table)
        ranking = Ranking(schema, publication, self.replace_flagged)
        values, weights = np.empty((count, len(schema.variables))), np.empty(count)
        units, keys = np.empty(count, np.int64), np.empty(count, np.uint64)
        sample, done, counts = [], 0, np.zeros((2, len(schema.variables)))
        runner = Runner(self.model, [self.table])
        for batch in runner.detect(suggest=True):
            doubts, records = ranking.add(batch.table, batch.work), batch.work.records
            values[doubts.rows], weights[doubts.rows] = doubts.values, doubts.weights
            units[doubts.rows], keys[doubts.rows] = doubts.units, records.keys
            counts += np.sum([doubts.doubt == Doubt.IMPUTED, ~np.isnan(doubts.values)], axis=1)
            answers = np.where(batch.work.found.flagged, np.nan, doubts.answers)
            sample.append(answers[records.keys % np.uint64(count // SAMPLE + 1) == 0])
            show((done := done + len(records)) / count)
        self.imputed_shares = counts[0] / counts[1].clip(min=1)
        """The share of each variable's values that are imputed, before any decision."""
        self.notices = runner.notices.result()
        self.similar = SimilarRecords(schema, np.concatenate(sample))
        self._counted = Counted(np.arange(count), units == np.arange(count), weights, values)
        self._units, self._by_unit, self._by_key = units, _Index(units), _Index(keys)
        return ranking

    def _households_of(self, ids: Iterable[str]) -> Ints:
        """Return the rows of the records with these ids, and of those who live with them."""
        rows = self._by_key.rows(hash_ids(list(ids)))
        return np.sort(self._by_unit.rows(np.unique(self._units[rows])))

    def _filled_in(self, decision: Decision, rows: Ints) -> Decision:
        """Add the answer that was decided on, and why it was listed."""
        ids, schema = self.ids(rows), self.model.schema
        self.log.survey.check(decision)
        if decision.id not in ids or decision.variable not in self.log.survey.edited:
            raise NotFound(f"The file has no {decision.subject}.")
        j, own = schema.positions[decision.variable], rows[[ids.index(decision.id)]]
        (answer,) = original_answers(self.table.take(own), decision.variable).cells()
        position = self._in_queue[self._units[own] if j in schema.shared else own].item()
        reason = self.reason(position, j) if position >= 0 else ""
        earlier = self._decisions.by_id.get(decision.id, {}).get(decision.variable, decision)
        return replace(decision, reported=answer, reason=reason or earlier.reason)

    def _edited(self, rows: Ints, trying: Sequence[Decision] = ()) -> Doubts:
        """Edit whole households again, with their decisions. A decided cell is in no doubt."""
        schema, saved = self.model.schema, self.decisions_on(self.ids(rows))
        decisions = Decisions(self.log.survey).add([*saved, *trying])
        table, decided = decisions.applied(self.table.take(rows).compact())
        batches = Runner(self.model, [table], rows=rows).detect(suggest=True)
        parts = (doubts_in(schema, batch.work, self.replace_flagged) for batch in batches)
        doubts = assessed(schema, self.figures, Doubts._make(joined(parts)))
        positions = {row: k for k, row in enumerate(doubts.rows.tolist())}
        for each in (each for each in decided if each.applied):
            row, j = int(rows[each.row]), schema.positions[each.decision.variable]
            doubts.doubt[positions[int(self._units[row]) if j in schema.shared else row], j] = 0
        return doubts

    def _update(self, new: Doubts) -> None:
        sums = self._replaced(self._counted.take(new.rows), new.counted())
        self._counted.values[new.rows] = new.values
        lost = np.abs(self.figures.widened(self._sums)) > _LOSES_DIGITS * np.abs(sums).clip(min=1)
        self._sums = self.figures.sums(self._counted) if lost.any() else sums

        new = new.take(self._in_queue[new.rows] >= 0)
        positions = self._in_queue[new.rows]
        for whole, part in zip(self.doubts, new, strict=True):
            np.asarray(whole)[positions] = part
        effects = effects_of(self.model.schema, self.figures, new)
        self.priority[positions] = effects.by_cell(new, self.figures.tolerances())
        self.open[positions] = self._open_cells(positions)
        places = self.places[positions]
        self.done[places] = True
        self.done[places[self.open[positions].any(axis=1)]] = False
        effects = effects._replace(records=positions[effects.records])
        effects = effects.take(~self.done[self.places[effects.records]])
        changed = np.zeros(len(self.places), np.bool_)
        changed[positions] = True
        others = self._effects.take(~changed[self._effects.records])
        self._effects = Effects._make(joined([others, effects]))

    def _replaced(self, old: Counted, new: Counted) -> Floats:
        out, into = self.figures.sums(old), self.figures.sums(new)
        return self.figures.widened(self._sums) + (into - self.figures.widened(out))

    def _open_cells(self, positions: Ints) -> Bools:
        doubt, matters = self.doubts.doubt[positions], self.priority[positions]
        return (doubt >= Doubt.SOFT_RULE) | ((doubt > 0) & (matters >= self._least[positions]))


class _Index:
    """Finds the rows that have some keys."""

    def __init__(self, keys: Ints | Keys) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def rows(self, wanted: Ints | Keys) -> Ints:
        starts = np.searchsorted(self._keys, wanted)
        counts = np.searchsorted(self._keys, wanted, side="right") - starts
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.asarray(self._order[np.repeat(starts, counts) + within])
