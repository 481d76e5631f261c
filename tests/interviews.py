"""Edit single records in process, and read the replies as dicts."""

import json

from google.protobuf import json_format

from emendo.app.capture import edit_record
from emendo_client.v1.capture_pb2 import EditRecordRequest


def edit(model, record, show_donors=True, donor_values=True, **options):
    request = json_format.ParseDict({"record": record, **options}, EditRecordRequest())
    reply = edit_record(model, request, show_donors, donor_values)
    return json_format.MessageToDict(
        reply, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )


def records_of(frame):
    return json.loads(frame.to_json(orient="records", double_precision=15))
