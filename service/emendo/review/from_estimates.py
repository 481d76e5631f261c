"""The figures of a spec of estimates, with their final weights and standard errors."""

from dataclasses import replace

import numpy as np

from emendo.editing.batch.runner import Runner
from emendo.editing.engine.model import Model
from emendo.estimation.estimates import estimate
from emendo.estimation.figures import choices
from emendo.estimation.plan import Plan, Planned, Statistic
from emendo.estimation.sample import Sample
from emendo.estimation.selection import selected
from emendo.estimation.statistics import Domains
from emendo.methods.arrays import Floats
from emendo.records.table import Table, Texts, as_texts, concatenate
from emendo.review.doubts import safer_values
from emendo.review.figures import Domain, Estimate, Key, Publication, distinct_domains, labels_of
from emendo_client.estimate_columns import EstimateColumn as C
from emendo_client.v1.estimates_pb2 import EstimateOptions, EstimatesSpec

_AROUND = 0.05  # A quantile's slope is measured this far to each side of its probability.


def publication_of(
    spec: EstimatesSpec, model: Model, table: Table
) -> tuple[Publication, list[str]]:
    """Edit the table and estimate from it. Also return the notices of that."""
    spec = _for_review(spec)
    edited, values = _edited(model, table)
    found = estimate(spec, [edited])
    variables = _Variables(spec, model, edited, values)
    cells = {name: as_texts(column).cells() for name, column in found.table.columns.items()}
    levels, errors = np.asarray(found.table[C.ESTIMATE]), np.asarray(found.table[C.STANDARD_ERROR])
    estimates: list[Estimate] = []
    standard_errors: dict[Key, float] = {}
    for planned in Plan.read(spec).estimates:
        whole = variables.estimate(planned)
        parts: dict[tuple[str, str], list[int]] = {}
        for row in np.flatnonzero(np.array(cells[C.ESTIMATE_NAME]) == planned.name).tolist():
            choice = cells[C.CATEGORY_CODE][row] if planned.options.separator else ""
            parts.setdefault((choice, cells[C.QUANTILE][row]), []).append(row)
        for (choice, probability), rows in parts.items():
            by = [*zip(whole.by, planned.by, strict=True)]
            domains = [tuple(variables.code(j, cells[name][row]) for j, name in by) for row in rows]
            part = whole
            if choice:
                answers = variables.levels[whole.variable]
                counts = np.array([choice in choices(planned, each) for each in answers], float)
                name = f"{whole.name or 'Share with ' + variables.labels[whole.variable]} {choice}"
                part = replace(whole, numbers=counts, name=name)
            elif probability:
                part = replace(whole, probability=float(probability))
                cuts = dict(zip(domains, levels[rows].tolist(), strict=True))
                part = replace(part, quantiles=variables.quantiles(part, cuts, found.weights))
            for row, domain in zip(rows, domains, strict=True):
                code = -1
                if part.has_codes:
                    code = variables.code(part.variable, cells[C.CATEGORY_CODE][row])
                standard_errors[Key(len(estimates), domain, code)] = float(errors[row])
            estimates.append(part)
    further = np.column_stack([np.empty((len(table), 0)), *variables.further])
    names = variables.labels, variables.levels
    return Publication(estimates, *names, further, found.weights, standard_errors), found.notices


def _for_review(spec: EstimatesSpec) -> EstimatesSpec:
    """Leave out the stages that lower an extreme value's weight: it may be the error to find."""
    spec = EstimatesSpec.FromString(spec.SerializeToString())
    for field in ("outliers", "winsorisation", "rules"):
        spec.ClearField(field)
    for each in spec.estimates:
        each.omit_missing = True
    return spec


def _edited(model: Model, table: Table) -> tuple[Table, Floats]:
    """Return the table as `impute` would write it, but with no held value to inflate a variance."""
    schema, runner = model.schema, Runner(model, [table])
    values, parts = np.empty((len(table), len(schema.variables))), []
    for batch in runner.impute(replace_flagged=True):
        values[batch.work.records.rows] = safer_values(schema, batch.work)
        parts += [tables[0] for tables in runner.in_order(batch)]
    amounts = (j for j in schema.edited if schema.types[j].is_summable)
    safer = {schema.variables[j].name: values[:, j] for j in amounts}
    return Table({**table.columns, **concatenate(parts).columns, **safer}), values


