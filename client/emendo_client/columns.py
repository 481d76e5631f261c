"""The names of the columns that emendo writes, and of those that a spec may read."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import Any

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from emendo_client.v1.spec_pb2 import Spec
from emendo_client.v1.weights_pb2 import WeightsSpec
from emendo_client.weight_columns import replicate_columns

_KEYED_BY_COLUMN = ("variables", "within")

FAILED_RULES = "failed_rules"
NONRESPONSE_WEIGHT = "nonresponse_weight"
OUTLIER_WEIGHT = "outlier_weight"
WINSORISED_WEIGHT = "winsorised_weight"
FINAL_WEIGHT = "final_weight"


class Suffix(StrEnum):
    """The ending of a column that says something about the variable whose name it starts with."""

    STATUS = "_status"
    CHANGED = "_changed"
    REPORTED = "_reported"
    DONOR = "_donor"
    FLAG = "_flag"
    SCORE = "_score"
    WEIGHT = "_weight"
    EXPECTED = "_expected"
    PROBABILITY = "_probability"
    REASON = "_reason"
    NOTE = "_note"

    def of(self, variable: str) -> str:
        return variable + self


IMPUTATION_SUFFIXES = (Suffix.STATUS, Suffix.CHANGED, Suffix.REPORTED, Suffix.DONOR)
DETECTION_SUFFIXES = tuple(suffix for suffix in Suffix if suffix not in IMPUTATION_SUFFIXES)
INPUT_SUFFIXES = (Suffix.STATUS, Suffix.REPORTED)
"""Those that are read back from an edited file."""


def id_columns(spec: Spec | WeightsSpec) -> list[str]:
    values = spec.id.list_value.values if spec.id.HasField("list_value") else [spec.id]
    return [value.string_value for value in values if value.string_value]


def named_columns(spec: Message) -> list[str]:
    """Return every text in a spec that could name a column, with the columns that accompany one.

    Any method's option may name a column, so this errs toward more. The other columns need not
    leave the caller's machine.
    """
    options = MessageToDict(spec, preserving_proto_field_name=True)
    options.pop("name", None)
    if isinstance(options.get("replicates"), list):
        options["replicates"] = replicate_columns(options["replicates"])
    names = dict.fromkeys(_texts(options))
    return [f"{name}{suffix}" for suffix in ("", *INPUT_SUFFIXES) for name in names]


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
