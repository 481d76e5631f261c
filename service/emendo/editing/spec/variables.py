"""Check a spec's variables, and learn from the data what the spec leaves open."""

import math
from dataclasses import replace

import numpy as np

from emendo.records import options
from emendo.records.codes import all_numbers, in_natural_order
from emendo.records.numbers import read_numbers
from emendo.records.table import Table, as_texts
from emendo.records.variables import Kind, Variable
from emendo.rules.syntax import literal_codes
from emendo_client.v1 import spec_pb2
from emendo_client.v1.spec_pb2 import Spec


def declared_variables(spec: Spec) -> dict[str, Variable]:
    """Return the spec's variables in order of name, then the `previous` columns that they name."""
    if not spec.variables:
        raise options.invalid("", "variables", "The spec needs at least one variable.")
    variables = {name: _declared(name, spec.variables[name]) for name in sorted(spec.variables)}
    for name, variable in list(variables.items()):
        message = spec.variables[name]
        if message.HasField("previous"):
            column = message.previous
            last = variables.setdefault(column, replace(variable, name=column))
            if column in ("", name) or last.is_numeric != variable.is_numeric:
                problem = "It must name another column, of the same type."
                raise options.invalid(f"variables.{name}", "previous", problem)
    return variables


def _declared(name: str, message: spec_pb2.Variable) -> Variable:
    path = f"variables.{name}"
    if not name or not message.type:
        raise options.invalid(
            path, "type", f"A variable needs a name and one of {', '.join(Kind)}."
        )
    variable = Variable(
        name,
        Kind(options.choice(message, path, "type", list(Kind))),
        levels=tuple(message.levels),
        closed=bool(message.levels),
        minimum=options.number(message, path, "minimum", -math.inf),
        maximum=options.number(message, path, "maximum", math.inf),
        reliability=options.number(message, path, "reliability", 1.0, least=1e-6, most=1e6),
        missing_codes=tuple(message.missing_codes),
        not_applicable_codes=tuple(message.not_applicable_codes),
    )
    ignored = ["levels"] if variable.is_numeric else ["minimum", "maximum"]
    options.refuse_ignored(message, path, ignored, f"on a variable of type {variable.kind}")
    if message.fixed:
        options.refuse_ignored(message, path, ["reliability"], "on a fixed variable")
    if variable.kind is Kind.INTEGER:
        low, high = float(np.ceil(variable.minimum)), float(np.floor(variable.maximum))
        variable = replace(variable, minimum=low, maximum=high, whole=True)
    if variable.minimum > variable.maximum:
        raise options.invalid(path, "minimum", "No value lies between it and the maximum.")
    seen: set[str] = set()
    for code in (*variable.levels, *variable.missing_codes, *variable.not_applicable_codes):
        if code in seen:
            raise options.invalid(path, "", f'The code "{code}" is listed twice.')
        seen.add(code)
    if "" in variable.levels:
        raise options.invalid(path, "levels", "A level cannot be empty: that is a missing answer.")
    return variable


def learn_variables(spec: Spec, table: Table, notices: list[str]) -> tuple[Variable, ...]:
    """Complete the variables with the codes that occur, and with whether values are whole."""
    variables = declared_variables(spec)
    named = _named_codes(spec, variables)
    columns = {name: [name] for name in variables}
    for name in sorted(spec.variables):
        if last := spec.variables[name].previous:
            # Both periods share one list of levels, so that their codes can be compared.
            columns[name].append(last)
            columns[last] = columns[name]
    learnt = []
    for name, variable in variables.items():
        if variable.is_numeric:
            learnt.append(_with_wholeness(variable, table))
        elif variable.closed:
            learnt.append(variable)
        else:
            seen = {code for column in columns[name] for code in _codes_in(table, column, variable)}
            for code in sorted(named[name] - seen) if seen else ():
                notices.append(
                    f'A rule or condition names the code "{code}", but no {name} has it.'
                )
            wanted = seen.union(*(named[column] for column in columns[name]))
            learnt.append(_with_levels(variable, wanted))
    return tuple(learnt)


def _with_wholeness(variable: Variable, table: Table) -> Variable:
    if variable.whole or variable.name not in table:
        return variable
    values, _ = read_numbers(table, variable)
    return replace(variable, whole=not (np.isnan(values).all() or (values % 1 > 0).any()))


def _codes_in(table: Table, column: str, variable: Variable) -> set[str]:
    if column not in table:
        return set()
    special = {"", *variable.missing_codes, *variable.not_applicable_codes}
    return set(as_texts(table[column]).distinct().values) - special


def _with_levels(variable: Variable, codes: set[str]) -> Variable:
    if variable.kind is Kind.ORDINAL and not all_numbers(codes):
        problem = "An ordinal whose codes are words needs its levels, from lowest to highest."
        raise options.invalid(f"variables.{variable.name}", "levels", problem)
    return replace(variable, levels=in_natural_order(codes))


def _named_codes(spec: Spec, variables: dict[str, Variable]) -> dict[str, set[str]]:
    texts = {f"rules[{i}].check": rule.check for i, rule in enumerate(spec.rules)}
    for name in sorted(spec.variables):
        texts[f"variables.{name}.applicable_if"] = spec.variables[name].applicable_if
    for i, step in enumerate(spec.steps):
        texts |= {f"steps[{i}].where": step.where, f"steps[{i}].fit_where": step.fit_where}
    kinds = {name: variable.kind for name, variable in variables.items()}
    named: dict[str, set[str]] = {name: set() for name in variables}
    for path, text in texts.items():
        for name, codes in (literal_codes(text, kinds, path) if text else {}).items():
            named[name].update(codes)
    return named
