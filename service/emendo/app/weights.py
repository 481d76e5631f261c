"""The calls that compute a weight set, and look up one of its weights."""

from collections.abc import Iterable, Iterator

import numpy as np

from emendo.app.chunks import REPLY_BYTES, Chunk, opened
from emendo.app.context import App
from emendo.methods.arrays import Floats, Keys
from emendo.records.ids import (
    SEPARATOR,
    column_names,
    hash_ids,
    id_texts,
    refuse_repeated_ids,
    shown,
)
from emendo.records.options import invalid, is_set
from emendo.records.statuses import Status
from emendo.records.table import Table, Texts, as_texts, concatenate
from emendo.store.artefact import Artefact, Kind, check_name, version_of
from emendo.weighting.buckets import arrays_holding, bucket_arrays, find_weights
from emendo_client.cells import tidy
from emendo_client.columns import FINAL_WEIGHT, Suffix
from emendo_client.errors import (
    InvalidRequest,
    InvalidSpec,
    InvalidTable,
    LimitExceeded,
    NotFound,
    did_you_mean,
)
from emendo_client.v1 import weights_pb2 as pb


def calibrate_weights(
    app: App, requests: Iterable[pb.CalibrateWeightsRequest | Chunk]
) -> Iterator[pb.CalibrateWeightsResponse | Chunk]:
    from emendo.weighting.stages import STAGES, weigh  # a lookup need not load SciPy

    first, chunks = opened(requests)
    if not first.HasField("spec"):
        raise InvalidRequest("The request has no spec.", "spec")
    spec, id_columns = first.spec, column_names(first.spec.id, "id")
    check_name(spec.name)
    if not any(is_set(spec, step) for step in (*STAGES, "replication")):
        raise InvalidSpec(
            f"A weights spec needs at least one of {', '.join(STAGES)} and replication."
        )
    table = concatenate(chunks)
    ids, keys = _ids(table, id_columns)
    info = pb.WeightSetInfo(name=spec.name, spec=spec, records=len(table))
    robustness = (
        robustness_weights(app, spec.outliers, table, info) if spec.HasField("outliers") else None
    )
    weighted = weigh(spec, table, robustness)
    for name in weighted.columns.keys() & id_columns:
        raise invalid("", "id", f'emendo writes a column named "{name}". Rename this one.')
    info.notices.extend(weighted.notices)
    info.diagnostics.CopyFrom(weighted.diagnostics)
    if weighted.replicates and weighted.replicates.method:
        info.replication.CopyFrom(weighted.replicates.method)
        info.notices.append(_variance_formula(info.replication, len(weighted.replicates.names)))
    if info.ByteSize() > REPLY_BYTES:
        problem = f"The spec and its diagnostics pass the limit of {REPLY_BYTES:,} bytes."
        raise LimitExceeded(f"{problem} Use fewer totals, or shorter codes.", "totals.margins")
    replicates = weighted.replicates.weights if weighted.replicates else ()
    arrays = bucket_arrays(ids, keys, weighted.columns[FINAL_WEIGHT], replicates)
    info.version = version_of(_pinned(info), arrays)

    weights = Table({name: table[name] for name in id_columns} | weighted.columns)
    yield Chunk(pb.CalibrateWeightsResponse(), {"table": [weights]})
    # A caller that has gone stops the call above, before anything is stored.
    artefact = Artefact(Kind.WEIGHTS, info.name, info.version, info.SerializeToString(), arrays)
    app.store.put(artefact, first.publish or not first.HasField("publish"))
    yield pb.CalibrateWeightsResponse(weight_set=info)


def look_up_weight(app: App, request: pb.LookUpWeightRequest) -> pb.LookUpWeightResponse:
    manifest = app.weight_sets.get(request.weight_set)
    info = pb.WeightSetInfo.FromString(manifest.summary)
    columns = column_names(info.spec.id, "id") or ("the row number",)
    if len(request.id) != len(columns):
        raise InvalidRequest(f"id needs one text for each of: {', '.join(columns)}.", "id")
    if request.replicates and not any(a.name.startswith("replicates/") for a in manifest.arrays):
        raise InvalidRequest(f'"{info.name}" was stored without replicate weights.', "replicates")
    # Release 0.1.0 stored the padding of ids that came over raw gRPC.
    for id_text in dict.fromkeys(map(SEPARATOR.join, (request.id, map(tidy, request.id)))):
        names = arrays_holding(id_text, info.records, request.replicates)
        arrays = app.store.arrays(manifest, names)
        if found := find_weights(id_text, [arrays[name] for name in names]):
            return pb.LookUpWeightResponse(
                weight_set=info.name,
                version=info.version,
                final_weight=found[0],
                replicates=found[1:],
            )
    problem = f'The weight set "{info.name}" has no record with the id "{shown(id_text)[:60]}".'
    raise NotFound(problem, "id")


def _variance_formula(method: pb.Replication, count: int) -> str:
    scale = f"{method.scale:.10g}"
    if method.scales:
        scale = "each one's scale, from the weight set's `replication.scales`,"
    return (
        f"A variance is the sum, over the {count:,} replicates, of {scale} times the squared "
        f"difference from the full sample's estimate. Degrees of freedom: "
        f"{method.degrees_of_freedom:g}."
    )


def _ids(table: Table, columns: tuple[str, ...]) -> tuple[list[str], Keys]:
    if not len(table):
        raise InvalidTable("The table has no records.")
    ids = id_texts(table, columns) if columns else [str(row + 1) for row in range(len(table))]
    keys = hash_ids(ids)
    if columns:
        refuse_repeated_ids(keys, columns, lambda: [table])
    return ids, keys


def robustness_weights(
    app: App, options: pb.OutlierWeights, table: Table, info: pb.WeightSetInfo
) -> Floats:
    """Return the target's `T_weight`, and note in `info` which version of the model gave it."""
    from emendo.editing.batch.runner import detect_table

    if not options.model:
        raise invalid("outliers", "model", "It must name the model that finds the outliers.")
    model = app.models.get(options.model)
    targets = [name for plan in model.schema.plans for name in plan.names]
    if options.target not in targets:
        hint = did_you_mean(options.target, targets)
        problem = f'"{options.target}" is not a target of the model "{model.info.name}".{hint}'
        raise invalid("outliers", "target", problem)
    info.model = model.reference
    names = [model.schema.variables[j].name for j in model.schema.edited]
    return np.asarray(
        detect_table(model, _as_corrected(table, names))[Suffix.WEIGHT.of(options.target)]
    )


def _as_corrected(table: Table, names: list[str]) -> Table:
    """Have corrections judged as they stand. They are weighted, and not what was reported."""
    columns = dict(table.columns)
    for name in names:
        columns.pop(Suffix.REPORTED.of(name), None)
        if Suffix.STATUS.of(name) in columns:
            texts = as_texts(columns[Suffix.STATUS.of(name)])
            plain = [
                "" if text.strip().lower() == Status.CORRECTED else text for text in texts.values
            ]
            columns[Suffix.STATUS.of(name)] = Texts(plain, texts.indices)
    return Table(columns, table.first_row)


def _pinned(info: pb.WeightSetInfo) -> pb.WeightsSpec:
    """Return the spec with its model pinned, since the version covers that too."""
    spec = pb.WeightsSpec()
    spec.CopyFrom(info.spec)
    if info.model:
        spec.outliers.model = info.model
    return spec
