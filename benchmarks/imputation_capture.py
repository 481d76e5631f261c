"""One edit of a 30-item record with three gaps, through a real server, under the joint model."""

import json
import tempfile
from collections.abc import Iterator
from functools import partial

import grpc
import numpy as np
import pandas as pd
from google.protobuf import json_format

import emendo
from benchmarks.harness import Row, seconds
from benchmarks.imputation_tables import questionnaire
from emendo_client.v1.capture_pb2 import EditRecordRequest, EditRecordResponse
from tests.processes import emendo_server
from tests.support import spec_for

RECORDS, ITEMS, GAPS, EDITS, WARM_UP = 20_000, 30, 3, 2000, 200


def requests(frame: pd.DataFrame) -> list[EditRecordRequest]:
    """Finished interviews from the file, each with three gaps, in other items each time."""
    random, made = np.random.default_rng(1), []
    for record in json.loads(frame.head(EDITS).to_json(orient="records")):
        for item in random.choice(frame.columns.drop("id"), GAPS, replace=False):
            del record[item]
        body = {"model": "m", "record": record, "complete": True}
        made.append(json_format.ParseDict(body, EditRecordRequest()))
    return made


def rows() -> Iterator[Row]:
    raw = questionnaire(RECORDS, ITEMS)
    sent = [r.SerializeToString() for r in requests(questionnaire(EDITS, ITEMS, gaps=0))]
    with tempfile.TemporaryDirectory() as folder:
        store = f"sqlite:///{folder}/store.db"
        client = emendo.local(store)
        client.fit(spec_for(raw, {"targets": list(raw.columns.drop("id"))}), raw)
        size = len(client.export("m")) / 1e6
        work = f"Joint step of {ITEMS} items and {RECORDS:,} records, as exported"
        yield Row(work, "", "10 MB", f"{size:.1f} MB", size < 10)
        with (
            emendo_server(store, "--preload", "m") as server,
            grpc.insecure_channel(server.address) as channel,
        ):
            health = partial(channel.unary_unary("/grpc.health.v1.Health/Check"), b"")
            edit = channel.unary_unary("/emendo.v1.EditingService/EditRecord")
            fields = EditRecordResponse.FromString(edit(sent[0])).fields.values()
            if (
                sum(
                    f.reason == "missing" and not f.suggested.HasField("null_value") for f in fields
                )
                < GAPS
            ):
                raise RuntimeError("The edit did not impute the gaps.")
            times = [(seconds(health), seconds(partial(edit, request))) for request in sent]
    empty, full = 1000 * np.median(times[WARM_UP:], axis=0)
    yield Row(
        f"`EditRecord` of {ITEMS} items with {GAPS} gaps, joint step",
        "The same server's health call",
        "Median within 2x",
        f"{full / empty:.2f}x ({full:.2f} and {empty:.2f} ms)",
        full <= 2 * empty,
    )
