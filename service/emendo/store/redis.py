"""A store in Redis, which any number of replicas can share."""

import re
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from redis import exceptions as faults

from emendo.store.artefact import Kind
from emendo.store.backend import Addition, Revise
from emendo.store.deadline import read_deadline, reads_within
from emendo.store.redis_url import RedisTarget
from emendo_client.errors import EmendoError, InvalidRequest, LimitExceeded, Unavailable

T = TypeVar("T")

_STAGING_SECONDS = 3600
_TRANSIENT = (faults.ConnectionError, faults.TimeoutError, faults.ReadOnlyError)
_CAUSES: dict[type[Exception], str] = {
    faults.AuthenticationError: "it refused the user name or password",
    faults.NoPermissionError: "its ACL does not allow a command or key that emendo needs",
    faults.BusyLoadingError: "it is still loading its data",
    faults.ReadOnlyError: "it is a read-only replica",
    faults.TimeoutError: "it did not answer in time",
}

_CLUSTER = (faults.ClusterError, faults.ClusterCrossSlotError, faults.AskError)

_DONE, _CONFLICT, _INCOMPLETE = range(3)
# KEYS: history, names, staged parts, their destination, then the versions to drop.
# ARGV: the history that was read, the new one, the name, the number of staged parts.
# A second run, after a lost reply, finds its own history in place and only writes it again.
# A full Redis refuses SET in a script unless a write that needs no memory came first, hence the
# last UNLINK. Only the staging of a new version can then be refused.
_COMMIT = f"""
local present, parts = redis.call('GET', KEYS[1]) or '', tonumber(ARGV[4])
local staged = redis.call('HLEN', KEYS[3])
if present ~= ARGV[2] or staged > 0 then
  if present ~= ARGV[1] then return {_CONFLICT} end
  if staged ~= parts then return {_INCOMPLETE} end
  for i = 5, #KEYS do redis.call('UNLINK', KEYS[i]) end
  if parts > 0 then
    redis.call('RENAME', KEYS[3], KEYS[4])
    redis.call('PERSIST', KEYS[4])
  end
end
redis.call('UNLINK', KEYS[3])
redis.call('SET', KEYS[1], ARGV[2])
redis.call('SADD', KEYS[2], ARGV[3])
return {_DONE}
"""


