"""Record edits through a real server, against the cheapest things that the same stack can do.

The model is the automatic editor with a balance rule, on the utilities survey. The load generator
sends bytes that it encoded beforehand and decodes nothing, so that it costs as little as it can.
"""

import asyncio
import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle
from typing import Any

import grpc
import numpy as np
import pandas as pd
from google.protobuf import json_format

import emendo
import emendo_client
from benchmarks.harness import DATA, Row, in_turn
from emendo_client.v1.capture_pb2 import EditRecordRequest
from tests.processes import emendo_server

FIT_RECORDS = 1_000_000
CONNECTIONS = 8
SERVICE = "emendo.v1.EditingService"
PARTS = ["residential", "commercial", "industrial", "other"]
SPEC = {
    "name": "utilities",
    "id": "id",
    "variables": {name: {"type": "number"} for name in ("register", *PARTS, "total")}
    | {"state": {"type": "category"}},
    "steps": [{"targets": [*PARTS, "total"], "covariates": ["register", "state"]}],
    "rules": [{"check": f"total == {' + '.join(PARTS)}"}],
}
_OWN_CONNECTION = [("grpc.use_local_subchannel_pool", 1)]


def rows() -> Iterator[Row]:
    survey = pd.read_csv(DATA / "utilities-raw.csv")
    records = json.loads(survey.head(2500).to_json(orient="records"))
    bodies = ({"model": SPEC["name"], "record": record} for record in records)
    requests = [json_format.ParseDict(b, EditRecordRequest()).SerializeToString() for b in bodies]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        store = f"sqlite:///{folder}/store.db"
        emendo.local(store).fit(SPEC, survey)
        # An empty variable leaves the default, which the tests' fixture would replace.
        serve = partial(emendo_server, store, "--preload", SPEC["name"], EMENDO_JOB_NICENESS="")
        one = stack.enter_context(serve())
        yield from _latency(one.address, requests, survey)
        two = stack.enter_context(serve("--workers", 2))
        two.wait_for("ready", 2)
        yield from _streams(one.address, two.address, stack.enter_context(_echo()), requests)


def _latency(address: str, requests: list[bytes], survey: pd.DataFrame) -> Iterator[Row]:
    with grpc.insecure_channel(address) as channel:
        health = channel.unary_unary("/grpc.health.v1.Health/Check")
        edit = channel.unary_unary(f"/{SERVICE}/EditRecord")

        def pairs(going: Callable[[int], bool]) -> Any:
            """Return the median and p99 in ms, each of the health call and then of the edit."""
            times = []
            for request in cycle(requests):
                times.append((_timed(health, b""), _timed(edit, request)))
                if not going(len(times)):
                    break
            return 1000 * np.percentile(times[200:], [50, 99], axis=0)

        (floor, median), (floor_tail, tail) = pairs(lambda count: count < 10_000)
        yield Row(
            "`EditRecord`, automatic editor with rules",
            "The same server's health call",
            "Median within 1.5x, p99 within 3x",
            f"{median / floor:.2f}x ({median:.2f} and {floor:.2f} ms), "
            f"p99 {tail / floor_tail:.2f}x ({tail:.2f} and {floor_tail:.2f} ms)",
            median <= 1.5 * floor and tail <= 3 * floor_tail,
        )
        with _large_fit(address, survey) as running:
            _, (_, busy_tail) = pairs(lambda count: running() or count < 400)
        yield Row(
            f"The same while a fit of {FIT_RECORDS:,} records runs",
            "The idle server",
            "p99 within 3x",
            f"{busy_tail / tail:.2f}x ({busy_tail:.2f} and {tail:.2f} ms)",
            busy_tail <= 3 * tail,
        )


def _timed(call: Any, request: bytes) -> float:
    start = time.perf_counter()
    call(request, timeout=60)
    return time.perf_counter() - start


