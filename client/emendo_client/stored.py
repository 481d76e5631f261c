"""Calls that manage stored models and weight sets.

A reference is `name` for the published version, or `name@version`.
"""

from collections.abc import Iterator
from typing import Any, Literal

from emendo_client.cells import answer, text
from emendo_client.codec import CHUNK_BYTES
from emendo_client.errors import InvalidRequest
from emendo_client.plans import Plan, Stream, Unary
from emendo_client.v1 import store_service_pb2 as pb
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.stored_pb2 import History
from emendo_client.v1.weights_pb2 import LookUpWeightRequest, WeightSetInfo

Kind = Literal["model", "weights"]


def pinned(info: ModelInfo | WeightSetInfo) -> str:
    """Return the reference that always means this very version."""
    return f"{info.name}@{info.version}"


def model_reference(model: object) -> str:
    """Take a model's name, or what `fit` returned for it."""
    if isinstance(model, ModelInfo):
        return pinned(model)
    if not isinstance(model, str):
        problem = f"The first argument is the model's name, not a {type(model).__name__}."
        raise InvalidRequest(problem, "model")
    return model


def get_model(reference: str) -> Plan[ModelInfo]:
    """Describe a model: its spec, and what its fit found."""
    request = pb.GetArtefactRequest(kind="model", reference=model_reference(reference))
    reply: pb.GetArtefactResponse = yield Unary("GetArtefact", request)
    return reply.model


def get_weight_set(reference: str) -> Plan[WeightSetInfo]:
    """Describe a weight set: its spec, and how its weights came about."""
    request = pb.GetArtefactRequest(kind="weights", reference=reference)
    reply: pb.GetArtefactResponse = yield Unary("GetArtefact", request)
    return reply.weight_set


def list_stored(prefix: str = "", *, kind: Kind = "model") -> Plan[list[History]]:
    """List the names that start with `prefix`, each with its versions."""
    reply = yield Unary("ListArtefacts", pb.ListArtefactsRequest(kind=kind, prefix=prefix))
    return list(reply.histories)


def publish(reference: str, *, kind: Kind = "model") -> Plan[History]:
    """Point a name at one of its versions, given as `name@version`."""
    request = pb.PublishArtefactRequest(kind=kind, reference=reference)
    reply: pb.PublishArtefactResponse = yield Unary("PublishArtefact", request)
    return reply.history


def delete(reference: str, *, kind: Kind = "model", force: bool = False) -> Plan[list[str]]:
    """Delete `name@version`, or all versions of `name`, and return the deleted versions."""
    request = pb.DeleteArtefactRequest(kind=kind, reference=reference, force=force)
    return list((yield Unary("DeleteArtefact", request)).deleted)


def prune(
    name: str, *, kind: Kind = "model", keep: int | None = None, force: bool = False
) -> Plan[pb.PruneArtefactResponse]:
    """Delete all but the published version and the `keep` newest others."""
    request = pb.PruneArtefactRequest(kind=kind, name=name, keep=keep, force=force)
    reply: pb.PruneArtefactResponse = yield Unary("PruneArtefact", request)
    return reply


def restore(name: str = "", *, kind: Kind = "model") -> Plan[pb.RestoreArtefactsResponse]:
    """Write back, from the servers' memory, what the store has lost of one name or of all."""
    request = pb.RestoreArtefactsRequest(kind=kind, name=name)
    reply: pb.RestoreArtefactsResponse = yield Unary("RestoreArtefacts", request)
    return reply


def export(reference: str, *, kind: Kind = "model") -> Plan[bytes]:
    """Return one version as the bytes of a file that any store can import."""
    request = pb.ExportArtefactRequest(kind=kind, reference=reference)
    replies = yield Stream("ExportArtefactStream", lambda: [request])
    return b"".join(reply.content for reply in replies)


def import_(content: bytes, *, publish: bool = True) -> Plan[pb.ImportArtefactResponse]:
    """Store what `export` gave, under its own name and version."""

    def requests() -> Iterator[pb.ImportArtefactRequest]:
        yield pb.ImportArtefactRequest(publish=publish)
        for start in range(0, len(content), CHUNK_BYTES):
            yield pb.ImportArtefactRequest(content=content[start : start + CHUNK_BYTES])

    replies: list[pb.ImportArtefactResponse] = yield Stream("ImportArtefactStream", requests)
    return replies[-1]


def look_up_weight(weight_set: str, *id_parts: Any) -> Plan[float]:
    """Return one record's final weight, given one value for each id column."""
    parts = [text(answer(part, "id")) for part in id_parts]
    reply = yield Unary("LookUpWeight", LookUpWeightRequest(weight_set=weight_set, id=parts))
    return float(reply.final_weight)
