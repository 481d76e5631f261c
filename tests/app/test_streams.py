import numpy as np
import pytest

from emendo.app.chunks import Chunk
from emendo.app.streams import merged, with_one_set_of_options
from emendo.records.table import Table, Texts
from emendo_client.errors import InvalidRequest
from emendo_client.v1.editing_service_pb2 import FitModelResponse, ImputeRequest, ImputeResponse
from tests.server.survey import cells


def chunk(*values):
    return {"columns": [{"name": "x", "numbers": {"values": values}}]}


def numbers(*values):
    return Table({"x": np.array(values, float)})


def coded(values, indices):
    return Table({"x": Texts(values, np.array(indices))})


def test_each_table_of_a_reply_is_joined_by_row_with_its_own_kind():
    reply = ImputeResponse(model="m")
    further = [numbers(10, 20), numbers(11, 21)]
    replies = [
        Chunk(reply, {"table": [numbers(1, 2)], "further_tables": further}),
        Chunk(reply, {"audit": [coded(["a", "b"], [1, 1, 0])]}),
        ImputeResponse(model="m", notices=["first"]),
        Chunk(reply, {"table": [numbers(3)], "further_tables": [numbers(30), numbers(31)]}),
        Chunk(reply, {"audit": [coded(["c"], [0, 0])]}),
        ImputeResponse(model="m", notices=["second"]),
    ]
    whole = merged(replies, ImputeResponse())
    columns = [cells([table], "x") for table in (whole.table, *whole.further_tables, whole.audit)]
    assert columns == [[1, 2, 3], [10, 20, 30], [11, 21, 31], list("bbacc")]
    assert (whole.model, whole.notices) == ("m", ["first", "second"])


def test_an_option_may_be_repeated_on_a_stream_but_not_changed():
    first = ImputeRequest(model="m", table=chunk(1))
    same = [first, ImputeRequest(table=chunk(2)), ImputeRequest(model="m", table=chunk(3))]
    assert list(with_one_set_of_options(same)) == same
    with pytest.raises(InvalidRequest, match="replace_flagged: Send it in the stream's first"):
        list(with_one_set_of_options([first, ImputeRequest(replace_flagged=True)]))


def test_progress_is_left_out():
    replies = [
        FitModelResponse(progress={"stage": "Fitting"}),
        FitModelResponse(model={"name": "m"}),
    ]
    assert merged(replies, FitModelResponse()) == replies[-1]
