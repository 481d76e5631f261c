"""FitModel: fit a spec to a table, and store the model."""

from collections.abc import Iterable, Iterator

from emendo.app.chunks import opened, whole_table
from emendo.app.context import App
from emendo.editing.engine.model import Model
from emendo.editing.fitting.fit import fit_in_stages
from emendo.editing.spec.variables import declared_variables
from emendo.evaluation.versions import compare_versions
from emendo.store.artefact import Artefact, Kind, check_name, version_of
from emendo_client.errors import InvalidRequest, NotFound
from emendo_client.v1.editing_service_pb2 import FitModelRequest, FitModelResponse, Progress


def fit_model(app: App, requests: Iterable[FitModelRequest]) -> Iterator[FitModelResponse]:
    first, chunks = opened(requests)
    if not first.HasField("spec"):
        raise InvalidRequest("The request has no spec.", "spec")
    check_name(first.spec.name)
    declared_variables(first.spec)  # A faulty spec is refused before a large table has to arrive.
    if not 0 <= first.max_warning_rise <= 1:
        raise InvalidRequest("max_warning_rise must be a share from 0 to 1.", "max_warning_rise")
    table = whole_table(chunks)
    for stage in fit_in_stages(first.spec, table):
        if not isinstance(stage, Model):
            yield FitModelResponse(progress=Progress(stage=stage.name, done=stage.done))
            continue
        info, arrays = stage.info, stage.arrays()
        info.version = version_of(info.spec, arrays)
        artefact = Artefact(Kind.MODEL, info.name, info.version, info.SerializeToString(), arrays)
        reply = FitModelResponse(model=info)
        if first.HasField("max_warning_rise"):
            yield FitModelResponse(progress=Progress(stage="Comparing the versions", done=1.0))
            found = compare_versions(
                _published(app, info.name), stage, table, first.max_warning_rise
            )
            reply.model.comparison.CopyFrom(found)
        # A caller that has gone stops the fit at this message, before anything is stored.
        yield FitModelResponse(progress=Progress(stage="Storing the model", done=1.0))
        publish = first.publish or not first.HasField("publish")
        app.store.put(artefact, publish and not reply.model.comparison.withheld_because)
        yield reply


def _published(app: App, name: str) -> Model | None:
    """Ask the store itself, since the cache may not have seen the latest publication."""
    try:
        return app.models.get(str(app.store.resolve(Kind.MODEL, name)))
    except NotFound:
        return None
