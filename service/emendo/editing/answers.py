"""Decode the answers of one interview into records."""

import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from google.protobuf.struct_pb2 import Value

from emendo.editing.intake import apply_statuses, mark_invalid, status_code, unknown_status
from emendo.editing.schema import Schema
from emendo.editing.sheet import Origin, Records
from emendo.methods.arrays import Floats, Marks
from emendo.records.ids import EXACT_INTEGERS, SEPARATOR, hash_id
from emendo.records.numbers import LARGEST, parse_number
from emendo.records.states import State
from emendo.records.table import number_text
from emendo.records.variables import Kind
from emendo_client.errors import InvalidValue

_REPORTED, _MISSING, _NOT_ASKED = State.REPORTED.value, State.MISSING.value, State.NOT_ASKED.value
_INVALID = len(State)


@dataclass(frozen=True)
class Answers:
    """One record of a request."""

    given: Mapping[str, Value]
    asked: list[int]  # the positions of the variables among its keys
    ignored: list[str]  # the keys that the model does not read


def read_answers(
    schema: Schema, members: Sequence[Mapping[str, Value]], complete: bool
) -> tuple[Records, list[Answers]]:
    """A value of the wrong type makes its field invalid. The other fields are still edited."""
    shape = (len(members), len(schema.variables))
    values, states = np.empty(shape), np.empty(shape, np.uint8)
    values.fill(np.nan)
    states[:] = schema.absent_states[complete]
    origins = np.zeros(shape, np.uint8)
    weights, keys = np.empty(len(members)), np.empty(len(members), np.uint64)
    read = []
    for i, given in enumerate(members):
        answers, statuses = Answers(given, [], []), []
        for name in given:
            if (j := schema.positions.get(name)) is not None:
                answers.asked.append(j)
                values[i, j], state = _read_cell(schema, j, given[name])
                if state == _INVALID:
                    state, origins[i, j] = _MISSING, Origin.INVALID.value
                states[i, j] = state
            elif name not in schema.known_columns:
                answers.ignored.append(name)
            elif name.endswith("_status"):
                statuses.append(name)
        for name in statuses:
            j = schema.positions.get(name.removesuffix("_status"))
            if j is not None and j in answers.asked:
                cell = np.s_[i, j : j + 1]
                origins[cell] |= _apply_status(schema, j, given, values[cell], states[cell])
        weights[i], keys[i] = _weight(schema, given), _key(schema, given, values[i])
        read.append(answers)
    mark_invalid(schema, values, states, origins)
    groups = np.array([0, len(members)]) if schema.grouped else None
    return Records(values, states, origins, weights, keys, np.arange(len(members)), groups), read


def text_of(value: Value) -> str:
    """Return an answer as a file would hold it."""
    kind = value.WhichOneof("kind")
    if kind == "number_value":
        return number_text(value.number_value) or "NaN"
    if kind == "bool_value":
        return "true" if value.bool_value else "false"
    if kind in ("struct_value", "list_value"):
        return "[…]"
    return value.string_value


def warning_key(subject: str, values: Sequence[float]) -> str:
    """Name a warning by its field or rule and the values involved."""
    text = SEPARATOR.join([subject, *(repr(value + 0.0) for value in values)])
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def field_key(schema: Schema, j: int, value: float) -> str:
    """A code counts by its text, so that the key outlives a refit that adds levels."""
    variable = schema.variables[j]
    if variable.is_numeric or not value >= 0:
        return warning_key(variable.name, [value])
    return warning_key(f"{variable.name}{SEPARATOR}{variable.levels[int(value)]}", [])


def confirm(
    schema: Schema, records: Records, answers: Sequence[Answers], keys: Collection[str]
) -> set[tuple[int, int]]:
    """Trust the answers whose warnings were acknowledged. Return them as (record, variable)."""
    confirmed = set()
    for i, each in enumerate(answers):
        for j in each.asked:
            plain = records.states[i, j] == _REPORTED and not records.origins[i, j]
            if plain and field_key(schema, j, float(records.values[i, j])) in keys:
                records.states[i, j] = State.CONFIRMED.value
                confirmed.add((i, j))
    return confirmed


def _read_cell(schema: Schema, j: int, value: Value) -> tuple[float, int]:
    kind = value.WhichOneof("kind")
    if kind is None or kind == "null_value":
        return math.nan, _MISSING
    if kind == "struct_value" or kind == "list_value":
        return math.nan, _INVALID
    if j in schema.codebooks:
        return schema.codebooks[j].read(text_of(value), kind == "number_value")
    codes, number = schema.special_codes[j], value.number_value
    if kind != "number_value":
        text = text_of(value).strip()
        if text in codes:
            return math.nan, codes[text].value
        parsed = parse_number(text)
        number = math.nan if parsed is None else parsed
    if number in codes:
        return math.nan, codes[number].value
    fraction = schema.variables[j].kind is Kind.INTEGER and not number.is_integer()
    return (number, _REPORTED) if abs(number) <= LARGEST and not fraction else (math.nan, _INVALID)


def _apply_status(
    schema: Schema, j: int, given: Mapping[str, Value], value: Floats, state: Marks
) -> Marks:
    name = schema.variables[j].name
    text = text_of(given[f"{name}_status"])
    if (code := status_code(text)) is None:
        raise unknown_status(f"{name}_status", text, f"{name}_status")
    original = math.nan
    if f"{name}_reported" in given:
        original, _ = _read_cell(schema, j, given[f"{name}_reported"])
    changeable = bool(schema.changeable[j])
    return apply_statuses(value, state, np.array([code]), np.array([original]), changeable)


def _weight(schema: Schema, given: Mapping[str, Value]) -> float:
    name = schema.weight
    text = text_of(given[name]).strip() if name and name in given else ""
    weight = parse_number(text) if text else 1.0
    if weight is None or not 0 <= weight <= LARGEST:
        raise InvalidValue(f'{name}: "{text[:60]}" is not a design weight of 0 or more.', name)
    return weight


def _key(schema: Schema, given: Mapping[str, Value], values: Floats) -> int:
    """Hash the id or, if the record has none, its content."""
    parts = []
    for name in schema.id_columns:
        if name in given and abs(given[name].number_value) >= EXACT_INTEGERS:
            raise InvalidValue(
                f"{name}: the id has too many digits for a number. Send it as text.", name
            )
        parts.append(text_of(given[name]) if name in given else "")
    return hash_id(SEPARATOR.join(parts if parts and all(parts) else map(repr, values.tolist())))
