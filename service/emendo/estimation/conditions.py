"""An estimate's `where`. No types are declared, so the use of a column tells its type."""

import numpy as np

from emendo.estimation.sample import Sample
from emendo.methods.arrays import Bools, Floats, Marks
from emendo.records.states import State
from emendo.records.variables import Kind, Variable
from emendo.rules.syntax import literal_codes, parse
from emendo.rules.tokens import Source
from emendo_client.errors import InvalidValue

_EITHER = ("==", "!=", "in", "present", "missing", "applicable")


def column_kinds(source: Source) -> dict[str, Kind | None]:
    """Return each named column's type, or None where numbers and codes would both do."""
    kinds: dict[str, Kind | None] = {}
    for node in parse(source).walk():
        kind = None if (node.text if node.op == "call" else node.op) in _EITHER else Kind.NUMBER
        if any(part.op == "code" for part in node.parts):
            kind = Kind.CATEGORY
        for name in (part.text.strip("`") for part in node.parts if part.op == "name"):
            kinds[name] = kinds.get(name) or kind
    if not kinds:
        raise source.error(0, "A condition compares a column with something, as in age >= 16.")
    return kinds


def meeting(source: Source, sample: Sample) -> tuple[Bools, dict[str, Bools]]:
    """Mark the records that may meet a condition and, by column, the gaps that leave it open."""
    from emendo.rules.rule_set import Condition, Outcome  # slow to import

    read = {name: _operand(sample, name, kind) for name, kind in column_kinds(source).items()}
    variables = {name: variable for name, (variable, _, _) in read.items()}
    for name, codes in literal_codes(source.text, variables, source.path).items():
        known = variables[name].type
        unseen = [code for code in codes if not known.accepts(known.read(code)[0])]
        sample.notices.update((f'No record has the code "{c}" in {name}.', None) for c in unseen)
        variables[name] = Variable(name, Kind.CATEGORY, (*variables[name].levels, *unseen))
    values = np.column_stack([column for _, column, _ in read.values()])
    states = np.column_stack([column for _, _, column in read.values()])
    condition = Condition.compile(source.text, list(variables.values()), source.path)
    outcomes = condition.evaluate(values, states)
    unknown = outcomes == Outcome.UNKNOWN
    gaps = {name: unknown & (states[:, j] == State.MISSING) for j, name in enumerate(read)}
    return (outcomes == Outcome.PASS) | np.any(list(gaps.values()), axis=0), gaps


def _operand(sample: Sample, name: str, kind: Kind | None) -> tuple[Variable, Floats, Marks]:
    if kind != Kind.CATEGORY:
        try:
            return Variable(name, Kind.NUMBER), *sample.numbers(name)
        except InvalidValue:
            if kind or not any(map(str.isalpha, "".join(sample.codes(name)[0].values))):
                raise
    texts, states = sample.codes(name)
    values = np.where(texts.indices < 0, np.nan, texts.indices)
    return Variable(name, Kind.CATEGORY, tuple(texts.values)), values, states
