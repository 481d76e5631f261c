import numpy as np
import psutil

from emendo.app.chunks import decoded
from emendo.records.table import Table, to_message
from emendo_client.v1.editing_service_pb2 import ImputeResponse


def test_a_reply_that_is_kept_does_not_keep_the_memory_of_its_table():
    table = to_message(Table({"sales": np.arange(250_000.0)}))
    sent = ImputeResponse(model="m", notices=["Read this."], table=table).SerializeToString()
    before = psutil.Process().memory_info().rss
    kept = [decoded(ImputeResponse.FromString(sent)).message for _ in range(200)]
    assert kept[-1] == ImputeResponse(model="m", notices=["Read this."])
    assert psutil.Process().memory_info().rss - before < 50 * len(sent)
