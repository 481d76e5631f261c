"""Draft a spec from all that a request has: data, a form, and files of rules."""

import re
import unicodedata
from importlib import import_module
from pathlib import Path

import pyarrow as pa

from emendo.authoring.drafting.draft import guessed
from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.summary import unreadable_as_table
from emendo.authoring.drafting.writing import quoted
from emendo.authoring.untranslated import notice_of
from emendo.formats import opening
from emendo.formats.data_file import DataFile, RowBatch, refuse_repeated_names
from emendo.formats.listener import Listener
from emendo.formats.reading import Reading
from emendo_client.drafting import Draft
from emendo_client.v1.drafting_pb2 import DraftSpecRequest

DEFAULT_NAME = "survey"


def draft_file(
    data: str | None, reading: Reading, listener: Listener, options: DraftSpecRequest
) -> Draft:
    """Draft from a data file, or from standard input for `-`. Notices follow even if it fails."""
    name = options.name or _model_name(data or options.form.name or options.rules[0].name)
    if data is None:
        draft = _draft(None, reading, name, options)
    else:
        with opening.opened(data, reading) as file:
            try:
                draft = _draft(file, reading, name, options)
            finally:
                listener.notify(file.notices, file.name)
        draft.notices = [notice for notice in draft.notices if notice not in file.notices]
    listener.notify(draft.notices)
    return draft


def draft_table(table: pa.RecordBatch | None, options: DraftSpecRequest) -> Draft:
    name = options.name or DEFAULT_NAME
    if table is None:
        return _draft(None, Reading(), name, options)
    refuse_repeated_names("the table", table.schema.names)
    batches = RowBatch(table.columns).split()
    file = DataFile("the table", table.schema.names, lambda: iter(batches), schema=table.schema)
    draft = _draft(file, Reading(), name, options)
    draft.notices += unreadable_as_table(table, draft["variables"])
    return draft


def _model_name(data: str) -> str:
    stem = unicodedata.normalize("NFKD", Path(data.removesuffix(".gz")).stem)
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", stem.encode("ascii", "ignore").decode()).strip("-_")
    return plain[:60] or DEFAULT_NAME


def _draft(file: DataFile | None, reading: Reading, name: str, options: DraftSpecRequest) -> Draft:
    columns: list[Profile] = []
    if file is not None:
        draft, columns = guessed(file, reading, name)
    else:
        draft = Draft(f"name = {quoted(name)}\n\n[variables]\n", "", ())
    if options.rules:
        merging = import_module("emendo.authoring.rule_files.merging")
        draft = merging.with_rules(draft, options.rules, columns)
    draft.notices += map(notice_of, draft.untranslated)
    return draft
