"""Who has which record open, so that two clerks are never handed the same one."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from emendo.review.decision_log import LOCK_SECONDS
from emendo_client.errors import InUse, InvalidFile

# An open page renews its claim, so this is how long a crashed browser keeps a record from others.
CLAIM_SECONDS = 300


class Claim(NamedTuple):
    record: int  # the hash of its id
    clerk: str
    until: float


class Claims:
    """They are kept beside the decisions file, to outlast a restart and to serve every server."""

    def __init__(self, decisions: str) -> None:
        self._file = Path(f"{Path(decisions).resolve()}.claims")
        self._lock = FileLock(f"{Path(decisions).resolve()}.lock", LOCK_SECONDS)

    def current(self) -> dict[str, Claim]:
        """Return the claim of each page that has one."""
        try:
            saved = {page: Claim(*claim) for page, claim in json.loads(self._file.read_bytes())}
            return {page: claim for page, claim in saved.items() if claim.until > time.time()}
        except (OSError, ValueError, TypeError):  # Lost claims can only cause a shown conflict.
            return {}

    @contextmanager
    def changing(self) -> Iterator[dict[str, Claim]]:
        try:
            with self._lock:
                yield (claims := self.current())
                if claims:
                    (new := Path(f"{self._file}.new")).write_text(json.dumps([*claims.items()]))
                    new.replace(self._file)
                else:
                    self._file.unlink(missing_ok=True)
        except Timeout:
            raise InUse("Another program has held the decisions' lock for too long.") from None
        except OSError as error:
            raise InvalidFile(f"{os.fspath(self._file)}: {error.strerror}.") from None


def claim(record: int, clerk: str) -> Claim:
    return Claim(record, clerk, time.time() + CLAIM_SECONDS)
