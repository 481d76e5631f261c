"""Move a stored version between stores, as a file."""

from os import PathLike, fspath
from pathlib import Path

from emendo.formats.listener import Listener
from emendo.formats.outputs import Outputs
from emendo.workflows.file import FilePath, path_of
from emendo_client import Client
from emendo_client.errors import Damaged, InvalidFile, NewerFormat
from emendo_client.stored import Kind
from emendo_client.v1.store_service_pb2 import ImportArtefactResponse


def export(
    client: Client,
    _: Listener,
    reference: str,
    *,
    kind: Kind = "model",
    output: FilePath | None = None,
) -> bytes:
    """Return one version as bytes that any store can import, and write them to `output`.

    They can hold respondents' values.
    """
    with Outputs(name := path_of(output)) as outputs:
        content = client.export(reference, kind=kind)
        if name is not None:
            outputs[name].write_bytes(content)
    return content


def import_(
    client: Client, _: Listener, content: bytes | FilePath, *, publish: bool = True
) -> ImportArtefactResponse:
    """Store the bytes or the file that `export` gave, under its own name and version."""
    if not isinstance(content, str | PathLike):
        return client.import_(content, publish=publish)
    try:
        return client.import_(Path(content).read_bytes(), publish=publish)
    except (Damaged, InvalidFile, NewerFormat) as error:
        raise error.prefixed(f"{fspath(content)}: ") from None
