"""A cell means the same in an interview as in a file."""

import numpy as np
import pytest
from google.protobuf import json_format
from google.protobuf.struct_pb2 import Struct

from emendo.editing.capture.answers import AnswerReader
from emendo.editing.engine.decoding import read_records
from emendo.editing.engine.working_copy import Origin
from emendo.editing.spec.schema import Schema
from emendo.editing.spec.variables import learn_variables
from emendo.records.states import State
from emendo.records.statuses import STATUSES
from emendo.records.table import Table, Texts
from emendo.records.variables import Kind
from emendo_client.errors import InvalidValue
from emendo_client.v1.spec_pb2 import Spec

CODES = {"missing_codes": ["-9", "n/a", "refusé"], "not_applicable_codes": ["-8"]}
OPTIONS = {
    "number": {"minimum": -100, "maximum": 1000},
    "integer": {"minimum": 0},
    "category": {"levels": ["01", "2", "47", "Süd", "True"]},
    "ordinal": {"levels": ["0", "1", "2.5", "12"]},
    "date": {"date_format": "DD/MM/YYYY", "latest": "2020-12-31"},
    "multiple": {"levels": ["01", "2", "5", "47", "Süd"]},
}
NUMBERS = [0.0, -0.0, 1.0, 2.0, 2.5, -2.5, 12.0, 47.0, -8.0, -9.0, 5e3, 1e30, 2e30, np.inf, 1e-320]
WORDS = [
    *("", "01", "2", "47.0", "4.7E+01", "12", "+12.", ".5", "2.50", "-9.0", "-8", "1e3", "1e999"),
    *("n/a", "N/A", "refusé", "refuse\u0301", "Süd", "Su\u0308d", "TRUE", "nan", "inf", "1,5"),
    *("1_0", "\u0661", "0" * 400 + "7"),
]
FURTHER_WORDS = {
    "date": ["2020-02-29", "2021-02-29", "2021-01-01", "1/2/2020", "2020-01-01 10:00"] * 50,
    "multiple": ["47 2", "2;01", "47 48", "[]", '["2", 47]'] * 4,
}
PADDING = ["", "", "", "", " ", "\t", "\n", "\0", "\xa0", "\ufeff", "\x1f", "\u2003"]


def schema_of(variables):
    spec = json_format.ParseDict({"variables": variables}, Spec())
    return Schema(spec, learn_variables(spec, Table({}), []))


def cells_of(records):
    return repr(records.values[0].tolist()), records.states[0].tolist(), records.origins[0].tolist()


def in_an_interview(schema, record):
    given, reader = Struct(), AnswerReader(schema, 1)
    given.update(record)
    reader.read([given.fields], complete=True)
    return reader.records


def in_a_file(schema, record):
    def column(cell):
        return Texts.of([cell]) if isinstance(cell, str) else np.array([cell], np.float64)

    return read_records(schema, Table({name: column(cell) for name, cell in record.items()}))


def any_cell(rng, kind):
    words = WORDS + FURTHER_WORDS.get(kind, [])
    if rng.random() < 0.3:
        return [*NUMBERS, None][rng.integers(len(NUMBERS) + 1)]
    before, after = (PADDING[k] for k in rng.integers(len(PADDING), size=2))
    return before + words[rng.integers(len(words))] + after


@pytest.mark.parametrize("kind", Kind)
def test_any_cell_has_the_same_value_state_and_origin_by_either_path(kind):
    rng, read = np.random.default_rng(14), 0
    schema = schema_of({"x": {"type": kind.value, **CODES, **OPTIONS[kind]}})
    for _ in range(500):
        record = {"x": any_cell(rng, kind)}
        if rng.random() < 0.4:
            record["x_status"] = STATUSES[rng.integers(len(STATUSES))]
        if record.get("x_status") == "corrected":
            record["x_reported"] = any_cell(rng, kind)
        alone = in_an_interview(schema, record)
        try:
            filed = in_a_file(schema, record)
        except InvalidValue as error:
            unreadable = alone.origins[0, 0] & Origin.INVALID
            assert (error.rows, unreadable) == ([1], Origin.INVALID), record
        else:
            assert cells_of(alone) == cells_of(filed), record
            read += 1
    assert read > 200


@pytest.mark.parametrize("path", [in_an_interview, in_a_file])
def test_a_question_named_like_a_status_column_is_only_a_question(path):
    variables = {"job": {"type": "number", "fixed": True}}
    variables["job_status"] = {"type": "category", "levels": ["manual", "office"]}
    schema = schema_of(variables)
    for code, answer in enumerate(["manual", "office"]):
        records = path(schema, {"job": 7.0, "job_status": answer})
        assert records.values.tolist() == [[7, code]]
        assert records.states.tolist() == [[State.REPORTED] * 2]


@pytest.mark.parametrize("path", [in_an_interview, in_a_file])
def test_statuses_count_although_the_spec_declares_their_column(path):
    variables = {"last": {"type": "number", "fixed": True}}
    variables["last_status"] = {"type": "category", "levels": ["reported", "imputed"]}
    records = path(schema_of(variables), {"last": 7.0, "last_status": "imputed"})
    assert records.states[0, 0] == State.IMPUTED
