"""Notice a store that has lost data, by comparing each history with the last one that was read.

A history records when its name was last published and which versions were deleted. So a version
that is neither listed nor deleted was lost, and an earlier `publish_time` is an older snapshot.
"""

import logging
import threading
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from emendo.store.artefact import Kind
from emendo_client.v1.stored_pb2 import History, StoredVersion

Key: TypeAlias = tuple[Kind, str]

_log = logging.getLogger("emendo.store")


class HistoryReading(NamedTuple):
    """A name's history as the store has it, and as it would be if nothing had been lost."""

    found: History
    expected: History

    @property
    def lost_versions(self) -> list[str]:
        present = {entry.version for entry in self.found.versions}
        return [entry.version for entry in self.expected.versions if entry.version not in present]

    @property
    def rolled_back(self) -> bool:
        return self.found.published != self.expected.published

    @property
    def has_loss(self) -> bool:
        return self.found is not self.expected


class LossDetector:
    """The last reading of every name. Each loss is logged once, and so is its end."""

    def __init__(self) -> None:
        self._readings: dict[Key, HistoryReading] = {}
        self._lock = threading.Lock()
        self._reports = True
        self.losses_seen = 0

    def readings(self) -> dict[Key, HistoryReading]:
        with self._lock:
            return dict(self._readings)

    def last(self, key: Key) -> HistoryReading | None:
        return self._readings.get(key)

    def losses(self) -> dict[Key, HistoryReading]:
        return {key: reading for key, reading in self.readings().items() if reading.has_loss}

    def observe(self, key: Key, before: HistoryReading | None, found: History) -> HistoryReading:
        """Compare a history with `before`, the last reading when the store was asked for it.

        One that another thread has made since then may be newer than `found`, and stays.
        """
        if before and before.found == found:
            return before
        expected = expected_history(before.expected, found) if before else found
        reading = HistoryReading(found, expected)
        if not (before or found.name):  # Any caller can ask for any number of unknown names.
            return reading
        with self._lock:
            if self._readings.get(key) is before:
                self._readings[key] = reading
                self._report(key, before, reading)
        return reading

    def stop_expecting(self, key: Key, versions: Iterable[str]) -> None:
        """Forget lost versions that cannot be restored.

        A published one stays while another would answer in its place, until someone decides that.
        """
        with self._lock:
            before = self._readings[key]
            found, known = before.found, History()
            known.CopyFrom(before.expected)
            gone = set(versions) - ({known.published} if found.published else set())
            set_versions(known, [entry for entry in known.versions if entry.version not in gone])
            if known.published in gone:
                known.published = ""
            self._readings[key] = reading = HistoryReading(found, expected_history(known, found))
            self._report(key, before, reading)

    def expectations(self) -> dict[Key, bytes]:
        return {key: last.expected.SerializeToString() for key, last in self.readings().items()}

    def adopt(self, expectations: Mapping[Key, bytes]) -> None:
        """Use the histories that another process expects, and leave the reporting to it."""
        histories = {key: History.FromString(raw) for key, raw in expectations.items()}
        with self._lock:
            self._readings = {key: HistoryReading(each, each) for key, each in histories.items()}
            self._reports = False

    def _report(self, key: Key, before: HistoryReading | None, after: HistoryReading) -> None:
        if before is None or not self._reports:
            return
        facts: dict[str, object] = {"kind": key[0], "name": key[1]}
        more = set(after.lost_versions) - set(before.lost_versions)
        if more or (after.rolled_back and not before.rolled_back):
            self.losses_seen += 1
            facts |= {"lost": after.lost_versions, "published": after.expected.published}
            facts["published_in_store"] = after.found.published
            _log.error("store_lost_data", extra={"facts": facts})
        elif before.has_loss and not after.has_loss:
            _log.info("store_loss_settled", extra={"facts": facts})


def expected_history(known: History, found: History) -> History:
    """Add to `found` what it has lost since `known`. Return `found` itself if that is nothing."""
    older = published_at(found) < published_at(known)
    rolled_back = older and found.published != known.published
    # Release 0.1.0 writes neither times of publication nor deletions, so a version that it lacks
    # is not taken for lost. A name that was never stored has no `name`.
    if found.name and not found.HasField("publish_time") and not (rolled_back and found.published):
        return found
    present = {entry.version for entry in found.versions}
    lost = [v for v in known.versions if v.version not in present and not was_deleted(found, v)]
    if not lost and not rolled_back:
        return found
    expected = History()
    expected.CopyFrom(found)
    expected.name = known.name
    set_versions(expected, newest_first([*found.versions, *lost]))
    if older:
        kept = any(entry.version == known.published for entry in expected.versions)
        expected.published = known.published if kept else ""
        expected.publish_time.FromMicroseconds(published_at(known))
    return expected if lost or expected.published != found.published else found


def published_at(history: History) -> int:
    """Return, in microseconds, when the name was last published, or else last written."""
    if history.HasField("publish_time"):
        return history.publish_time.ToMicroseconds()
    times = (time for entry in history.versions for time in (entry.store_time, entry.retire_time))
    return max((time.ToMicroseconds() for time in times), default=0)


def was_deleted(history: History, entry: StoredVersion) -> bool:
    stored = entry.store_time.ToMicroseconds()
    return any(
        gone.version == entry.version and gone.delete_time.ToMicroseconds() >= stored
        for gone in history.deleted
    )


def newest_first(versions: Iterable[StoredVersion]) -> list[StoredVersion]:
    return sorted(versions, key=lambda entry: -entry.store_time.ToMicroseconds())


def set_versions(history: History, versions: Iterable[StoredVersion]) -> None:
    copies = History(versions=versions).versions
    history.ClearField("versions")
    history.versions.extend(copies)