class RedisBackend:
    """A version is a hash of its parts. It is built under a key that expires, and then renamed."""

    def __init__(self, url: str) -> None:
        self._target = RedisTarget.parse(url)
        self._redis: Any = self._target.client
        self._checked = False

    def names(self, kind: Kind) -> list[str]:
        return [name.decode() for name in self._run(self._redis.smembers, self._key(kind, "names"))]

    def histories(self, kind: Kind, names: Sequence[str]) -> list[bytes | None]:
        keys = [self._key(kind, "history", name) for name in names]
        return list(self._run(self._redis.mget, keys)) if keys else []

    def versions(self, kind: Kind, name: str) -> list[str]:
        pattern = re.sub(r"[][*?\\]", r"\\\g<0>", self._key(kind, "parts", name)) + ":*"
        keys = self._run(lambda: set(self._redis.scan_iter(pattern, count=1000)))
        return [key.decode().rpartition(":")[2] for key in keys]

    def part(self, kind: Kind, name: str, version: str, number: int) -> bytes | None:
        key = self._key(kind, "parts", name, version)
        part: bytes | None = self._run(self._redis.hget, key, number)
        return part

    @reads_within()  # A write that has begun has no deadline.
    def commit(self, kind: Kind, name: str, revise: Revise, addition: Addition | None) -> None:
        version, parts = addition or Addition("", ())
        staging = self._key("staging", uuid.uuid4().hex)
        own = partial(self._key, kind, "parts", name)
        fixed = self._key(kind, "history", name), self._key(kind, "names"), staging, own(version)
        try:
            count = self._stage(staging, parts)
            outcome, confirmed = _CONFLICT, 0
            while outcome == _CONFLICT:
                (present,) = self.histories(kind, [name])
                history, dropped = revise(present)
                keys = [*fixed, *map(own, dropped)]
                script = ("EVAL", _COMMIT, len(keys), *keys, present or b"", history, name, count)
                outcome, confirmed = self._run(self._replicated, script)
            if outcome == _INCOMPLETE:
                raise Unavailable(f'Redis lost part of "{name}" as it was written. Try again.')
        except BaseException:
            with suppress(faults.RedisError):
                self._redis.unlink(staging)
            raise
        self._require_replicas(confirmed, f'"{name}" has changed, but a failover could undo that.')

    def warnings(self) -> list[str]:
        info = self._run(self._info)
        if not info:
            return ["Redis does not allow INFO, so its eviction and persistence are unchecked."]
        found = []
        if info.get("maxmemory_policy", "").startswith("allkeys"):
            found.append(
                f"Redis has maxmemory-policy {info['maxmemory_policy']}, so it can drop models "
                "when it is full. Set noeviction."
            )
        if not info.get("aof_enabled"):
            found.append(
                "Redis has no append-only file, so a crash loses recent models. Set appendonly yes."
            )
        elif self._run(self._fsync) == "no":
            found.append("Redis never flushes its append-only file. Set appendfsync always.")
        return found

    def close(self) -> None:
        self._redis.close()

    def _stage(self, key: str, parts: Iterable[bytes]) -> int:
        def write(number: int, part: bytes) -> None:
            self._redis.pipeline().hset(key, number, part).expire(key, _STAGING_SECONDS).execute()

        count = 0
        for count, part in enumerate(parts, 1):
            self._run(write, count - 1, part)
        if count and self._target.replicas:
            _, confirmed = self._run(self._replicated, ("EXPIRE", key, _STAGING_SECONDS))
            self._require_replicas(confirmed, "Nothing was stored.")
        return count

    def _replicated(self, command: Sequence[object]) -> tuple[int, int]:
        """Run a write, and count the replicas that have it. WAIT needs the same connection."""
        pipeline = self._redis.pipeline(transaction=False).execute_command(*command)
        if self._target.replicas:
            milliseconds = max(1, int(self._target.timeout * 800))
            pipeline.execute_command("WAIT", self._target.replicas, milliseconds)
        result, *confirmed = pipeline.execute()
        return result, sum(confirmed)

    def _require_replicas(self, confirmed: int, consequence: str) -> None:
        if confirmed < self._target.replicas:
            raise Unavailable(
                f"Only {confirmed} of {self._target.replicas} Redis replicas confirmed the write. "
                + consequence
            )

    def _info(self) -> dict[str, Any]:
        with suppress(faults.ResponseError):
            return dict(self._redis.info())
        return {}

    def _fsync(self) -> str:
        with suppress(faults.ResponseError):  # Hosted services often disable CONFIG.
            return str(self._redis.config_get("appendfsync").get("appendfsync"))
        return ""

    def _run(self, operation: Callable[..., T], *arguments: object) -> T:
        """Run an operation that is safe to repeat, with retries that wait twice as long each."""

        def once() -> T:
            if not self._checked:  # Only a cluster refuses two keys in different slots.
                self._redis.mget(self._key("a"), self._key("b"))
                self._checked = True
            return operation(*arguments)

        attempt, deadline = 0, read_deadline()
        while True:
            pause = min(0.05 * 2**attempt, 2)
            try:
                near = deadline - time.monotonic() < self._target.timeout
                return _until(deadline, once) if near else once()
            except (faults.RedisError, OSError) as fault:
                refused = isinstance(fault, faults.AuthenticationError)
                last = attempt == self._target.retries or time.monotonic() + pause >= deadline
                if refused or last or not isinstance(fault, _TRANSIENT):
                    raise self._failure(fault) from None
            time.sleep(pause)
            attempt += 1

    def _failure(self, fault: Exception) -> EmendoError:
        place = f"Redis at {self._target.hosts}"
        if isinstance(fault, faults.OutOfMemoryError):
            return LimitExceeded(
                f"{place} has reached its maxmemory. Prune or delete old versions, or raise it."
            )
        if isinstance(fault, _CLUSTER) or str(fault).endswith("not allowed in cluster mode"):
            return InvalidRequest(
                f"{place} is a Redis Cluster, which emendo cannot use. Use a single Redis, with "
                "Sentinel for failover."
            )
        # The text of a failed command quotes its arguments, which may be a model's data.
        cause = f"it refused a command ({type(fault).__name__})"
        if isinstance(fault, faults.ConnectionError | OSError):
            cause = str(fault).rstrip(".")
        return Unavailable(f"{place} cannot be used: {_CAUSES.get(type(fault), cause)}.")

    def _key(self, *steps: str) -> str:
        return ":".join((self._target.prefix, *steps))


def _until(deadline: float, operation: Callable[[], T]) -> T:
    """Stop waiting for an operation at the deadline. Its socket's own timeout ends it later."""
    outcome = Future[T]()

    def run() -> None:
        try:
            outcome.set_result(operation())
        except Exception as fault:
            outcome.set_exception(fault)

    threading.Thread(target=run, daemon=True).start()
    if not wait([outcome], deadline - time.monotonic()).done:
        raise faults.TimeoutError
    return outcome.result()
