"""Who may make which call on which names."""

import hashlib
import re
import tomllib
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from emendo.server.rotation import Rotating
from emendo_client.decoding import decoded
from emendo_client.errors import InvalidFile, PermissionDenied, Unauthenticated, did_you_mean


class Scope(StrEnum):
    EDIT = "edit"
    FILES = "files"
    ADMIN = "admin"


@dataclass(frozen=True)
class Policy:
    """Any of `scopes` allows an RPC. `names` are the fields that name something stored."""

    scopes: tuple[Scope, ...]
    names: tuple[str, ...] = ()
    audited: bool = False


POLICIES = {
    "EditRecord": Policy((Scope.EDIT,), ("model",)),
    "DetectOutliers": Policy((Scope.FILES,), ("model",)),
    "Impute": Policy((Scope.FILES,), ("model",)),
    "Evaluate": Policy((Scope.FILES,)),
    "DraftSpec": Policy((Scope.FILES,)),  # It quotes only the caller's own table.
    "CalibrateWeights": Policy((Scope.FILES,), ("spec.name", "spec.outliers.model"), audited=True),
    "Estimate": Policy((Scope.FILES,), ("spec.outliers.model", "previous_spec.outliers.model")),
    "LookUpWeight": Policy((Scope.FILES,), ("weight_set",)),
    "GetArtefact": Policy(tuple(Scope), ("reference",)),
    "ListArtefacts": Policy(tuple(Scope)),
    "FitModel": Policy((Scope.ADMIN,), ("spec.name",), audited=True),
    "PublishArtefact": Policy((Scope.ADMIN,), ("reference",), audited=True),
    "DeleteArtefact": Policy((Scope.ADMIN,), ("reference",), audited=True),
    "PruneArtefact": Policy((Scope.ADMIN,), ("name",), audited=True),
    "RestoreArtefacts": Policy((Scope.ADMIN,), ("name",), audited=True),
    "ExportArtefact": Policy((Scope.ADMIN,), ("reference",), audited=True),
    "ImportArtefact": Policy((Scope.ADMIN,), audited=True),
}


@dataclass(frozen=True)
class Grant:
    """What one token allows. The defaults are those of a server without tokens."""

    name: str = ""
    scopes: frozenset[Scope] = frozenset(Scope)
    prefixes: tuple[str, ...] = ("",)
    donor_values: bool = True

    @cached_property
    def edits_only(self) -> bool:
        return self.scopes == {Scope.EDIT}

    def require_scope(self, scopes: tuple[Scope, ...], action: str) -> None:
        if self.scopes.isdisjoint(scopes):
            raise PermissionDenied(
                f'The token "{self.name}" lacks the scope "{scopes[0]}", which {action} needs.'
            )

    def covers(self, reference: str) -> bool:
        return reference.startswith(self.prefixes)

    def require_name(self, reference: str) -> None:
        if reference and not self.covers(reference):
            raise PermissionDenied(
                f'The token "{self.name}" does not cover "{reference[:220]}", only names that '
                f"start with {' or '.join(self.prefixes)}."
            )


def named_in(family: str, request: Message) -> list[str]:
    """Return the models and weight sets that a request names."""
    return [name for path in POLICIES[family].names if (name := attrgetter(path)(request))]


class Tokens:
    """The bearer tokens in a file, found by their SHA-256 so that timing reveals nothing."""

    def __init__(self, path: Path) -> None:
        self.file = Rotating([path], lambda contents: _grants(path, contents[0]))

    def grant(self, authorization: str) -> Grant:
        scheme, _, token = authorization.strip().partition(" ")
        if scheme.lower() != "bearer":
            raise Unauthenticated('This server needs a token, as "authorization: Bearer TOKEN".')
        grant = self.file.value.get(_digest(token.strip()))
        if grant is None:
            raise Unauthenticated("The token is not one that this server knows.")
        return grant


_KEYS = ("name", "token", "sha256", "scopes", "prefixes", "donor_values")
_TOKEN = re.compile(r"[!-~]{16,}")
_DIGEST = re.compile(r"[0-9a-fA-F]{64}")
_PREFIX = re.compile(r"[\w./-]+")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _grants(path: Path, content: bytes) -> dict[str, Grant]:
    try:
        document = tomllib.loads(decoded(content))
    except ValueError as error:  # Its text could quote a token, so only the place is kept.
        place = re.search(r" \(at line \d+, column \d+\)$|$", str(error))
        raise InvalidFile(f"{path} is not valid TOML{place[0] if place else ''}.") from None
    entries = document.get("tokens")
    if list(document) != ["tokens"] or not isinstance(entries, list):
        raise InvalidFile(f"{path} must hold [[tokens]] tables and nothing else.")
    grants: dict[str, Grant] = {}
    for number, entry in enumerate(entries, 1):
        try:
            grant = _grant(entry)
            if grants.setdefault(_secret(entry), grant) is not grant:
                raise InvalidFile("its secret is that of an earlier token.")
        except InvalidFile as error:
            raise InvalidFile(f"{path}, token {number}: {error.message}") from None
    return grants


def _secret(entry: dict[str, Any]) -> str:
    if ("token" in entry) == ("sha256" in entry):
        raise InvalidFile("give either token or sha256.")
    if "token" in entry:
        if not _all_match(_TOKEN, [entry["token"]]):
            raise InvalidFile("token must be at least 16 ASCII characters, without spaces.")
        return _digest(entry["token"])
    if not _all_match(_DIGEST, [entry["sha256"]]):
        raise InvalidFile("sha256 must be 64 hexadecimal digits.")
    return str(entry["sha256"].lower())


def _grant(entry: object) -> Grant:
    if not isinstance(entry, dict):
        raise InvalidFile("it must be a table.")
    for key in entry.keys() - _KEYS:
        raise InvalidFile(f"it has a key other than {', '.join(_KEYS)}.{did_you_mean(key, _KEYS)}")
    name, donor_values = entry.get("name"), entry.get("donor_values", True)
    if not isinstance(name, str) or not name:
        raise InvalidFile("it needs a name, for the audit log.")
    if not _all_match(re.compile("|".join(Scope)), entry.get("scopes")):
        raise InvalidFile(f"scopes must be a list with any of {', '.join(Scope)}.")
    if "prefixes" in entry and not _all_match(_PREFIX, entry["prefixes"]):
        raise InvalidFile("prefixes must be a list of beginnings of names, without wildcards.")
    if not isinstance(donor_values, bool):
        raise InvalidFile("donor_values must be true or false.")
    scopes = frozenset(map(Scope, entry["scopes"]))
    grant = Grant(name, scopes, tuple(entry.get("prefixes", [""])), donor_values)
    if not donor_values and not grant.edits_only:
        raise InvalidFile('donor_values = false needs scopes = ["edit"]: the others reveal them.')
    return grant


def _all_match(pattern: re.Pattern[str], items: object) -> bool:
    return (
        isinstance(items, list)
        and bool(items)
        and all(isinstance(item, str) and pattern.fullmatch(item) for item in items)
    )
