"""Decode the answers of one interview into records."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.struct_pb2 import Value

from emendo.editing.engine.decoding import apply_statuses, marking_invalid
from emendo.editing.engine.working_copy import Origin, Records
from emendo.editing.spec.schema import Schema
from emendo.records.ids import EXACT_INTEGERS, SEPARATOR, hash_id
from emendo.records.numbers import LARGEST, parse_number
from emendo.records.states import State
from emendo.records.statuses import not_a_status, status_code
from emendo.records.table import number_text
from emendo.records.types.base import UNREADABLE, VariableType
from emendo_client.cells import tidy
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidValue

_REPORTED, _MISSING, _NOT_ASKED = State.REPORTED.value, State.MISSING.value, State.NOT_ASKED.value


class Answers(NamedTuple):
    """One record of a request."""

    given: Mapping[str, Value]
    asked: list[int]  # the positions of the variables among its keys
    ignored: list[str]  # the keys that the model does not read


class AnswerReader:
    """Reads records into arrays, which the next request can use again."""

    def __init__(self, schema: Schema, members: int) -> None:
        shape = (members, len(schema.variables))
        values, states, origins = np.empty(shape), *np.empty((2, *shape), np.uint8)
        groups = np.array([0, members]) if schema.grouped else None
        # Records that are no household each count as the first of a file, as they do alone.
        keys, rows = np.zeros(members, np.uint64), np.arange(members) * schema.grouped
        self.records = Records(values, states, origins, np.ones(members), keys, rows, groups)
        self._schema, self._mark_invalid = schema, marking_invalid(schema, values, states, origins)
        # A memoryview takes a cell far more quickly than its array does.
        self._cells: list[Any] = [array.reshape(-1).data for array in (values, states, origins)]
        self._no_values = np.full(values.size, np.nan).data
        self._no_origins = bytes(values.size)
        self._absent = [bytes([state]) * values.size for state in (_NOT_ASKED, _MISSING)]
        self._readers = {name: (j, schema.types[j].read) for name, j in schema.positions.items()}
        self._statuses = frozenset(schema.status_columns)

    def read(self, members: Sequence[Mapping[str, Value]], complete: bool) -> list[Answers]:
        """A value of the wrong type makes its field invalid. The other fields are still edited."""
        values, states, origins = self._cells
        values[:], states[:] = self._no_values, self._absent[complete]
        origins[:] = self._no_origins
        read = [self._read_member(i, given) for i, given in enumerate(members)]
        self._mark_invalid()
        return read

    def copy_with(self, records: Records, row: int, j: int, value: float) -> None:
        """Copy another reader's records, with one answer changed."""
        own = self.records
        own.values[:], own.states[:] = records.values, records.states
        own.origins[:], own.weights[:] = records.origins, records.weights
        cell = slice(None) if j in self._schema.shared else row, j
        own.values[cell], own.states[cell], own.origins[cell] = value, _REPORTED, 0

    def _read_member(self, i: int, given: Mapping[str, Value]) -> Answers:
        schema, readers, (values, states, origins) = self._schema, self._readers, self._cells
        asked, ignored, names, first = [], [], list(given), i * len(schema.variables)
        for name in names:
            if name in readers:
                (j, read), value = readers[name], given[name]
                asked.append(j)
                # Most answers are neither 0 nor empty, and this finds them fastest.
                if cell := value.number_value or value.string_value:
                    values[first + j], state = read(cell)
                else:
                    values[first + j], state = _read_value(schema.types[j], value)
                if state == UNREADABLE:
                    state, origins[first + j] = _MISSING, Origin.INVALID.value
                states[first + j] = state
            elif name not in schema.known_columns:
                ignored.append(name)
        if not self._statuses.isdisjoint(names):
            for name in sorted(self._statuses.intersection(names)):
                if (j := schema.status_columns[name]) in asked:
                    _apply_status(schema, given, self.records, i, j)
        for name in schema.id_columns:
            if name in given and abs(given[name].number_value) >= EXACT_INTEGERS:
                problem = f"{name}: the id has too many digits for a number. Send it as text."
                raise InvalidValue(problem, name)
        if schema.weight:
            self.records.weights[i] = _weight(schema.weight, given)
        return Answers(given, asked, ignored)


def hash_ids(schema: Schema, records: Records, read: Sequence[Answers]) -> None:
    """Give each record the key that seeds its draws: a hash of its id, or else its values."""
    for i, (given, _, _) in enumerate(read):
        text = id_of(schema, given) or SEPARATOR.join(map(repr, records.values[i].tolist()))
        records.keys[i] = hash_id(text)


def text_of(value: Value) -> str:
    """Return an answer as a file would hold it."""
    kind = value.WhichOneof("kind")
    if kind == "number_value":
        return number_text(value.number_value) or "NaN"
    if kind == "bool_value":
        return "true" if value.bool_value else "false"
    if kind == "list_value":
        items = value.list_value.values
        if not any(item.HasField("list_value") or item.HasField("struct_value") for item in items):
            return json.dumps([tidy(text_of(item)) for item in items], ensure_ascii=False)
    if kind in ("struct_value", "list_value"):
        return "[…]"
    return value.string_value


def id_of(schema: Schema, given: Mapping[str, Value]) -> str:
    """Return a record's id as a file's reader would, or "" if a part of it is lacking."""
    parts = [tidy(text_of(given[name])) if name in given else "" for name in schema.id_columns]
    return SEPARATOR.join(parts) if all(parts) else ""


def _read_value(variable_type: VariableType, value: Value) -> tuple[float, int]:
    kind = value.WhichOneof("kind")
    if kind == "number_value":
        return variable_type.read(value.number_value)
    if kind == "struct_value" or (kind == "list_value" and not variable_type.variable.choices):
        return math.nan, UNREADABLE
    return variable_type.read(text_of(value))


def _apply_status(
    schema: Schema, given: Mapping[str, Value], records: Records, i: int, j: int
) -> None:
    status, reported = (s.of(schema.variables[j].name) for s in (Suffix.STATUS, Suffix.REPORTED))
    if (code := status_code(text := text_of(given[status]))) is None:
        raise InvalidValue(f"{status}: {not_a_status(text)}", status)
    original, state = _read_value(schema.types[j], given.get(reported, Value()))
    cell, said = np.s_[i, j : j + 1], (np.array([code]), np.array([original]))
    origins = apply_statuses(records.values[cell], records.states[cell], *said, schema, j)
    if state == UNREADABLE and origins[0] & Origin.CORRECTED.value:
        origins |= Origin.INVALID.value
    records.origins[cell] |= origins


def _weight(name: str, given: Mapping[str, Value]) -> float:
    """The weight may be left out. If it is sent, it is checked as it would be in a file."""
    if name not in given:
        return 1.0
    if not (text := tidy(text_of(given[name])).strip()):
        raise InvalidValue(f"{name}: the design weight is empty. Send it, or omit the key.", name)
    weight = parse_number(text)
    if weight is None or not 0 <= weight <= LARGEST:
        raise InvalidValue(f'{name}: "{text[:60]}" is not a design weight of 0 or more.', name)
    return weight
