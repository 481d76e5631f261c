"""A decision and the next record, on a file of 1,000,000 records and on one of 10,000.

Both are real `emendo review` servers, called over HTTP as the page calls them.
"""

import json
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil

import emendo
from benchmarks.harness import Row, seconds
from tests.processes import EMENDO, environment
from tests.simulated_surveys import Firms, Mistakes, simulate

SIZES = (10_000, 1_000_000)
RECORDS_DECIDED = 100


@dataclass
class Clerk:
    connection: HTTPConnection
    server: psutil.Process
    case: Any = None

    def call(self, name: str, **body: Any) -> Any:
        content = json.dumps({"clerk": "clerk", "page": "page", **body})
        self.connection.request(
            "POST", f"/api/{name}", content, {"content-type": "application/json"}
        )
        reply = json.load(response := self.connection.getresponse())
        if response.status != 200 or reply.get("conflict"):
            raise RuntimeError(reply)
        return reply

    def decide_and_go_on(self) -> None:
        """Accept what is suggested, then fetch the next record and its plot."""
        if self.case is not None:
            decisions = [
                {"id": cell["id"], "variable": name, "value": cell["accept"]}
                | {"decision": "change" if cell["accept"] else "confirm"}
                for name, cell in self._open_cells()
            ]
            self.call("decide", version=self.case["version"], decisions=decisions)
        self.case = self.call("next")["case"]
        name, cell = self._open_cells()[0]
        self.call("plot", id=cell["id"], variable=name)

    def processor_seconds(self) -> float:
        return sum(self.server.cpu_times()[:2])

    def _open_cells(self) -> list[tuple[str, Any]]:
        questions = self.case["questions"]
        return [(q["variable"], cell) for q in questions for cell in q["cells"] if cell["open"]]


@contextmanager
def serving(store: str, data: Path) -> Iterator[Clerk]:
    command = [*EMENDO, "review", "survey", data, "--decisions", f"{data}.csv", "--port", "0"]
    env = environment(EMENDO_STORE=store)
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(line for line in server.stdout or () if line.startswith("Open ")).split()[1]
            connection = HTTPConnection(urlsplit(url).netloc)
            yield Clerk(connection, psutil.Process(server.pid))
        finally:
            server.terminate()


def rows() -> Iterator[Row]:
    survey = simulate(Firms(records=SIZES[1], total=True), Mistakes(), seed=1)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        store = f"sqlite:///{Path(folder, 'store.db')}"
        with emendo.local(store, on_notice=lambda _: None) as client:
            client.fit(survey.spec(), survey.raw[: SIZES[0]])
        clerks = []
        for size in SIZES:
            survey.raw[:size].to_parquet(data := Path(folder, f"{size}.parquet"))
            clerks.append(stack.enter_context(serving(store, data)))
        start_up = clerks[1].processor_seconds()
        for clerk in clerks * 3:
            clerk.decide_and_go_on()
        before = [clerk.processor_seconds() for clerk in clerks]
        times = [[seconds(c.decide_and_go_on) for c in clerks] for _ in range(RECORDS_DECIDED)]
        small, large = map(statistics.median, zip(*times, strict=True))
        used = [clerk.processor_seconds() - b for clerk, b in zip(clerks, before, strict=True)]
        memory = clerks[1].server.memory_info().rss / 2**30
    yield Row(
        "Review: a decision and the next record, with 1,000,000 records",
        "The same with 10,000",
        "At most 2 times as long",
        f"{large / small:.2f}x ({1000 * large:.0f} and {1000 * small:.0f} ms). Processor time: "
        f"{1000 * used[1] / RECORDS_DECIDED:.0f} and {1000 * used[0] / RECORDS_DECIDED:.0f} ms, "
        f"and {start_up:.0f} s to start. Memory: {memory:.1f} GiB",
        large <= 2 * small,
    )
