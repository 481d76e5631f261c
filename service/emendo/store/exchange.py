"""The file that carries one version between stores: a signature, the manifest, and the chunks."""

from collections.abc import Iterable, Iterator

from emendo.store import manifest as stored
from emendo.store.artefact import Artefact, Kind, Reference
from emendo.store.store import Store
from emendo_client.errors import InvalidFile, InvalidRequest
from emendo_client.v1.stored_pb2 import Manifest

# As in PNG, the first and last bytes show a file that was mangled as text.
SIGNATURE = b"\x89emendo\r\n\x1a\n"
_LENGTH_BYTES = 4


def export(store: Store, manifest: Manifest) -> Iterator[bytes]:
    """Yield a version's file in pieces that fit in a message."""
    encoded = stored.with_checksum(manifest)
    head = SIGNATURE + len(encoded).to_bytes(_LENGTH_BYTES, "little") + encoded
    for start in range(0, len(head), stored.CHUNK_BYTES):
        yield head[start : start + stored.CHUNK_BYTES]
    for number in range(len(manifest.chunks)):
        yield store.chunk(manifest, number)


def parse(pieces: Iterable[bytes]) -> Artefact:
    """Read an exported file, however it was cut into pieces."""
    unread, buffer = iter(pieces), bytearray()

    def has(size: int) -> bool:
        while len(buffer) < size and (piece := next(unread, None)) is not None:
            buffer.extend(piece)
        return len(buffer) >= size

    def take(size: int) -> bytes:
        if not has(size):
            raise stored.Unreadable("it is cut short")
        content = bytes(buffer[:size])
        del buffer[:size]
        return content

    if not has(len(SIGNATURE)) or take(len(SIGNATURE)) != SIGNATURE:
        raise InvalidFile("This is not a model or weight set that emendo exported.", "content")
    try:
        length = int.from_bytes(take(_LENGTH_BYTES), "little")
        manifest = stored.read_manifest(take(length))
        kind = _identify(manifest)
        # All chunks arrive before any array is made, so a manifest cannot claim memory by itself.
        chunks = {
            number: stored.check_chunk(manifest, number, take(listed.size))
            for number, listed in enumerate(manifest.chunks)
        }
        if has(1):
            raise stored.Unreadable("it goes on after its last chunk")
        arrays = stored.read_arrays(manifest, manifest.arrays, chunks.pop)
    except stored.Unreadable as fault:
        raise InvalidFile(f"The exported file is damaged: {fault}.", "content") from None
    return Artefact(
        kind, manifest.name, manifest.version, manifest.summary, arrays, manifest.format
    )


def _identify(manifest: Manifest) -> Kind:
    try:
        Reference.parse(f"{manifest.name}@{manifest.version}")
        return Kind(manifest.kind)
    except (InvalidRequest, ValueError):
        raise stored.Unreadable("it has no valid kind, name and version") from None
