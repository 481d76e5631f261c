"""DraftSpec: guess a spec from a table, a form, or files of rules."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from emendo.app.chunks import opened
from emendo.app.context import App
from emendo.authoring.drafts import DEFAULT_NAME, draft_table
from emendo.records.table import as_texts, concatenate
from emendo.store.artefact import check_name
from emendo_client.errors import InvalidRequest
from emendo_client.v1.drafting_pb2 import DraftSpecRequest, DraftSpecResponse


def draft_spec(_: App, requests: Iterable[DraftSpecRequest]) -> Iterator[DraftSpecResponse]:
    first, chunks = opened(requests)
    check_name(first.name or DEFAULT_NAME)
    columns = concatenate(chunks).columns
    if not (columns or first.HasField("form") or first.rules):
        raise InvalidRequest("The request has no table, form or rules.", "table")
    texts = {key: pa.array(as_texts(cells).cells(), pa.string()) for key, cells in columns.items()}
    draft = draft_table(pa.record_batch(texts) if texts else None, first)
    yield DraftSpecResponse(
        spec=draft.spec,
        text=draft.text,
        summary=draft.summary,
        notices=draft.notices,
        untranslated=draft.untranslated,
        estimates=draft.estimates,
    )
