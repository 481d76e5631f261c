import asyncio

from emendo_client import connect_async
from tests.server import survey


def test_a_draft_is_the_same_unary_streamed_and_from_the_asyncio_client(open_server, kind):
    table = survey.table()
    whole = open_server.client(kind)("DraftSpec", name="retail/drafted", table=table)
    assert whole.spec.variables["turnover"].type == "number"
    assert not open_server.client()("ListArtefacts", prefix="retail/drafted").histories
    cells = {c["name"]: (c.get("texts") or c["numbers"])["values"] for c in table["columns"]}
    cells["turnover"] = list(map(float, cells["turnover"]))

    async def streamed():
        async with connect_async(open_server.address) as client:
            return await client.draft(cells, name="retail/drafted")

    draft = asyncio.run(streamed())
    assert (draft.spec, draft.text) == (whole.spec, whole.text)
