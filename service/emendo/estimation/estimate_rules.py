"""Rules on named estimates, in the language of edit rules.

A rule is checked once for each cell of the most detailed estimate that it names. Any other estimate
gives the cell of the wider domain that holds it, so a part can be compared with its whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.estimation.cells import CellBlock
from emendo.estimation.plan import Plan, Planned, Statistic
from emendo.methods.arrays import Bools, Floats
from emendo.records.options import invalid, number
from emendo.records.states import State
from emendo.records.table import Texts, as_texts
from emendo.records.variables import Kind, Variable
from emendo.rules.syntax import parse
from emendo.rules.tokens import Source
from emendo.weighting.columns import listed
from emendo_client.errors import did_you_mean
from emendo_client.estimate_columns import EstimateColumn as C
from emendo_client.v1.estimates_pb2 import EstimateRule

_FIGURES = (
    *(C.STANDARD_ERROR, C.CV, C.LOW, C.HIGH, C.DESIGN_EFFECT, C.RECORDS, C.LARGEST_SHARE),
    *(C.IMPUTED_SHARE, C.PREVIOUS_ESTIMATE, C.PREVIOUS_STANDARD_ERROR, C.CHANGE, C.RELATIVE_CHANGE),
)


@dataclass(frozen=True)
class _Rule:
    name: str
    source: Source
    tolerance: float
    message: str
    operands: dict[str, tuple[int, str]]  # by name, the estimate's position and its figure
    detailed: list[int]  # the estimates in whose cells it is checked


@dataclass(frozen=True)
class EstimateRules:
    rules: tuple[_Rule, ...]

    @classmethod
    def read(cls, rules: Sequence[EstimateRule], plan: Plan) -> "EstimateRules":
        return cls(tuple(_read(rule, f"rules[{k}]", plan) for k, rule in enumerate(rules)))

    def check(self, blocks: Sequence[CellBlock]) -> tuple[list[Texts | None], list[str]]:
        """Return the failed rules of each estimate's cells, and notices."""
        if not self.rules:
            return [None] * len(blocks), []
        failed: list[list[list[str]]] = [[[] for _ in range(len(block))] for block in blocks]
        notices = []
        for rule in self.rules:
            block = blocks[rule.detailed[0]]
            fails, unknown = _outcomes(rule, blocks)
            names = sorted(_dimensions(block.planned))
            keys = _keys(block, names)
            failing = [keys[row] for row in np.flatnonzero(fails)]
            for position in rule.detailed:
                rows = {key: row for row, key in enumerate(_keys(blocks[position], names))}
                for key in filter(rows.__contains__, failing):
                    failed[position][rows[key]].append(rule.name)
            if failing:
                places = (", ".join(map("=".join, zip(names, k, strict=True))) for k in failing)
                where = f" for {listed(places, len(failing))}" if names else ""
                notices.append(f'The rule "{rule.name}" fails{where}. {rule.message}'.strip())
            if unknown.any():
                count = f"{np.count_nonzero(unknown):,} of {len(unknown):,} cells"
                notices.append(f'The rule "{rule.name}" lacks a figure in {count}.')
        return [Texts.of(["; ".join(names) for names in each]) for each in failed], notices


def _read(rule: EstimateRule, path: str, plan: Plan) -> _Rule:
    source = Source(rule.check, f"{path}.check")
    named = {each.name: k for k, each in enumerate(plan.estimates)}
    operands, others = {}, []
    for node in parse(source).walk():
        if node.op == "name":
            text = node.text.strip("`")
            name, _, figure = text.rpartition(".")
            if text in named:
                operands[text] = named[text], C.ESTIMATE.value
            elif name in named and figure in _FIGURES:
                operands[text] = named[name], figure
            elif name in named:
                raise source.error(node.at, f"An estimate has these: {', '.join(_FIGURES)}.")
            else:
                others.append((text, node.at))
    dimensions = {k: _dimensions(plan.estimates[k]) for k, _ in operands.values()}
    every = set[str]().union(*dimensions.values())
    for text, at in others:
        if text not in every:
            problem = f'"{text}" is neither an estimate\'s name, nor a column of its domains.'
            raise source.error(at, problem + did_you_mean(text, [*named, *every]))
    if not operands:
        raise source.error(0, "This rule names no estimate.")
    for name in every & operands.keys():
        raise invalid(path, "check", f'"{name}" is both an estimate and a column of its domains.')
    if not (detailed := [k for k, own in dimensions.items() if own == every]):
        problem = "Its estimates have different domains. One must have all the `by` columns of"
        raise invalid(path, "check", f"{problem} the others.")
    tolerance = number(rule, path, "tolerance", 0.0, least=0)
    return _Rule(rule.name or rule.check, source, tolerance, rule.message, operands, detailed)


def _dimensions(planned: Planned) -> set[str]:
    own = {
        C.CATEGORY_CODE.value: planned.statistic == Statistic.SHARE,
        C.QUANTILE.value: len(planned.quantiles) > 1,
    }
    return {*planned.by, *(name for name, has in own.items() if has)}


def _keys(block: CellBlock, names: Sequence[str]) -> list[tuple[str, ...]]:
    keys = block.keys()
    columns = [as_texts(keys[name]).cells() for name in names]
    return list(zip(*columns, strict=True)) if names else [()] * len(block)


def _outcomes(rule: _Rule, blocks: Sequence[CellBlock]) -> tuple[Bools, Bools]:
    """Mark the cells in which a rule fails, and those in which it cannot be decided."""
    from emendo.rules.binding import Reading, bind  # slow to import
    from emendo.rules.evaluation import Outcome
    from emendo.rules.program import Program

    block = blocks[rule.detailed[0]]
    variables, columns = {}, list[Floats]()
    for name, (position, figure) in rule.operands.items():
        other = blocks[position]
        shared = sorted(_dimensions(other.planned))
        rows = {key: row for row, key in enumerate(_keys(other, shared))}
        values = np.append(other.figures.get(figure, np.full(len(other), np.nan)), np.nan)
        if figure == C.ESTIMATE and other.planned.statistic == Statistic.TOTAL:
            values = np.nan_to_num(values)  # the total of no records
        variables[name] = Variable(name, Kind.NUMBER)
        columns.append(values[[rows.get(key, -1) for key in _keys(block, shared)]])
    for name, codes in block.keys().items():
        if isinstance(codes, Texts):
            variables[name] = Variable(name, Kind.CATEGORY, tuple(codes.values), closed=True)
            columns.append(codes.indices.astype(np.float64))
        elif name not in variables:
            variables[name] = Variable(name, Kind.NUMBER)
            columns.append(codes)
    reading = Reading(tolerance=rule.tolerance)
    test = bind(rule.source, list(variables.values()), reading, grouped=False)
    values = np.column_stack(columns)
    states = np.where(np.isnan(values), State.MISSING, State.REPORTED).astype(np.uint8)
    outcomes = Program.of([test]).run(values, states, None)[:, 0]
    return outcomes == Outcome.FAIL, outcomes == Outcome.UNKNOWN
