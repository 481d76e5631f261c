"""The call that drafts a spec from a table, a form, or files of rules."""

import os
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from emendo_client.editing import with_chunks
from emendo_client.errors import InvalidFile, InvalidRequest
from emendo_client.plans import Plan, Stream
from emendo_client.specs import load_spec
from emendo_client.tables import records_of
from emendo_client.v1.drafting_pb2 import DraftSpecRequest, ImportedFile, Untranslated
from emendo_client.v1.spec_pb2 import Spec

FilePath = str | os.PathLike[str]
LARGEST_IMPORT = 20 * 2**20  # bytes


class Draft(dict[str, Any]):
    """A guessed spec. It is a dict of the spec's options, so it can be changed and given to `fit`.

    `text` is the draft as commented TOML, and `summary` lists its guesses in a few lines.
    `untranslated` has the `place`, `text` and `reason` of each imported part that it lacks.
    `estimates` is a first spec for `estimate`, as TOML, with a mean or shares for each variable.
    """

    def __init__(
        self,
        text: str,
        summary: str,
        notices: Iterable[str],
        untranslated: Iterable[Untranslated] = (),
        estimates: str = "",
    ) -> None:
        super().__init__(tomllib.loads(text))
        self.text, self.summary, self.notices = text, summary, list(notices)
        self.untranslated, self.estimates = list(untranslated), estimates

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


def imported_file(path: FilePath) -> ImportedFile:
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_IMPORT + 1)
    except OSError as error:
        raise InvalidFile(f"{path}: {error.strerror}.") from None
    if len(content) > LARGEST_IMPORT:
        problem = f"a form or a file of rules may have at most {LARGEST_IMPORT >> 20} MiB."
        raise InvalidFile(f"{path}: {problem}")
    return ImportedFile(name=Path(path).name.encode(errors="replace").decode(), content=content)


def draft_options(
    name: str, form: FilePath | None, rules: FilePath | Sequence[FilePath], repeat: str
) -> DraftSpecRequest:
    """Return a request that has the content of the files, and no table yet."""
    paths = [rules] if isinstance(rules, str | os.PathLike) else rules
    return DraftSpecRequest(
        name=name,
        form=None if form is None else imported_file(form),
        rules=map(imported_file, paths),
        repeat=repeat,
    )


def draft(
    table: Any = None,
    *,
    name: str = "survey",
    form: FilePath | None = None,
    rules: FilePath | list[FilePath] | tuple[FilePath, ...] = (),
    repeat: str = "",
) -> Plan[Draft]:
    """Guess a spec: id, weight, types, missing codes, skips, sums and steps. Nothing is stored.

    `form` is the path of a questionnaire and `rules` that of a file of rules, or a list of such.
    With either, the table may be left out. `repeat` names the form's repeat to edit.
    """
    options = draft_options(name, form, rules, repeat)
    records = None if table is None else records_of(table)
    (reply,) = yield Stream(
        "DraftSpecStream", lambda: with_chunks(options, () if records is None else records.chunks())
    )
    return Draft(reply.text, reply.summary, reply.notices, reply.untranslated, reply.estimates)
