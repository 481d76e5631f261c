"""Which of a table's columns a spec may read. The others need not leave the caller's machine."""

from collections.abc import Iterator, Mapping
from typing import Any

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from emendo_client.v1.spec_pb2 import Spec
from emendo_client.v1.weights_pb2 import WeightsSpec

_KEYED_BY_COLUMN = ("variables", "within")


def id_columns(spec: Spec | WeightsSpec) -> list[str]:
    values = spec.id.list_value.values if spec.id.HasField("list_value") else [spec.id]
    return [value.string_value for value in values if value.string_value]


def named_columns(spec: Message) -> list[str]:
    """Return every text in a spec that could name a column, with the columns that accompany one.

    Any method's option may name a column, so this errs toward more.
    """
    options = MessageToDict(spec, preserving_proto_field_name=True)
    options.pop("name", None)
    names = dict.fromkeys(_texts(options))
    return [f"{name}{suffix}" for suffix in ("", "_status", "_reported") for name in names]


def _texts(option: Any) -> Iterator[str]:
    if isinstance(option, str):
        yield option
    elif isinstance(option, list):
        for item in option:
            yield from _texts(item)
    elif isinstance(option, Mapping):
        for key, item in option.items():
            if key in _KEYED_BY_COLUMN:
                yield from item
            if key == "variables" and isinstance(item, Mapping):
                yield from (v["previous"] for v in item.values() if "previous" in v)
            elif key != "messages":
                yield from _texts(item)
