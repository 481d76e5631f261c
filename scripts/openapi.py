"""Describe the HTTP port in OpenAPI, from the protos and their comments.

With --check, fail if the committed description is stale.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
    FileDescriptorSet,
)

ROOT = Path(__file__).resolve().parent.parent
DOCUMENT = ROOT / "service" / "emendo" / "server" / "openapi.json"
Json = dict[str, Any]

# The proto JSON mapping. A 64-bit integer is text, since JavaScript would round it.
_DOUBLE = {"oneOf": [{"type": "number"}, {"enum": ["NaN", "Infinity", "-Infinity"]}]}
_SCALARS: dict[int, Json] = {
    FieldDescriptorProto.TYPE_BOOL: {"type": "boolean"},
    FieldDescriptorProto.TYPE_STRING: {"type": "string"},
    FieldDescriptorProto.TYPE_BYTES: {"type": "string", "contentEncoding": "base64"},
    FieldDescriptorProto.TYPE_DOUBLE: _DOUBLE,
    FieldDescriptorProto.TYPE_INT32: {"type": "integer", "format": "int32"},
    FieldDescriptorProto.TYPE_UINT32: {"type": "integer", "minimum": 0},
    FieldDescriptorProto.TYPE_INT64: {"type": ["string", "integer"], "format": "int64"},
    FieldDescriptorProto.TYPE_UINT64: {"type": ["string", "integer"], "format": "uint64"},
}
_WELL_KNOWN: dict[str, Json] = {
    ".google.protobuf.Struct": {"type": "object", "additionalProperties": True},
    ".google.protobuf.ListValue": {"type": "array", "items": {}},
    ".google.protobuf.Value": {},
    ".google.protobuf.Timestamp": {"type": "string", "format": "date-time"},
}
_FAILURE = {
    "code": "The gRPC status code, such as `INVALID_ARGUMENT`.",
    "reason": "The kind of failure.",
    "message": "The cause, and what to do about it.",
    "field": "The option or column at fault, or else empty.",
}


def describe(files: list[FileDescriptorProto]) -> Json:
    schemas = dict(schema for file in files for schema in _schemas(file))
    paths = dict(path for file in files for path in _paths(file))
    fields: Json = {name: {"type": "string", "description": t} for name, t in _FAILURE.items()}
    reasons = schemas["ErrorReason"]["enum"]
    fields["reason"]["enum"] = [name.removeprefix("ERROR_REASON_") for name in reasons]
    fields["location"] = {
        "$ref": "#/components/schemas/ErrorLocation",
        "description": "The table and the rows that the error is about, if any.",
    }
    schemas["Failure"] = {"type": "object", "properties": fields, "required": list(_FAILURE)}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "emendo",
            "version": "v1",
            "description": "Each unary RPC, in the proto JSON mapping. Requests may also spell a "
            "field as the protos do, such as `replace_flagged`. An unknown field is refused.",
        },
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {name: schemas[name] for name in sorted(_reached(paths, schemas))},
        },
    }


def _paths(file: FileDescriptorProto) -> Iterator[tuple[str, Json]]:
    comments = _comments(file)
    for i, service in enumerate(file.service):
        for j, method in enumerate(service.method):
            if not method.server_streaming:
                operation = {
                    "operationId": method.name,
                    "tags": [service.name],
                    "summary": comments[6, i, 2, j],
                    "requestBody": {"required": True, **_content(method.input_type)},
                    "responses": {
                        "200": {"description": "The reply.", **_content(method.output_type)},
                        "default": {"description": "The call failed.", **_content("Failure")},
                    },
                }
                yield f"/{file.package}.{service.name}/{method.name}", {"post": operation}


def _schemas(file: FileDescriptorProto) -> Iterator[tuple[str, Json]]:
    comments = _comments(file)
    for i, message in enumerate(file.message_type):
        properties = {
            field.json_name: {**_field(field, message), "description": comments[4, i, 2, j]}
            for j, field in enumerate(message.field)
        }
        schema = {"type": "object", "properties": properties, "additionalProperties": False}
        yield message.name, {"description": comments[4, i], **schema}
    for i, enum in enumerate(file.enum_type):
        names = [value.name for value in enum.value]
        yield enum.name, {"description": comments[5, i], "type": "string", "enum": names}


def _field(field: FieldDescriptorProto, message: DescriptorProto) -> Json:
    for nested in message.nested_type:
        if nested.options.map_entry and field.type_name.endswith(f".{nested.name}"):
            return {"type": "object", "additionalProperties": _field(nested.field[1], nested)}
    item = _reference(field.type_name) if field.type_name else _SCALARS[field.type]
    return {"type": "array", "items": item} if field.label == field.LABEL_REPEATED else item


def _reference(type_name: str) -> Json:
    own = {"$ref": f"#/components/schemas/{type_name.removeprefix('.emendo.v1.')}"}
    return _WELL_KNOWN.get(type_name, own)


def _content(type_name: str) -> Json:
    return {"content": {"application/json": {"schema": _reference(type_name)}}}


def _comments(file: FileDescriptorProto) -> dict[tuple[int, ...], str]:
    """Return comments by their path of field numbers and positions in descriptor.proto."""
    places = file.source_code_info.location
    return {tuple(place.path): " ".join(place.leading_comments.split()) for place in places}


def _reached(paths: Json, schemas: Json) -> set[str]:
    reached: set[str] = set()
    waiting = [paths]
    while waiting:
        names = set(re.findall(r"#/components/schemas/([\w.]+)", json.dumps(waiting.pop())))
        waiting += [schemas[name] for name in names - reached]
        reached |= names
    return reached


def generate() -> str:
    protos = sorted(str(path) for path in (ROOT / "protos").rglob("*.proto"))
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "descriptors"
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"]
        subprocess.run([*protoc, "--include_source_info", f"-o{output}", *protos], check=True)
        files = FileDescriptorSet.FromString(output.read_bytes()).file
    return json.dumps(describe(sorted(files, key=lambda file: file.name)), indent=1) + "\n"


def main() -> int:
    fresh = generate()
    if "--check" not in sys.argv:
        DOCUMENT.write_text(fresh)
    elif DOCUMENT.read_text() != fresh:
        print(f"{DOCUMENT.name} is stale. Run `make stubs`.", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
