"""Prometheus metrics. Labels are names of RPCs, models and variables, never anything answered."""

import asyncio
import os
from functools import cache, lru_cache
from itertools import groupby
from typing import Any

import prometheus_client as prometheus
from prometheus_client import Counter, Gauge, Histogram, multiprocess

from emendo_client.v1.capture_pb2 import EditRecordResponse
from emendo_client.v1.model_pb2 import ModelInfo

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SECONDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10, 60, 600)
_MOST_UNCOUNTED, _UNCOUNTED_SECONDS = 16, 0.05

prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
_CALLS = Counter("emendo_calls", "Finished calls.", ["rpc", "outcome"])
_DURATION = Histogram("emendo_call_seconds", "Time in each call.", ["rpc"], buckets=_SECONDS)
_ANSWERS = Counter("emendo_answers", "Answers that record edits judged.", ["model", "field"])
_FLAGS = Counter("emendo_flags", "Answers that record edits flagged.", ["model", "field"])
STREAMS = Gauge("emendo_streams", "Open streams of record edits.", multiprocess_mode="livesum")
JOBS = Gauge("emendo_jobs", "Table calls in progress.", multiprocess_mode="livesum")
WORKERS_LOST = Counter("emendo_job_processes_lost", "Job processes that died unasked.")
STORE_UP = Gauge("emendo_store_up", "1 if the store last answered.", multiprocess_mode="livemin")
STORE_LOSSES = Counter("emendo_store_losses", "Times that a name was found to have lost data.")
STORE_LOST = Gauge(
    "emendo_store_lost_names", "Names whose loss is not restored yet.", multiprocess_mode="livemax"
)
CACHE_BYTES = Gauge(
    "emendo_cache_bytes", "Memory that held models take.", multiprocess_mode="livemax"
)
MODELS = Gauge("emendo_models_held", "Model versions in memory.", multiprocess_mode="livemax")


class EditCounts:
    """Counts answered edits a few at a time, which takes far less than counting each on its own."""

    def __init__(self) -> None:
        self._edits: list[tuple[ModelInfo, bytes, float]] = []
        self._timer: asyncio.TimerHandle | None = None

    def add(self, info: ModelInfo, reply: bytes, seconds: float) -> None:
        """Call it on the event loop. The count waits at least until the reply has gone."""
        self._edits.append((info, reply, seconds))
        if len(self._edits) == _MOST_UNCOUNTED:
            asyncio.get_running_loop().call_soon(self.count)
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_UNCOUNTED_SECONDS, self._on_time)

    def count(self) -> None:
        edits, self._edits = self._edits, []
        if edits:
            count_call("EditRecord", "OK", *(seconds for _, _, seconds in edits))
        for _, run in groupby(edits, lambda edit: id(edit[0])):
            infos, replies, _ = zip(*run, strict=True)
            count_flags(infos[0], *replies)

    def _on_time(self) -> None:
        self._timer = None
        self.count()


def count_call(rpc: str, outcome: str, *seconds: float) -> None:
    """Count one call for each duration."""
    calls, duration = _call_series(rpc, outcome)
    calls.inc(len(seconds))
    for each in seconds:
        duration.observe(each)


def count_flags(info: ModelInfo, *replies: bytes) -> None:
    """Count the answers of some encoded replies to record edits."""
    judged: dict[str, int] = {}
    flagged: dict[str, int] = {}
    for reply in map(EditRecordResponse.FromString, replies):
        for part in reply.members or (reply,):
            for name in (fields := part.fields):
                if (edit := fields[name]).flagged:
                    flagged[name] = flagged.get(name, 0) + 1
                elif not edit.checked:
                    continue
                judged[name] = judged.get(name, 0) + 1
    model, variables = info.name, info.spec.variables
    for name, count in judged.items():
        if name in variables:
            answers, flags = _field_series(model, name)
            answers.inc(count)
            if name in flagged:
                flags.inc(flagged[name])


def exposition() -> bytes:
    """Return the metrics of this process, or of all the serving processes if there are several."""
    if SHARED_FOLDER not in os.environ:
        return prometheus.generate_latest()
    registry = prometheus.CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return prometheus.generate_latest(registry)


@cache
def _call_series(rpc: str, outcome: str) -> tuple[Any, Any]:
    return _CALLS.labels(rpc, outcome), _DURATION.labels(rpc)


@lru_cache(maxsize=1 << 16)
def _field_series(model: str, field: str) -> tuple[Any, Any]:
    return _ANSWERS.labels(model, field), _FLAGS.labels(model, field)
