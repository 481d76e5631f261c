"""Fit a model: learn the variables, then each step's detectors, then the imputers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emendo.editing.engine.blanks import fit_blank_ratios
from emendo.editing.engine.decoding import read_households
from emendo.editing.engine.guard import fit_guard
from emendo.editing.engine.household_values import refuse_disagreement
from emendo.editing.engine.households import HouseholdDonors
from emendo.editing.engine.model import DonorIds, Model
from emendo.editing.engine.working_copy import Records, WorkingCopy
from emendo.editing.fitting import summaries
from emendo.editing.fitting.overruled import overruled_answers
from emendo.editing.fitting.step_fitting import StepFit
from emendo.editing.fitting.training_copy import TrainingCopy
from emendo.editing.spec.notices import condensed
from emendo.editing.spec.schema import Schema
from emendo.editing.spec.variables import declared_variables, learn_variables
from emendo.methods.arrays import Bools
from emendo.methods.blas import one_thread
from emendo.records.ids import column_names, id_texts, refuse_repeated_ids, shown
from emendo.records.states import State
from emendo.records.table import Table
from emendo_client.errors import InvalidTable
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec


class FitProgress(NamedTuple):
    name: str
    done: float


def fit(spec: Spec, table: Table) -> Model:
    """Fit a spec to a table. The model gets its version when it is stored."""
    *_, model = fit_in_stages(spec, table)
    assert isinstance(model, Model)
    return model


def fit_in_stages(spec: Spec, table: Table) -> Iterator[FitProgress | Model]:
    """Yield each stage of the fit as it starts, and then the model."""
    with one_thread():
        yield from _stages(spec, table)


def _stages(spec: Spec, table: Table) -> Iterator[FitProgress | Model]:
    notices: list[str] = []
    if not len(table):
        table = _no_records(spec)
    schema = Schema(spec, learn_variables(spec, table, notices))
    schema.refuse_names_of_results()
    notices += schema.rules.review()
    training = TrainingCopy(schema, _training_records(schema, table))
    work = training.work
    overruled = overruled_answers(schema, table, work.records)
    info = ModelInfo(name=spec.name, spec=spec, records=len(table), columns=schema.columns)
    summaries.summarise_rules(schema, work, info, notices)

    fits, stages = [], 2 * len(schema.plans)
    for plan in schema.plans:
        yield FitProgress(f"Fitting {plan.method} for {', '.join(plan.names)}", plan.index / stages)
        fits.append(StepFit(schema, plan, table, work, overruled, notices))
        training.judge(fits[-1].step)
    donates = np.zeros(len(table), np.bool_)
    for each in fits:
        names = ", ".join(each.plan.names)
        yield FitProgress(f"Fitting the imputation of {names}", 0.5 + each.plan.index / stages)
        donates[each.fit_imputers(work)] = True
    households = _household_donors(schema, work, donates, notices)

    summaries.summarise_steps(fits, training, info, notices)
    history = _history(schema, work.records, notices)
    info.notices.extend(condensed(notices))
    steps = tuple(each.step for each in fits)
    donor_ids = _donor_ids(schema, table, donates)
    guard = fit_guard(schema, work, overruled, training.flags)
    ratios = fit_blank_ratios(schema, work.records)
    yield Model(info, schema, steps, donor_ids, households, history, guard, ratios)


def _no_records(spec: Spec) -> Table:
    targets = [t for step in spec.steps for t in step.targets if t in spec.variables]
    if not all(spec.variables[target].allow_empty for target in targets):
        raise InvalidTable(
            "The table has no records, and the spec's steps need some to learn from. To start "
            "without any, set allow_empty on their targets."
        )
    roles = (*column_names(spec.id, "id"), spec.group, spec.weight, *declared_variables(spec))
    return Table({name: np.zeros(0) for name in roles if name})


def _training_records(schema: Schema, table: Table) -> Records:
    records, order = read_households(schema, table)
    if schema.shared:
        refuse_disagreement(schema, records, table.take(order))
    if schema.id_columns:
        keys = records.keys[np.argsort(order)]
        refuse_repeated_ids(keys, schema.id_columns, lambda: [table])
    else:
        # Row 7 of another file is another record, and may have this one as its donor.
        records = replace(records, keys=~records.keys)
    current = [variable.name not in schema.previous_columns for variable in schema.variables]
    made = (records.states == State.IMPUTED.value) & current
    records.values[made], records.states[made] = np.nan, State.MISSING.value
    return records


def _household_donors(
    schema: Schema, work: WorkingCopy, donates: Bools, notices: list[str]
) -> HouseholdDonors | None:
    if not schema.household_rules.any():
        return None
    households = HouseholdDonors.fit(schema, work) if len(work.records) else None
    if households is None or not len(households.rows):
        notices.append("No household passes every rule, so none can be repaired from a donor.")
        return None
    donates[households.rows] = True
    return households


def _history(schema: Schema, records: Records, notices: list[str]) -> tuple[str, ...]:
    known = {
        name: records.answered[:, schema.positions[name]].any()
        for name in sorted(schema.previous_columns)
    }
    if (lacking := [name for name, has in known.items() if not has]) and len(records):
        notices.append(
            f"No record has {', '.join(lacking)}, so all are treated as new this period."
        )
    return tuple(name for name, has in known.items() if has)


def _donor_ids(schema: Schema, table: Table, donates: Bools) -> DonorIds:
    if not schema.id_columns or not donates.any():
        return DonorIds.of([])
    ids = zip(id_texts(table, schema.id_columns), donates.tolist(), strict=True)
    return DonorIds.of([shown(text) if kept else "" for text, kept in ids])
