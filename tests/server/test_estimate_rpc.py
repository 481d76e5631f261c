import asyncio

import pytest

from emendo.records.table import from_message
from emendo_client import connect_async
from emendo_client.errors import InvalidTable

SPEC = {"id": "id", "estimates": [{"statistic": "mean", "variable": "y"}]}
FILES = [{"id": [1, 2, 3], "y": [1, 2, last]} for last in (3, 9)]


def message(cells):
    return {"columns": [{"name": n, "numbers": {"values": v}} for n, v in cells.items()]}


def test_imputations_are_pooled_unary_and_from_the_asyncio_client(open_server, kind):
    call, (first, second) = open_server.client(kind), map(message, FILES)
    whole = call("Estimate", spec=SPEC, table=first, further_imputations=second, drivers=1)

    async def streamed():
        async with connect_async(open_server.address) as client:
            return await client.estimate(SPEC, *FILES, drivers=1)

    result = asyncio.run(streamed())
    # The means are 2 and 4, and their variances 1/3 and 19/3.
    for table in (from_message(whole.table), result.table):
        assert (table["estimate"][0], table["standard_error"][0] ** 2) == pytest.approx((3, 19 / 3))
    assert len(from_message(whole.drivers)) == len(result.drivers["id"]) == 1
    with pytest.raises(InvalidTable, match="further_imputations has 1 records"):
        call("Estimate", spec=SPEC, table=first, further_imputations=message({"y": [1]}))
