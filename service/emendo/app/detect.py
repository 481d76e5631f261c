"""DetectOutliers: score and flag the values of a table."""

from collections.abc import Iterable, Iterator
from functools import partial

from emendo.app.chunks import Chunk, opened
from emendo.app.context import App
from emendo.editing.batch.runner import Runner
from emendo.review.queue import ReviewList
from emendo_client.v1.editing_service_pb2 import DetectOutliersRequest, DetectOutliersResponse


def detect_outliers(
    app: App, requests: Iterable[DetectOutliersRequest | Chunk]
) -> Iterator[DetectOutliersResponse | Chunk]:
    first, chunks = opened(requests)
    model = app.models.get(first.model)
    review = ReviewList(model.schema, first.review) if first.HasField("review") else None
    runner = Runner(model, chunks)
    reply = partial(DetectOutliersResponse, model=model.info.name, version=model.info.version)
    for batch in runner.detect(suggest=review is not None):
        if review is not None:
            review.add(batch.table, batch.work)
        yield from (Chunk(reply(), {"table": tables}) for tables in runner.in_order(batch))
    if review is not None:
        yield Chunk(reply(), {"review": [review.result()]})
    yield reply(notices=runner.notices.result())
