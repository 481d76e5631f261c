"""The call that drafts a spec from a table."""

import os
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from emendo_client.editing import with_chunks
from emendo_client.errors import InvalidFile, InvalidRequest
from emendo_client.plans import Plan, Stream
from emendo_client.specs import load_spec
from emendo_client.tables import records_of
from emendo_client.v1.drafting_pb2 import DraftSpecRequest
from emendo_client.v1.spec_pb2 import Spec


class Draft(dict[str, Any]):
    """A guessed spec. It is a dict of the spec's options, so it can be changed and given to `fit`.

    `text` is the draft as commented TOML, and `summary` lists its guesses in a few lines.
    """

    def __init__(self, text: str, summary: str, notices: Iterable[str]) -> None:
        super().__init__(tomllib.loads(text))
        self.text, self.summary, self.notices = text, summary, list(notices)

    @property
    def spec(self) -> Spec:
        """A copy of the options as a message."""
        return load_spec(self, Spec)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `text` to a TOML file. Only with `force` does it replace an existing one."""
        if self != tomllib.loads(self.text):
            raise InvalidRequest("The draft was changed. Save it unchanged, then edit the file.")
        check_draft_path(path, force, "force=True")
        try:
            Path(path).write_bytes(self.text.encode(errors="replace"))
        except OSError as error:
            raise InvalidFile(f"{path}: {error.strerror}.") from None

    def __repr__(self) -> str:
        if self != tomllib.loads(self.text):
            return f"Changed draft: {super().__repr__()}"
        notices = (f"Notice: {notice}" for notice in self.notices)
        return "\n".join([f'Draft of the spec "{self.get("name")}"', self.summary, *notices])


def check_draft_path(path: str | os.PathLike[str], force: bool, option: str) -> None:
    """Refuse a path that a draft should not be written to. `option` is how to set `force`."""
    if Path(path).suffix.lower() == ".json":
        problem = "the draft is TOML, since it has comments. End its name in .toml."
        raise InvalidFile(f"{path}: {problem}")
    if Path(path).is_file() and not force:
        raise InvalidFile(f"{path}: it exists, and may hold your own work. {option} replaces it.")


def draft(table: Any, *, name: str = "survey") -> Plan[Draft]:
    """Guess a spec: id, weight, types, missing codes, skips, sums and steps. Nothing is stored."""
    options, records = DraftSpecRequest(name=name), records_of(table)
    (reply,) = yield Stream("DraftSpecStream", lambda: with_chunks(options, records.chunks()))
    return Draft(reply.text, reply.summary, reply.notices)
