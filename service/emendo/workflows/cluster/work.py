"""What every task of one command is told."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from emendo.app.context import require_known_options
from emendo.editing.engine.model import Model
from emendo.formats.float_codes import Ending
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.formats.source import Source
from emendo.records.table import Table, concatenate
from emendo.store import exchange
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.workspace import Workspace
from emendo.workflows.job import Job
from emendo_client import Client, pinned
from emendo_client.v1.model_pb2 import ModelInfo

MODEL, INFO = "model", "info"


@dataclass(frozen=True)
class Imputing:
    replace_flagged: bool
    audit: str | None


@dataclass(frozen=True)
class Work:
    """Without `imputing`, the command is `detect`."""

    space: Workspace
    reading: Reading
    imputing: Imputing | None
    endings: Mapping[str, Ending] = field(default_factory=dict)  # of all the files together

    def hand_over(self, client: Client, reference: str) -> Model:
        """Put one version in the workspace, so that the workers need neither store nor token."""
        require_known_options(info := client.get_model(reference))
        self.space.write(INFO, info.SerializeToString())
        self.space.write(MODEL, client.export(pinned(info)))
        return self.model()

    def info(self) -> ModelInfo:
        return ModelInfo.FromString(self.space.read(INFO))

    def model(self) -> Model:
        """Load the model anew, so that threads share nothing and a worker keeps no donors."""
        return Model.load(self.info(), exchange.parse([self.space.read(MODEL)]).arrays)

    @contextmanager
    def job(self, partition: Partition) -> Iterator[Job]:
        with partition.opened(self.reading) as file:
            source = Source(file, Needs.of_model(self.info()), self.reading)
            source.endings = dict(self.endings)
            yield Job(source, None, lambda stage, done: None)

    def table(self, partition: Partition) -> Table:
        with self.job(partition) as job:
            return concatenate(job.tables())
