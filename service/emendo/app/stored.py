"""The calls that manage stored models and weight sets."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

from google.protobuf.message import DecodeError

from emendo.app.context import App, require_known_options
from emendo.store import exchange
from emendo.store.artefact import Artefact, Kind, check_name, version_of
from emendo.store.manifest import manifest_of
from emendo_client.errors import Damaged, InvalidFile, NotFound
from emendo_client.v1 import store_service_pb2 as pb
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.weights_pb2 import WeightSetInfo

_KEPT_VERSIONS = 2


def get_artefact(app: App, request: pb.GetArtefactRequest) -> pb.GetArtefactResponse:
    kind = Kind.parse(request.kind)
    manifest = app.store.manifest(kind, request.reference)
    reply = pb.GetArtefactResponse(history=app.store.history(kind, manifest.name))
    (reply.model if kind is Kind.MODEL else reply.weight_set).ParseFromString(manifest.summary)
    return reply


def list_artefacts(app: App, request: pb.ListArtefactsRequest) -> pb.ListArtefactsResponse:
    histories = app.store.listing(Kind.parse(request.kind), request.prefix)
    return pb.ListArtefactsResponse(histories=histories)


def publish_artefact(app: App, request: pb.PublishArtefactRequest) -> pb.PublishArtefactResponse:
    history = app.store.publish(Kind.parse(request.kind), request.reference)
    return pb.PublishArtefactResponse(history=history)


def delete_artefact(app: App, request: pb.DeleteArtefactRequest) -> pb.DeleteArtefactResponse:
    deleted = app.store.delete(Kind.parse(request.kind), request.reference, request.force)
    return pb.DeleteArtefactResponse(deleted=deleted)


def prune_artefact(app: App, request: pb.PruneArtefactRequest) -> pb.PruneArtefactResponse:
    keep = request.keep if request.HasField("keep") else _KEPT_VERSIONS
    pruned = app.store.prune(Kind.parse(request.kind), request.name, keep, request.force)
    return pb.PruneArtefactResponse(deleted=pruned.deleted, spared=pruned.spared)


def restore_artefacts(app: App, request: pb.RestoreArtefactsRequest) -> pb.RestoreArtefactsResponse:
    if request.name:
        check_name(request.name)
    restored, missing = app.restorer.restore(Kind.parse(request.kind), request.name)
    return pb.RestoreArtefactsResponse(restored=map(str, restored), missing=map(str, missing))


def export_artefact(
    app: App, requests: Iterable[pb.ExportArtefactRequest]
) -> Iterator[pb.ExportArtefactResponse]:
    request = next(iter(requests), pb.ExportArtefactRequest())
    manifest = app.store.manifest(Kind.parse(request.kind), request.reference)
    for piece in exchange.export(app.store, manifest):
        yield pb.ExportArtefactResponse(name=manifest.name, version=manifest.version, content=piece)


def import_artefact(
    app: App, requests: Iterable[pb.ImportArtefactRequest]
) -> Iterator[pb.ImportArtefactResponse]:
    requests = iter(requests)
    first = next(requests, pb.ImportArtefactRequest())
    artefact = exchange.parse(request.content for request in chain([first], requests))
    _check_immutable(app, artefact)
    _check_unaltered(artefact)
    app.store.put(artefact, publish=first.publish or not first.HasField("publish"))
    yield pb.ImportArtefactResponse(
        kind=artefact.kind, name=artefact.name, version=artefact.version
    )


def _check_unaltered(artefact: Artefact) -> None:
    """Refuse a file whose checksums hold, but which is not what its name and version stand for."""
    info = ModelInfo() if artefact.kind is Kind.MODEL else WeightSetInfo()
    with suppress(DecodeError):
        info.ParseFromString(artefact.summary)
    require_known_options(info)
    names, versions = {info.name, info.spec.name}, {info.version}
    if isinstance(info, ModelInfo):  # Kernels index its arrays without checking their bounds.
        versions.add(version_of(info.spec, artefact.arrays))
    if (names, versions) != ({artefact.name}, {artefact.version}):
        pinned = f"{artefact.name}@{artefact.version}"
        raise InvalidFile(f'The file was altered: it does not hold "{pinned}".', "content")


def _check_immutable(app: App, artefact: Artefact) -> None:
    pinned = f"{artefact.name}@{artefact.version}"
    try:
        present = app.store.manifest(artefact.kind, pinned)
    except (NotFound, Damaged):
        return
    arriving = manifest_of(artefact)
    if (present.arrays, present.chunks) != (arriving.arrays, arriving.chunks):
        raise InvalidFile(f'The store already has "{pinned}", with other contents.', "content")
