"""DraftSpec: guess a spec from a table."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from emendo.app.chunks import opened
from emendo.app.context import App
from emendo.authoring.drafting.draft import DEFAULT_NAME, draft_table
from emendo.records.table import as_texts, concatenate
from emendo.store.artefact import check_name
from emendo_client.errors import InvalidRequest
from emendo_client.v1.drafting_pb2 import DraftSpecRequest, DraftSpecResponse


def draft_spec(_: App, requests: Iterable[DraftSpecRequest]) -> Iterator[DraftSpecResponse]:
    first, chunks = opened(requests)
    check_name(name := first.name or DEFAULT_NAME)
    if not (columns := concatenate(chunks).columns):
        raise InvalidRequest("The request has no table.", "table")
    texts = {key: pa.array(as_texts(cells).cells(), pa.string()) for key, cells in columns.items()}
    draft = draft_table(pa.record_batch(texts), name)
    yield DraftSpecResponse(
        spec=draft.spec, text=draft.text, summary=draft.summary, notices=draft.notices
    )
