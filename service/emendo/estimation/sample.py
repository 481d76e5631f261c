"""One file of a sample: its final weights, and its columns as an estimate reads them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pyarrow.compute as pc

from emendo.estimation import likely_mistakes
from emendo.estimation.statistics import Estimator, Replicates
from emendo.methods.arrays import Bools, Floats, Keys, Marks
from emendo.records.codes import in_natural_order
from emendo.records.ids import column_names, id_keys, refuse_repeated_ids
from emendo.records.options import invalid, is_set
from emendo.records.states import State
from emendo.records.statuses import Status
from emendo.records.table import Column, Table, Texts, as_texts, to_arrow
from emendo.records.variables import Kind, Variable
from emendo.weighting.columns import codes_of, marked_as
from emendo.weighting.design import Design
from emendo.weighting.stages import weigh
from emendo_client.cells import tidy
from emendo_client.columns import FINAL_WEIGHT, named_columns
from emendo_client.errors import EmendoError, InvalidTable
from emendo_client.v1.estimates_pb2 import EstimatesSpec
from emendo_client.v1.weights_pb2 import OutlierWeights, WeightsSpec

Robustness: TypeAlias = Callable[[OutlierWeights, Table], Floats]
"""Gives the `T_weight` that the stage of outlier weights asks for."""

_DESIGN_WEIGHT = "(design weight)"
_MISMATCH = 0.1
_TRUTHS = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Sample:
    spec: EstimatesSpec
    table: Table
    role: str  # which of a call's tables it is; empty for the main one
    estimator: Estimator
    id_hashes: Keys
    notices: dict[str, None]
    _codes: dict[str, tuple[Texts, Marks]] = field(default_factory=dict)

    @classmethod
    def read(
        cls, spec: EstimatesSpec, table: Table, role: str, robustness: Robustness | None
    ) -> "Sample":
        with errors_of(role):
            if not len(table):
                raise InvalidTable("The table has no records.")
            ids = column_names(spec.id, "id")
            hashes = id_keys(table, ids) if ids else np.zeros(0, np.uint64)
            if ids:
                refuse_repeated_ids(hashes, ids, lambda: [table])
            estimator, notices = _weighted(spec, table, robustness)
        return cls(spec, table, role, estimator, hashes, dict.fromkeys(notices))

    def imputed_again(self, table: Table, role: str, robustness: Robustness | None) -> "Sample":
        """Read another imputation. It has these weights, unless what they rest on was imputed."""
        names = [name for name in named_columns(weights_spec(self.spec)) if name in self.table]
        alike = len(table) == len(self.table) and not self.spec.HasField("outliers")
        if alike and not any(
            n not in table or differing(self.table[n], table[n]).any() for n in names
        ):
            return replace(self, table=table, role=role, notices={}, _codes={})
        return Sample.read(self.spec, table, role, robustness)

    @cached_property
    def counted(self) -> Bools:
        """Mark the records with a weight, here or in a replicate. The others may lack values."""
        counted: Bools = self.estimator.weights != 0
        for weights in self.estimator.replicates.weights if self.estimator.replicates else ():
            counted |= weights != 0
        return counted

    def numbers(self, name: str) -> tuple[Floats, Marks]:
        """Return a column's values, which are NaN where there is none, and their states."""
        values, states = self._variable(name, Kind.NUMBER).type.read_column(self._figures(name))
        skipped = marked_as(self.table, name, Status.NOT_APPLICABLE)
        values[skipped], states[skipped] = np.nan, State.NOT_APPLICABLE
        return values, states

    def codes(self, name: str) -> tuple[Texts, Marks]:
        """Return a column's codes in their natural order, with index -1 where there is none."""
        if name not in self._codes:
            texts, category = codes_of(self.table, name), self._variable(name, Kind.CATEGORY).type
            cells = [tidy(cell).strip() for cell in texts.values]
            states = np.array([category.read(cell)[1] for cell in cells], np.uint8)[texts.indices]
            states[marked_as(self.table, name, Status.NOT_APPLICABLE)] = State.NOT_APPLICABLE
            answered = states == State.REPORTED
            used = np.flatnonzero(np.bincount(texts.indices[answered]))
            levels = in_natural_order(cells[k] for k in used)
            self._codes[name] = recoded(Texts(cells, texts.indices), levels, answered), states
        return self._codes[name]

    def with_status(self, names: Sequence[str], *statuses: str) -> Bools:
        """Mark the records in which any of these columns has one of the statuses."""
        found = np.zeros(len(self.table), bool)
        for name in names:
            found |= marked_as(self.table, name, *statuses)
        return found

    def _figures(self, name: str) -> Table:
        """Return the table, with 1 and 0 for a column of true and false."""
        column = self.table[name]
        if not isinstance(column, Texts) or _TRUTHS.keys().isdisjoint(
            text.casefold() for text in column.values[:10]
        ):
            return self.table
        figures = [_TRUTHS.get(text.casefold(), text) for text in column.values]
        return Table({name: Texts(figures, column.indices)}, self.table.first_row)

    def _variable(self, name: str, kind: Kind) -> Variable:
        missing, skipped = tuple(self.spec.missing_codes), tuple(self.spec.not_applicable_codes)
        return Variable(name, kind, missing_codes=missing, not_applicable_codes=skipped)


