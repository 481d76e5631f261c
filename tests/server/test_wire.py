import json

import pytest
from google.protobuf import json_format

from emendo.server.wire import MOST_CHOICES, decode
from emendo_client.v1.capture_pb2 import EditRecordRequest


def received(answer):
    body = json.dumps({"record": {"a": answer}, "members": [{"a": answer}]}).encode()
    request = json_format.MessageToDict(decode(EditRecordRequest, body, as_json=True))
    assert request["members"] == [request["record"]]
    return request["record"]["a"]


@pytest.mark.parametrize("choices", [["piped", "well"], [1], []])
def test_a_list_of_choices_arrives_as_it_was_sent(choices):
    assert received(choices) == choices


@pytest.mark.parametrize("answer", [{"a": 1}, [[1]], [{}], [1] * (MOST_CHOICES + 1)])
def test_a_structure_that_is_no_answer_is_not_taken_for_none_selected(answer):
    assert received(answer) == {}