@contextmanager
def _large_fit(address: str, survey: pd.DataFrame) -> Iterator[Callable[[], bool]]:
    """Fit from another process, upload included, and yield a test of whether it still runs."""
    context = multiprocessing.get_context("spawn")
    started = context.Event()
    fitter = context.Process(target=_fit, args=(address, survey, started))
    fitter.start()
    started.wait(300)
    yield fitter.is_alive
    fitter.join()
    if fitter.exitcode:
        raise RuntimeError("The large fit failed.")


def _fit(address: str, survey: pd.DataFrame, started: Any) -> None:
    os.nice(19)  # A real caller would be on another machine.
    large = survey.sample(FIT_RECORDS, replace=True, random_state=0, ignore_index=True)
    large["id"] = large.index.astype(str)
    started.set()
    emendo_client.connect(address).fit({**SPEC, "name": "large"}, large)


def _streams(one: str, two: str, echo: str, requests: list[bytes]) -> Iterator[Row]:
    def rates(load: Callable[[str, list[bytes]], float], *addresses: str) -> list[float]:
        return [1 / each for each in in_turn(*(partial(load, a, requests) for a in addresses))]

    for manner, load in (("one at a time", _conversing), ("sent without waiting", _flooding)):
        edits, echoes = rates(load, one, echo)
        yield Row(
            f"Record edits on streams, {manner}",
            "An echo stream on the same stack",
            "60% of its rate",
            f"{edits / echoes:.0%} ({edits:,.0f} and {echoes:,.0f} a second)",
            edits >= 0.6 * echoes,
        )
    double, single = rates(_flooding, two, one)
    yield Row(
        f"The same with `--workers 2`, sharing {os.cpu_count()} cores with the load generator",
        "One worker",
        "1.6x, where the load generator leaves room",
        f"{double / single:.2f}x ({double:,.0f} and {single:,.0f} a second)",
        double >= 1.6 * single,
    )


def _conversing(address: str, requests: list[bytes]) -> float:
    """Return the seconds for each message on one stream that waits for every reply."""

    async def converse() -> float:
        async with grpc.aio.insecure_channel(address) as channel:
            stream = channel.stream_stream(f"/{SERVICE}/EditRecordStream")()
            start = time.perf_counter()
            for request in requests:
                await stream.write(request)
                _require_answer(await stream.read())
            return (time.perf_counter() - start) / len(requests)

    return asyncio.run(converse())


def _flooding(address: str, requests: list[bytes]) -> float:
    """Return the seconds for each message, with several connections sending as fast as they can."""

    async def flood() -> None:
        async with grpc.aio.insecure_channel(address, _OWN_CONNECTION) as channel:
            stream = channel.stream_stream(f"/{SERVICE}/EditRecordStream")
            async for reply in stream(iter(requests)):
                _require_answer(reply)

    async def together() -> float:
        start = time.perf_counter()
        await asyncio.gather(*(flood() for _ in range(CONNECTIONS)))
        return (time.perf_counter() - start) / (CONNECTIONS * len(requests))

    return asyncio.run(together())


def _require_answer(reply: bytes) -> None:
    if reply[:1] != b"\x0a":  # Field 1: the edit, or an echo of the model's name.
        raise RuntimeError("An edit on the stream failed.")


@contextmanager
def _echo() -> Iterator[str]:
    context = multiprocessing.get_context("spawn")
    ports = context.Queue()
    server = context.Process(target=_serve_echo, args=[ports])
    server.start()
    try:
        yield f"127.0.0.1:{ports.get(timeout=300)}"
    finally:
        server.kill()


def _serve_echo(ports: Any) -> None:
    async def echo(_requests: object, context: Any) -> None:
        while (request := await context.read()) is not grpc.aio.EOF:
            await context.write(request)

    async def serve() -> None:
        handlers = {"EditRecordStream": grpc.stream_stream_rpc_method_handler(echo)}
        server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler(SERVICE, handlers)])
        port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        ports.put(port)
        await server.wait_for_termination()

    asyncio.run(serve())