def differing(first: Column, second: Column) -> Bools:
    """Mark the cells in which two columns of one length differ."""
    if not isinstance(first, Texts) and not isinstance(second, Texts):
        return np.asarray((first != second) & ~(np.isnan(first) & np.isnan(second)))
    columns = {"first": as_texts(first).compact(), "second": as_texts(second).compact()}
    return np.asarray(pc.not_equal(*to_arrow(Table(columns)).values()), bool)


def recoded(texts: Texts, levels: Sequence[str], answered: Bools) -> Texts:
    """Index the answered cells by their place among other levels, and the rest by -1."""
    places = {code: k for k, code in enumerate(levels)}
    lookup = np.array([*(places.get(code, -1) for code in texts.values), -1])
    return Texts(levels, np.where(answered, lookup[texts.indices], -1))


@contextmanager
def errors_of(role: str) -> Iterator[None]:
    """Mark any error of the block as one of a call's other tables."""
    try:
        yield
    except EmendoError as error:
        if not role:
            raise
        error.location.table = role
        raise error.prefixed(f"In {role}: ") from None


def weights_spec(spec: EstimatesSpec) -> WeightsSpec:
    shared = WeightsSpec.DESCRIPTOR.fields_by_name
    return WeightsSpec(**{f.name: value for f, value in spec.ListFields() if f.name in shared})


def _weighted(
    spec: EstimatesSpec, table: Table, robustness: Robustness | None
) -> tuple[Estimator, list[str]]:
    design, options = Design.read(spec.design, table), weights_spec(spec)
    chances, notices = design.probabilities, list(design.notices)
    if not spec.HasField("weight") and chances.all():
        table = Table({**table.columns, _DESIGN_WEIGHT: 1 / chances})
        options.weight = _DESIGN_WEIGHT
    elif not spec.HasField("weight") and not spec.HasField("totals"):
        notices.append("The spec names no weight, so each record counts once.")
    if spec.HasField("outliers") and robustness is None:
        raise invalid("", "outliers", "This call cannot compute outlier weights.")
    scores = robustness(spec.outliers, table) if robustness and spec.HasField("outliers") else None
    weighted = weigh(options, table, scores, linearise=not spec.HasField("replication"))
    made, replicates = weighted.replicates, None
    if made is not None:
        if made.scales is None:
            problem = 'Say how the replicates were made, such as method = "successive_differences".'
            raise invalid("", "replication", f"{problem} Their variance depends on it.")
        replicates = Replicates(made.weights, made.scales, made.degrees_of_freedom)
    final = weighted.columns[FINAL_WEIGHT]
    if not spec.replicates:
        notices += _design_notices(spec, design, weighted.diagnostics.stages[0].sum)
    elif replicates is not None:
        notices += likely_mistakes.misscaled_replicates(final, replicates)
    for name in spec.design.strata:
        notices += likely_mistakes.twin_codes(name, codes_of(table, name).values)
    estimator = Estimator(final, design, weighted.adjustments, replicates)
    return estimator, [*notices, *weighted.notices]


def _design_notices(spec: EstimatesSpec, design: Design, weight_sum: float) -> Iterator[str]:
    if not is_set(spec, "design"):
        yield (
            "The spec has no [design], so the standard errors take the records as drawn one by "
            "one, with replacement and without strata."
        )
    household = spec.totals.equal_within or spec.nonresponse.household
    if household and not spec.design.clusters:
        yield (
            "The design has no `clusters`, so the standard errors take the members of a household "
            f'as drawn one by one. If households were drawn, set clusters = ["{household}"].'
        )
    if spec.weight == FINAL_WEIGHT and not spec.HasField("totals"):
        yield (
            f"The standard errors take {FINAL_WEIGHT} as a design weight. To reflect how it was "
            "adjusted, name the design weight, and give the stages of the weights spec here."
        )
    if (chances := design.probabilities).all():
        implied = float((1 / chances).sum())
        if abs(weight_sum / implied - 1) > _MISMATCH:
            yield (
                f"The weights sum to {weight_sum:,.0f}, but the design implies {implied:,.0f}. If "
                "this is part of the sample, give all of it, and select with `where` or `by`. "
                "Otherwise check that `weight` names the design weights."
            )
