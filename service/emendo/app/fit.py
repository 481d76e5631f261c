"""FitModel: fit a spec to a table, and store the model."""

from collections.abc import Iterable, Iterator

from emendo.app.chunks import opened
from emendo.app.context import App
from emendo.editing.engine.model import Model
from emendo.editing.fitting.fit import fit_in_stages
from emendo.editing.spec.variables import declared_variables
from emendo.records.table import concatenate
from emendo.store.artefact import Artefact, Kind, check_name, version_of
from emendo_client.errors import InvalidRequest
from emendo_client.v1.editing_service_pb2 import FitModelRequest, FitModelResponse, Progress


def fit_model(app: App, requests: Iterable[FitModelRequest]) -> Iterator[FitModelResponse]:
    first, chunks = opened(requests)
    if not first.HasField("spec"):
        raise InvalidRequest("The request has no spec.", "spec")
    check_name(first.spec.name)
    declared_variables(first.spec)  # A faulty spec is refused before a large table has to arrive.
    for stage in fit_in_stages(first.spec, concatenate(chunks)):
        if not isinstance(stage, Model):
            yield FitModelResponse(progress=Progress(stage=stage.name, done=stage.done))
            continue
        info, arrays = stage.info, stage.arrays()
        info.version = version_of(info.spec, arrays)
        artefact = Artefact(Kind.MODEL, info.name, info.version, info.SerializeToString(), arrays)
        # A caller that has gone stops the fit at this message, before anything is stored.
        yield FitModelResponse(progress=Progress(stage="Storing the model", done=1.0))
        app.store.put(artefact, first.publish or not first.HasField("publish"))
        yield FitModelResponse(model=info)
