"""Turn fitted values into named arrays and back, guided by their type annotations.

Nothing stored names a class or holds code: the caller says which type to rebuild. Field names are
part of the stored format, and a field that is added later needs a default.
"""

import dataclasses
import types
import typing
from collections.abc import Mapping
from enum import Enum
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Arrays: TypeAlias = Mapping[str, NDArray[Any]]
UNLESS_DEFAULT = {"stored": "unless default"}
"""The metadata of a later field. Models that do not use it keep their arrays, and their version."""


def pack(value: object, path: str) -> dict[str, NDArray[Any]]:
    """Flatten dataclasses, named tuples, tuples, arrays, scalars, strings, enums and None."""
    if value is None:
        return {}
    if isinstance(value, Enum):
        return pack(value.value, path)
    if isinstance(value, str):
        return {path: np.frombuffer(value.encode(), np.uint8)}
    if isinstance(value, np.ndarray | np.generic | bool | int | float):
        return {path: np.asarray(value, order="C")}
    kind: type = type(value)
    if _fields(kind):
        parts = {name: getattr(value, name) for name in _fields(kind)}
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if field.metadata == UNLESS_DEFAULT and parts[field.name] == field.default:
                del parts[field.name]
    elif isinstance(value, tuple):
        if value and all(type(item) is str for item in value):
            return _pack_strings(value, path)
        parts = {str(position): item for position, item in enumerate(value)}
    else:
        raise TypeError(f"{path}: a {kind.__name__} cannot be stored")
    arrays = {path: np.asarray(len(parts))}
    for name, part in parts.items():
        arrays |= pack(part, f"{path}/{name}")
    return arrays


def unpack(kind: type[T], arrays: Arrays, path: str) -> T:
    """Rebuild what `pack` flattened. Arrays come back writable, since kernels expect that."""
    return cast(T, _unpack(kind, arrays, path))


def _unpack(kind: Any, arrays: Arrays, path: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        (present,) = (argument for argument in arguments if argument is not types.NoneType)
        return _unpack(present, arrays, path) if path in arrays else None
    stored = arrays[path]
    if origin is tuple:
        if f"{path}/ends" in arrays:
            return _unpack_strings(stored, arrays[f"{path}/ends"])
        kinds = [arguments[0]] * int(stored) if arguments[-1] is Ellipsis else arguments
        return tuple(_unpack(item, arrays, f"{path}/{i}") for i, item in enumerate(kinds))
    if isinstance(kind, type) and issubclass(kind, str | int | float):
        return kind(stored.tobytes().decode() if issubclass(kind, str) else stored.item())
    if origin is None and _fields(kind):
        parts = {
            name: _unpack(hint, arrays, f"{path}/{name}")
            for name, hint in _fields(kind).items()
            if f"{path}/{name}" in arrays or types.NoneType in typing.get_args(hint)
        }
        return kind(**parts)
    return np.require(stored, requirements=["C", "W", "A"])


@cache
def _fields(kind: type) -> dict[str, Any]:
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind) if field.init]
    else:
        names = list(getattr(kind, "_fields", ()))
    hints = typing.get_type_hints(kind) if names else {}
    return {name: hints[name] for name in names}


def _pack_strings(texts: tuple[str, ...], path: str) -> dict[str, NDArray[Any]]:
    ends = np.cumsum([len(text) for text in texts], dtype=np.int64)
    return {**pack("".join(texts), path), f"{path}/ends": ends}


def _unpack_strings(joined: NDArray[Any], ends: NDArray[Any]) -> tuple[str, ...]:
    text, stops = joined.tobytes().decode(), ends.tolist()
    return tuple(text[start:stop] for start, stop in zip([0, *stops], stops, strict=False))
