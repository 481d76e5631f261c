"""Draft a spec from all that a request has: data, a form, and files of rules."""

import re
import unicodedata
from pathlib import Path

import pyarrow as pa

from emendo.authoring.drafting.draft import guessed
from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.summary import unreadable_as_table
from emendo.authoring.drafting.writing import quoted
from emendo.authoring.estimates import estimates_for
from emendo.authoring.forms.draft import drafted
from emendo.authoring.forms.reading import Questionnaire, refuse_form_as_data
from emendo.authoring.untranslated import notice_of
from emendo.formats import exports
from emendo.formats.data_file import DataFile, RowBatch, refuse_repeated_names
from emendo.formats.listener import Listener
from emendo.formats.reading import Reading
from emendo.formats.sections import without_prefixes
from emendo_client.drafting import Draft
from emendo_client.errors import InvalidRequest
from emendo_client.v1.drafting_pb2 import DraftSpecRequest

DEFAULT_NAME = "survey"


def draft_file(
    data: str | None, reading: Reading, listener: Listener, options: DraftSpecRequest
) -> Draft:
    """Draft from a data file, or from standard input for `-`. Notices follow even if it fails."""
    name = options.name or _model_name(data or options.form.name or options.rules[0].name)
    form = _form(options)
    if data is None:
        draft = _draft(None, reading, name, form, options)
    else:
        refuse_form_as_data(data)
        variables = form.sought() if form else {}
        with exports.opened(data, reading, variables, (), variables) as file:
            try:
                draft = _draft(file, reading, name, form, options)
            finally:
                listener.notify(file.notices, file.name)
        draft.notices = [notice for notice in draft.notices if notice not in file.notices]
    listener.notify(draft.notices)
    return draft


def draft_table(table: pa.RecordBatch | None, options: DraftSpecRequest) -> Draft:
    name, form = options.name or DEFAULT_NAME, _form(options)
    if table is None:
        return _draft(None, Reading(), name, form, options)
    refuse_repeated_names("the table", table.schema.names)
    batches = RowBatch(table.columns).split()
    file = DataFile("the table", table.schema.names, lambda: iter(batches), schema=table.schema)
    variables = form.sought() if form else {}
    file = without_prefixes(file, variables, variables)
    draft = _draft(file, Reading(), name, form, options)
    for bare, spelt in list(file.spelt.items())[:1]:
        advice = (
            f'Before fitting, rename columns such as "{spelt}" to "{bare}", or fit from a file.'
        )
        draft.notices.append(advice)
    draft.notices += unreadable_as_table(table, draft["variables"])
    return draft


def _model_name(data: str) -> str:
    stem = unicodedata.normalize("NFKD", Path(data.removesuffix(".gz")).stem)
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", stem.encode("ascii", "ignore").decode()).strip("-_")
    return plain[:60] or DEFAULT_NAME


def _form(options: DraftSpecRequest) -> Questionnaire | None:
    if options.HasField("form"):
        return Questionnaire.read(options.form, options.repeat)
    if options.repeat:
        raise InvalidRequest("A repeat is a part of a form, and no form is given.", "repeat")
    return None


def _draft(
    file: DataFile | None,
    reading: Reading,
    name: str,
    form: Questionnaire | None,
    options: DraftSpecRequest,
) -> Draft:
    columns: list[Profile] = []
    if form:
        draft, columns = drafted(form, file, reading, name)
    elif file is not None:
        draft, columns = guessed(file, reading, name)
    else:
        draft = Draft(f"name = {quoted(name)}\n\n[variables]\n", "", ())
    if options.rules:
        from emendo.authoring.rule_files import merging  # its grammars are slow to import

        draft = merging.with_rules(draft, options.rules, columns)
    draft.notices += map(notice_of, draft.untranslated)
    own = estimates_for(draft, columns, file.spelt if file else {})
    draft.estimates = "\n".join(filter(None, (own, draft.estimates)))
    return draft
