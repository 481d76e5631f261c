"""DetectOutliers: score and flag the values of a table."""

from collections.abc import Iterable, Iterator
from functools import partial

from emendo.app.chunks import opened, pieces
from emendo.app.context import App
from emendo.editing.batch.batches import File, Sequencer
from emendo.editing.batch.notices import FileNotices
from emendo.editing.batch.output_columns import detection_columns
from emendo.editing.batch.runner import detected
from emendo.records.table import Table
from emendo.review.queue import ReviewList
from emendo_client.v1.editing_service_pb2 import DetectOutliersRequest, DetectOutliersResponse


def detect_outliers(
    app: App, requests: Iterable[DetectOutliersRequest]
) -> Iterator[DetectOutliersResponse]:
    first, chunks = opened(requests)
    model = app.models.get(first.model)
    review = ReviewList(model.schema, first.review) if first.HasField("review") else None
    file = File(model, chunks)
    sequencer, notices = Sequencer(file), FileNotices(model)
    reply = partial(DetectOutliersResponse, model=model.info.name, version=model.info.version)

    def replies(stretches: Iterable[list[Table]]) -> Iterator[DetectOutliersResponse]:
        for tables in stretches:
            for (table,) in pieces(tables):
                yield reply(table=table)

    for batch, work in detected(model, file, suggest=review is not None):
        notices.add(batch.table, work)
        if review is not None:
            review.add(batch.table, work)
        yield from replies(sequencer.add(batch, [detection_columns(model, batch.table, work)]))
    yield from replies(sequencer.finish())
    for (table,) in pieces([review.result()]) if review is not None else ():
        yield reply(review=table)
    yield reply(notices=notices.result())
