"""Specs from dicts and from TOML or JSON files, with every mistake named by its path."""

import json
import math
import numbers
import os
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from emendo_client.cells import cell, text
from emendo_client.dates import ISO_FORMAT
from emendo_client.decoding import decoded
from emendo_client.errors import InvalidFile, InvalidSpec, did_you_mean

M = TypeVar("M", bound=Message)
SpecSource: TypeAlias = M | Mapping[str, Any] | str | os.PathLike[str]
"""A spec message, its JSON mapping as a dict, or the path of a TOML or JSON file."""

SPEC_BYTES = 4 * 2**20
_HINTS = {
    "[\u201c\u201d]": "It has curly quotes: write straight ones around text.",
    "\xa0": "It has no-break spaces: write ordinary ones outside quotes.",
    r"(?m)^\s*//|,\s*}": "Remove any // comment, and any comma before a closing brace.",
}
_INTEGER_RANGES = {
    FieldDescriptor.CPPTYPE_INT32: (-(2**31), 2**31 - 1),
    FieldDescriptor.CPPTYPE_INT64: (-(2**63), 2**63 - 1),
    FieldDescriptor.CPPTYPE_UINT32: (0, 2**32 - 1),
    FieldDescriptor.CPPTYPE_UINT64: (0, 2**64 - 1),
}


def load_spec(source: SpecSource[M], kind: type[M]) -> M:
    """Return a spec as a message of the given kind, such as `Spec` or `WeightsSpec`."""
    if isinstance(source, kind):
        return source
    if isinstance(source, str | os.PathLike):
        if "\n" in os.fspath(source):
            raise InvalidSpec("A spec is a path or a dict. Read TOML text with tomllib.loads.")
        try:
            return _parsed(_read(Path(source).expanduser()), kind)
        except InvalidSpec as error:
            raise InvalidSpec(f"{source}: {error.message}", error.field) from None
    return _parsed(source, kind)


def _parsed(options: Any, kind: type[M]) -> M:
    try:
        return json_format.ParseDict(_message(options, kind.DESCRIPTOR, ""), kind())
    except (json_format.ParseError, UnicodeError) as error:
        raise InvalidSpec(str(error)) from None
    except RecursionError:
        raise InvalidSpec("The spec is nested too deeply.") from None


def _read(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            content = file.read(SPEC_BYTES + 1)
    except OSError as error:
        raise InvalidFile(f"{path}: {error.strerror}.") from None
    if len(content) > SPEC_BYTES:
        raise InvalidFile(f"{path}: a spec has at most 4 MiB. Is this the data file?")
    try:
        words = decoded(content)
    except UnicodeDecodeError:
        raise InvalidFile(f"{path}: this is not a text file. A spec is TOML or JSON.") from None
    words = words.lstrip("\ufeff").rstrip("\x1a\0")
    words = unicodedata.normalize("NFC", words)  # as the cells that its codes must match
    if not words.strip():
        raise InvalidFile(f"{path}: the file is empty.")
    if fenced := re.fullmatch(r"\s*```\w*(\n.*)```\s*", words, re.DOTALL):
        words = fenced[1]
    is_json = words.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        return json.loads(words, object_pairs_hook=_once) if is_json else tomllib.loads(words)
    except (ValueError, RecursionError) as error:
        hint = "".join(f" {advice}" for sign, advice in _HINTS.items() if re.search(sign, words))
        language = "JSON" if is_json else "TOML"
        raise InvalidFile(f"{path}: this is not valid {language}: {error}.{hint}") from None


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f'the key "{key}" is given {count} times')
    return dict(pairs)


def _message(options: Any, descriptor: Any, path: str) -> Any:
    """Check options against a message's fields, and return them as `ParseDict` wants them."""
    if descriptor.full_name.startswith("google.protobuf."):
        if descriptor.name == "Struct" and not isinstance(options, Mapping):
            raise _expected("a table", options, path)
        return _free(options, path)
    if not isinstance(options, Mapping):
        raise _expected("a table of options, such as {}", options, path or "spec")
    fields = {name: field for field in descriptor.fields for name in (field.json_name, field.name)}
    checked: dict[str, Any] = {}
    taken: dict[Any, str] = {}
    for key, value in options.items():
        place = f"{path}.{key}" if path else str(key)
        if key not in fields:
            raise InvalidSpec(f"{place}: there is no such option.{_hint(key, descriptor)}", place)
        if value is not None:
            field = fields[key]
            if (other := taken.setdefault(field.containing_oneof or field, key)) != key:
                raise InvalidSpec(f"{place}: give either {other} or {key}, not both.", place)
            checked[field.name] = _field(value, field, place)
    return checked


def _hint(key: Any, descriptor: Any) -> str:
    names = [field.name for field in descriptor.fields]
    known = f"The options here are {', '.join(names)}." if names else "It takes no options."
    return did_you_mean(str(key), names) or f" {known}"


def _field(value: Any, field: Any, path: str) -> Any:
    if field.message_type and field.message_type.GetOptions().map_entry:
        if not isinstance(value, Mapping):
            raise _expected("a table", value, path)
        entry = field.message_type.fields_by_name["value"]
        return {_key(key): _single(item, entry, f"{path}.{key}") for key, item in value.items()}
    if not field.is_repeated:
        return _single(value, field, path)
    if not _is_list(value):
        raise _expected("a list, in square brackets", value, path)
    return [_single(item, field, f"{path}[{index}]") for index, item in enumerate(value)]


def _single(value: Any, field: Any, path: str) -> Any:
    if field.message_type:
        return _message(value, field.message_type, path)
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if field.cpp_type == FieldDescriptor.CPPTYPE_BOOL:
        if not isinstance(value, bool):
            raise _expected("true or false", value, path)
        return value
    if field.cpp_type in (FieldDescriptor.CPPTYPE_STRING, FieldDescriptor.CPPTYPE_ENUM):
        # A code written without quotes means its own text: missing_codes = [-9].
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real | date):
            raise _expected("text in quotes", value, path)
        return _key(value)
    return _number(value, field, path)


def _number(value: Any, field: Any, path: str) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if field.name in ("minimum", "maximum") and ISO_FORMAT.matches(str(value)):
        raise InvalidSpec(f"{path}: a date's bounds are called earliest and latest.", path)
    if not math.isfinite(number):
        raise _expected("a number", value, path)
    if field.cpp_type not in _INTEGER_RANGES:
        return number
    least, most = _INTEGER_RANGES[field.cpp_type]
    if not (number.is_integer() and least <= number <= most):
        raise _expected(f"a whole number from {least} to {most}", value, path)
    return value if isinstance(value, int) else int(number)


def _free(value: Any, path: str) -> Any:
    if isinstance(value, Mapping):
        return {_key(key): _free(item, f"{path}.{key}") for key, item in value.items()}
    if _is_list(value):
        return [_free(item, path) for item in value]
    return value if isinstance(value, bool) else cell(value, path)


def _key(key: Any) -> str:
    return text(cell(key, "spec"))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _expected(wanted: str, value: Any, path: str) -> InvalidSpec:
    if isinstance(value, Mapping) or _is_list(value):
        found = "a table" if isinstance(value, Mapping) else "a list"
    else:
        found = json.dumps(value, default=str, ensure_ascii=False)[:60]
    return InvalidSpec(f"{path}: expected {wanted}, but found {found}.", path)