class _Variables:
    """The model's variables, followed by the columns that the estimates read and no clerk edits."""

    def __init__(self, spec: EstimatesSpec, model: Model, edited: Table, values: Floats) -> None:
        self._schema, self._values = model.schema, values
        codes = {name: getattr(spec, name) for name in ("missing_codes", "not_applicable_codes")}
        self._sample = Sample.read(EstimatesSpec(**codes), edited, "", None)
        self._positions: dict[tuple[str, str], int] = {}
        self.labels = labels_of(model.schema)
        self.levels = [tuple(each.levels) for each in model.schema.variables]
        self.further: list[Floats] = []

    def estimate(self, planned: Planned) -> Estimate:
        options, share = planned.options, planned.statistic == Statistic.SHARE
        variable = self._position(options.variable, "codes" if share else "numbers")
        numbers = None
        if self.levels[variable] and not share:  # such as the mean of a rating
            codes = Table({options.variable: Texts.of(self.levels[variable])})
            numbers = replace(self._sample, table=codes).numbers(options.variable)[0]
        return Estimate(
            planned.statistic.value,
            variable,
            self._position(options.denominator, "amounts") if options.denominator else None,
            tuple(self._position(name, "codes") for name in planned.by),
            numbers=numbers,
            among=self._where(planned) if options.where else None,
            name=options.name,
        )

    def code(self, j: int, text: str) -> int:
        if j < len(self._schema.types):
            return max(int(np.nan_to_num(self._schema.types[j].read(text)[0], nan=-1)), -1)
        return self.levels[j].index(text)

    def quantiles(
        self, estimate: Estimate, cuts: dict[Domain, float], weights: Floats
    ) -> dict[Domain, tuple[float, float, float]]:
        values = np.column_stack([self._values, *self.further])
        y = estimate.values_in(values)
        rows = np.flatnonzero(~np.isnan(y) & (weights > 0))
        domains, places = distinct_domains(values[rows][:, estimate.by])
        order = np.lexsort((y[rows], places))
        found = {}
        for domain, own in zip(
            domains, np.split(rows[order], np.cumsum(np.bincount(places))), strict=False
        ):
            if not np.isnan(cut := cuts.get(domain, np.nan)):
                below = np.cumsum(weights[own]) / weights[own].sum()
                ends = (estimate.probability + np.array([-_AROUND, _AROUND])).clip(0, 1)
                low, high = np.interp(ends, below, y[own])
                share = weights[own] @ (y[own] <= cut) / weights[own].sum()
                found[domain] = cut, float((high - low) / (ends[1] - ends[0])), float(share)
        return found

    def _position(self, name: str, read_as: str) -> int:
        """Find a column that is read as `codes`, as `amounts`, or as `numbers` of either kind."""
        schema = self._schema
        j = schema.positions.get(name)
        if j is not None and schema.changeable[j]:
            kind = schema.types[j]
            if (kind.has_levels and read_as != "amounts") or (
                kind.is_summable and read_as != "codes"
            ):
                return j
        if (name, read_as) not in self._positions:
            label = "records" if not name else name if j is None else self.labels[j]
            if read_as == "codes":
                texts = self._sample.codes(name)[0]
                column = np.where(texts.indices < 0, np.nan, texts.indices)
                self._positions[name, read_as] = self._add(label, column, tuple(texts.values))
            else:
                column = self._sample.numbers(name)[0] if name else np.ones(len(self._values))
                self._positions[name, read_as] = self._add(label, column)
        return self._positions[name, read_as]

    def _where(self, planned: Planned) -> int:
        options = EstimateOptions(where=planned.options.where, omit_missing=True)
        everyone = Domains(np.zeros(len(self._values), np.int64), 1)
        inside = selected(replace(planned, options=options), self._sample, everyone, {}).inside
        return self._add(options.where, np.where(inside, 1.0, np.nan))

    def _add(self, label: str, column: Floats, levels: tuple[str, ...] = ()) -> int:
        self.labels.append(label)
        self.levels.append(levels)
        self.further.append(column)
        return len(self.labels) - 1
