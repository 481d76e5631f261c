"""The keys by which a respondent confirms a warning."""

import hashlib
from collections.abc import Collection, Sequence
from functools import cached_property

from google.protobuf.struct_pb2 import Struct

from emendo.editing.capture.answers import Answers, id_of, text_of
from emendo.editing.engine.working_copy import Records
from emendo.editing.spec.schema import Schema
from emendo.records.ids import SEPARATOR
from emendo.records.states import State
from emendo.rules.rosters import reads_own_record
from emendo_client.cells import tidy


class WarningKeys:
    """Names each warning of a request by its field or rule, its values, and its member."""

    def __init__(
        self,
        schema: Schema,
        records: Records,
        answers: Sequence[Answers],
        members: Sequence[Struct],
    ) -> None:
        self._schema, self._records = schema, records
        self._answers, self._members = answers, members

    def of_answer(self, row: int, j: int) -> str:
        """An answer that the household shares has one key for all its members."""
        key = self._of_value(row, j)
        own = self._members and self._schema.variables[j].name in self._members[row].fields
        return _hashed(key, self._names[row]) if own else key

    def of_rule(self, row: int, k: int) -> str:
        rules = self._schema.rules
        rows = range(len(self._answers)) if rules.on_group[k] else [row]
        parts = sorted("".join(self._of_value(i, j) for j in rules.positions[k]) for i in rows)
        key = _hashed("\0".join([rules.names[k], *parts]))
        own = self._members and reads_own_record(rules.rules[k].test)
        return _hashed(key, self._names[row]) if own else key

    def confirm(self, acknowledged: Collection[str]) -> set[tuple[int, int]]:
        """Trust the answers whose warnings were acknowledged. Return them as (record, variable)."""
        records, confirmed = self._records, set()
        for row, each in enumerate(self._answers):
            for j in each.asked:
                plain = records.states[row, j] == State.REPORTED and not records.origins[row, j]
                if plain and self.of_answer(row, j) in acknowledged:
                    records.states[row, j] = State.CONFIRMED.value
                    confirmed.add((row, j))
        return confirmed

    def _of_value(self, row: int, j: int) -> str:
        """A code counts by its text, so that the key outlives a refit that adds levels."""
        variable, value = self._schema.variables[j], self._records.values.item(row, j)
        if not variable.type.has_levels or value != value:
            return _hashed(variable.name, repr(value + 0.0))
        if value < 0 and not variable.type.accepts(value):
            return _hashed(variable.name, tidy(text_of(self._answers[row].given[variable.name])))
        return _hashed(variable.name, variable.type.text(value))

    @cached_property
    def _names(self) -> list[str]:
        """Tell members apart by their ids, which outlast a new order, or else by position."""
        ids = [id_of(self._schema, each.given) for each in self._answers]
        return [
            f"id {text}" if text and ids.count(text) == 1 else f"row {row}"
            for row, text in enumerate(ids)
        ]


def _hashed(*parts: str) -> str:
    return hashlib.blake2b(SEPARATOR.join(parts).encode(), digest_size=8).hexdigest()
