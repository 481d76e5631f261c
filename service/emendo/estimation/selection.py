"""Which records an estimate counts, and in which domain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.estimation.plan import Planned
from emendo.estimation.sample import Sample, errors_of, recoded
from emendo.estimation.statistics import Domains
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records.codes import in_natural_order
from emendo.records.states import State
from emendo.records.table import Texts
from emendo.records.variables import Kind, Variable
from emendo.rules.syntax import COMPARISONS, Node, literal_codes, parse, split_name
from emendo.rules.tokens import Source
from emendo.weighting.columns import cell_text
from emendo_client.errors import InvalidValue

_CODE_CALLS = ("starts_with", "selected", "count_selected")


@dataclass(frozen=True)
class Classification:
    """The domains that some columns form, numbered alike in all the files of a call."""

    labels: dict[str, Texts]  # for each column, the code of each domain
    count: int
    indices: list[Ints]  # for each file, each record's domain, or `count` if it lacks a code

    @classmethod
    def of(cls, names: Sequence[str], samples: Sequence[Sample]) -> "Classification":
        """Cross the columns in full, unless half the combinations or more never occur.

        So a table keeps its empty cells, and nested columns give only the pairs that exist.
        """
        sizes = [len(sample.table) for sample in samples]
        columns = [_in_all_files(name, samples) for name in names]
        coded, index = np.ones(sum(sizes), bool), np.zeros(sum(sizes), np.int64)
        for column in columns:
            coded &= column.indices >= 0
        places = [column.indices[coded] for column in columns]
        found, shape = index[coded], [len(column.values) for column in columns]
        for position, (place, size) in enumerate(zip(places, shape, strict=True)):
            found = found * size + place
            if position or len(columns) > 1:
                found = np.unique(found, return_inverse=True)[1]
        count = int(found.max(initial=-1)) + 1
        if len(columns) > 1 and 2 * count > math.prod(shape):
            found, count = np.ravel_multi_index(places, shape), math.prod(shape)
            codes = list(np.unravel_index(np.arange(count), shape))
        else:
            rows = np.zeros(count, np.int64)
            rows[found] = np.arange(len(found))
            codes = [place[rows] for place in places]
        index[~coded], index[coded] = count, found
        labels = {n: Texts(c.values, k) for n, c, k in zip(names, columns, codes, strict=True)}
        return cls(labels, count, np.split(index, np.cumsum(sizes)[:-1]))


def _in_all_files(name: str, samples: Sequence[Sample]) -> Texts:
    own = []
    for sample in samples:
        with errors_of(sample.role):
            own.append(sample.codes(name)[0])
    levels = in_natural_order(code for texts in own for code in texts.values)
    return Texts(levels, np.concatenate([recoded(t, levels, t.indices >= 0).indices for t in own]))


def selected(
    planned: Planned, sample: Sample, domains: Domains, states: dict[str, Marks]
) -> Domains:
    """Keep the records that meet `where`, and to which every column applies. Refuse a gap.

    `states` are those of the estimate's variables.
    """
    states = {**states, **{name: sample.codes(name)[1] for name in planned.by}}
    inside, gaps = sample.counted.copy(), {}
    if planned.options.where:
        passed, gaps = _condition(planned, sample)
        inside &= passed
    for state in states.values():
        inside &= state != State.NOT_APPLICABLE
    for name, state in states.items():
        gaps[name] = gaps.get(name, np.zeros(len(inside), bool)) | (state == State.MISSING)
    lacking = inside & np.any([*gaps.values(), np.zeros(len(inside), bool)], axis=0)
    if count := np.count_nonzero(lacking):
        if not planned.options.omit_missing:
            row = int(lacking.argmax())
            raise _gap(planned, sample, row, next(n for n, gap in gaps.items() if gap[row]), count)
        notice = f'"{planned.name}" leaves out records that lack a value: {count:,}.'
        sample.notices[notice] = None
    return domains.only(inside & ~lacking)


def _gap(planned: Planned, sample: Sample, row: int, name: str, count: int) -> InvalidValue:
    cell = cell_text(sample.table, name, row).strip()
    problem = f'"{cell}" means missing' if cell else "the cell is empty"
    others = f" Records with a gap: {count:,}." if count > 1 else ""
    advice = "Impute first, or set omit_missing = true to leave such records out."
    return sample.table.invalid(
        row, name, f"{problem}, and {planned.path} needs it.{others} {advice}"
    )


def _condition(planned: Planned, sample: Sample) -> tuple[Bools, dict[str, Bools]]:
    """Mark the records that may meet `where` and, by column, the gaps that leave it open."""
    from emendo.rules.rule_set import Condition, Outcome  # slow to import

    text, path = planned.options.where, f"{planned.path}.where"
    nodes = list(parse(Source(text, path)).walk())

    def names_in(parts: Sequence[Node]) -> list[str]:
        return [split_name(p.text, sample.table.columns)[1] or "" for p in parts if p.op == "name"]

    for node in nodes:
        if node.op == "name" and not node.text.endswith("`"):
            sample.table.require(node.text)
    coded = {name for node in nodes if _takes_codes(node) for name in names_in(node.parts)}
    read = {name: _operand(sample, name, name in coded) for name in names_in(nodes)}
    if not read:
        raise Source(text, path).error(0, "This condition names no column.")
    variables = {name: variable for name, (variable, _, _) in read.items()}
    for name, codes in literal_codes(text, variables, path).items():
        known = variables[name].type
        unseen = [code for code in codes if not known.accepts(known.read(code)[0])]
        sample.notices.update((f'No record has the code "{c}" in {name}.', None) for c in unseen)
        variables[name] = Variable(name, Kind.CATEGORY, (*variables[name].levels, *unseen))
    values = np.column_stack([column for _, column, _ in read.values()])
    states = np.column_stack([column for _, _, column in read.values()])
    outcomes = Condition.compile(text, list(variables.values()), path).evaluate(values, states)
    unknown = outcomes == Outcome.UNKNOWN
    gaps = {name: unknown & (states[:, j] == State.MISSING) for j, name in enumerate(read)}
    return (outcomes == Outcome.PASS) | np.any(list(gaps.values()), axis=0), gaps


def _takes_codes(node: Node) -> bool:
    compares = node.op in (*COMPARISONS, "in") or (node.op == "call" and node.text in _CODE_CALLS)
    return compares and any(part.op == "code" for part in node.parts)


def _operand(sample: Sample, name: str, has_codes: bool) -> tuple[Variable, Floats, Marks]:
    """Read a column as numbers, unless it is compared with a quoted code or holds words."""
    if not has_codes:
        try:
            return Variable(name, Kind.NUMBER), *sample.numbers(name)
        except InvalidValue:
            if any(code[:1].isdigit() for code in sample.codes(name)[0].values):
                raise
    texts, states = sample.codes(name)
    values = np.where(texts.indices < 0, np.nan, texts.indices)
    return Variable(name, Kind.CATEGORY, tuple(texts.values)), values, states
