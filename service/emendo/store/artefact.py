"""What a store holds, and how it is named."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from emendo_client.errors import InvalidRequest

_NAME = re.compile(r"[\w./-]{1,200}")
# Format 2 has arrays that release 0.1.0 would ignore, and so edit records wrongly.
FORMAT = 2
_VERSION = re.compile(r"[0-9a-f]{16}")


class Kind(StrEnum):
    MODEL = "model"
    WEIGHTS = "weights"

    @classmethod
    def parse(cls, text: str) -> "Kind":
        try:
            return cls(text or cls.MODEL)
        except ValueError:
            message = f'kind is "{text[:50]}", but must be "model" or "weights".'
            raise InvalidRequest(message, "kind") from None

    @property
    def noun(self) -> str:
        return "model" if self is Kind.MODEL else "weight set"


@dataclass(frozen=True)
class Artefact:
    """One version of a model or weight set. `summary` is its serialised description."""

    kind: Kind
    name: str
    version: str
    summary: bytes
    arrays: Mapping[str, NDArray[Any]]
    format: int = FORMAT  # a version keeps its own when it is imported or restored


class Reference(NamedTuple):
    """`name@version`, or with an empty version whichever one the name points at."""

    name: str
    version: str = ""

    @classmethod
    def parse(cls, text: str) -> "Reference":
        name, pinned, version = text.partition("@")
        check_name(name)
        if pinned and not _VERSION.fullmatch(version):
            raise InvalidRequest(
                f'"{version[:50]}" is not a version of "{name}". A version is 16 hex digits.'
            )
        return cls(name, version)

    def __str__(self) -> str:
        return f"{self.name}@{self.version}" if self.version else self.name


def check_name(name: str) -> None:
    if not name:
        raise InvalidRequest("The name of the model or weight set is missing.")
    if not _NAME.fullmatch(name):
        raise InvalidRequest(
            f'"{name[:200]}" is not a name. Use up to 200 letters, digits, ".", "_", "-" and "/".'
        )


def version_of(canonical_spec: Message, arrays: Mapping[str, NDArray[Any]]) -> str:
    """Hash a spec and its fitted arrays, whatever the order of the spec's maps and the arrays."""
    spec = json.dumps(_canonical(canonical_spec)).encode()
    digest = hashlib.sha256(len(spec).to_bytes(8, "little") + spec)
    for name in sorted(arrays):
        array = portable(arrays[name])
        digest.update(f"{name}\0{array.dtype.str}\0{array.shape}\0".encode())
        digest.update(bytes_of(array))
    return digest.hexdigest()[:16]


def _canonical(value: object) -> object:
    """Spell a message by field numbers. Its serialised bytes can vary between protobuf releases."""
    if isinstance(value, Message):
        return [(field.number, _canonical(part)) for field, part in value.ListFields()]
    if isinstance(value, Mapping):
        return [(key, _canonical(value[key])) for key in sorted(value)]
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_canonical(item) for item in value]
    return value


def portable(array: NDArray[Any]) -> NDArray[Any]:
    """Return the array as it is stored: little-endian and row-major."""
    if array.dtype.kind not in "biufS":
        raise TypeError(f"An array of {array.dtype} cannot be stored.")
    return np.asarray(array, array.dtype.newbyteorder("<"), order="C")


def bytes_of(array: NDArray[Any]) -> memoryview:
    """View a row-major array's memory."""
    return array.reshape(-1).view(np.uint8).data
