"""The stored format: a manifest and the arrays' bytes in chunks, each with a checksum.

Nothing here trusts what it reads. A fault raises `Unreadable`, to which the caller adds the name.
"""

import hashlib
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, groupby
from typing import Any, TypeAlias, TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message
from numpy.typing import NDArray

from emendo.store.artefact import FORMAT, Artefact, bytes_of, portable
from emendo_client.errors import NewerFormat
from emendo_client.v1.stored_pb2 import Manifest, StoredArray

CHUNK_BYTES = 1 << 20
_CHECKSUM_BYTES = 32
_TYPE = re.compile(r"\|(b1|[iu]1|S[1-9]\d{0,5})|<([iuf][248])")

M = TypeVar("M", bound=Message)
Fetch: TypeAlias = Callable[[int], bytes]
"""Gives the chunk of a number, counted from 0, after `check_chunk`."""


class Unreadable(Exception):
    """Stored bytes are not what was written. The text completes "... is damaged: "."""


def with_checksum(message: Message) -> bytes:
    content = message.SerializeToString(deterministic=True)
    return hashlib.sha256(content).digest() + content


def checked_message(kind: type[M], encoded: bytes | None) -> M:
    part = kind.__name__.lower()
    if encoded is None:
        raise Unreadable(f"its {part} is missing")
    content = encoded[_CHECKSUM_BYTES:]
    if hashlib.sha256(content).digest() != encoded[:_CHECKSUM_BYTES]:
        raise Unreadable(f"its {part} fails its checksum")
    try:
        return kind.FromString(content)
    except DecodeError:
        raise Unreadable(f"its {part} cannot be decoded") from None


def read_manifest(encoded: bytes | None) -> Manifest:
    manifest = checked_message(Manifest, encoded)
    if manifest.format > FORMAT:
        raise NewerFormat(
            f'"{manifest.name}@{manifest.version}" is stored in format {manifest.format}, and this '
            f"release reads formats up to {FORMAT}. Upgrade emendo."
        )
    if any(chunk.size > 4 * CHUNK_BYTES for chunk in manifest.chunks):
        raise Unreadable("its manifest lists an oversized chunk")
    return manifest


def check_chunk(manifest: Manifest, number: int, chunk: bytes | None) -> bytes:
    listed = manifest.chunks[number]
    if chunk is None:
        raise Unreadable(f"chunk {number + 1} of {len(manifest.chunks)} is missing")
    if len(chunk) != listed.size or hashlib.sha256(chunk).digest() != listed.checksum:
        raise Unreadable(f"chunk {number + 1} of {len(manifest.chunks)} fails its checksum")
    return chunk


def manifest_of(artefact: Artefact) -> Manifest:
    manifest = Manifest(
        format=artefact.format,
        kind=artefact.kind,
        name=artefact.name,
        version=artefact.version,
        summary=artefact.summary,
    )
    offset = 0
    for name in sorted(artefact.arrays):
        array = portable(artefact.arrays[name])
        manifest.arrays.add(name=name, type=array.dtype.str, shape=array.shape, offset=offset)
        offset += array.nbytes
    for chunk in chunks_of(artefact.arrays):
        manifest.chunks.add(size=len(chunk), checksum=hashlib.sha256(chunk).digest())
    return manifest


def chunks_of(arrays: Mapping[str, NDArray[Any]]) -> Iterator[bytes]:
    """Cut the arrays' bytes into chunks.

    Arrays whose names share a prefix, such as a bucket's ids and weights, share a chunk if they fit
    in one, so that reading them reads nothing else.
    """
    chunk = bytearray()
    for _, names in groupby(sorted(arrays), lambda name: name.rpartition("/")[0] or name):
        related = [bytes_of(portable(arrays[name])) for name in names]
        if chunk and len(chunk) + sum(map(len, related)) > CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
        for rest in related:
            while rest:
                free = CHUNK_BYTES - len(chunk)
                chunk += rest[:free]
                rest = rest[free:]
                if len(chunk) == CHUNK_BYTES:
                    yield bytes(chunk)
                    chunk.clear()
    if chunk:
        yield bytes(chunk)


def find_arrays(manifest: Manifest, names: Iterable[str]) -> list[StoredArray]:
    """Return the entries of those names that the manifest has."""
    entries = manifest.arrays
    places = ((name, bisect_left(entries, name, key=lambda e: e.name)) for name in sorted(names))
    return [entries[at] for name, at in places if at < len(entries) and entries[at].name == name]


def read_arrays(
    manifest: Manifest, entries: Sequence[StoredArray], fetch: Fetch
) -> dict[str, NDArray[Any]]:
    """Rebuild arrays, given in the manifest's order, fetching each chunk that they touch once."""
    starts = [0, *accumulate(chunk.size for chunk in manifest.chunks)]
    arrays = {}
    reached, held, chunk = 0, -1, memoryview(b"")
    for entry in entries:
        array = arrays[entry.name] = _allocated(entry, reached, starts[-1])
        rest, reached = bytes_of(array), entry.offset
        while rest:
            number = bisect_right(starts, reached) - 1
            if number != held:
                held, chunk = number, memoryview(fetch(number))
            piece = chunk[reached - starts[number] :][: len(rest)]
            rest[: len(piece)] = piece
            rest, reached = rest[len(piece) :], reached + len(piece)
    return arrays


def _allocated(entry: StoredArray, start: int, stop: int) -> NDArray[Any]:
    if not _TYPE.fullmatch(entry.type):
        raise Unreadable("an array has an unknown type")
    size = math.prod(entry.shape) * np.dtype(entry.type).itemsize
    if not start <= entry.offset <= stop - size:
        raise Unreadable("an array lies outside its chunks")
    try:
        return np.empty(tuple(entry.shape), entry.type)
    except ValueError:
        raise Unreadable("an array has an impossible shape") from None
