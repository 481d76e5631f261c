"""Check a spec's variables, and learn from the data what the spec leaves open."""

import math
from dataclasses import replace

from emendo.records import options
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
            if column in ("", name) or not _comparable(last, variable):
                problem = "It must name another column, of the same type."
                raise options.invalid(f"variables.{name}", "previous", problem)
    return variables


def _comparable(one: Variable, other: Variable) -> bool:
    """Whether one type is the other or a special case of it, as an integer is of a number."""
    return isinstance(one.type, type(other.type)) or isinstance(other.type, type(one.type))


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
    ignored = [o for kind in Kind for o in kind.load().options if o not in variable.type.options]
    options.refuse_ignored(message, path, ignored, f"on a variable of type {variable.kind}")
    if message.fixed:
        options.refuse_ignored(message, path, ["reliability"], "on a fixed variable")
    seen: set[str] = set()
    for code in (*variable.levels, *variable.missing_codes, *variable.not_applicable_codes):
        if code in seen:
            raise options.invalid(path, "", f'The code "{code}" is listed twice.')
        seen.add(code)
    return variable.type.checked(path)


def learn_variables(spec: Spec, table: Table, notices: list[str]) -> tuple[Variable, ...]:
    """Let each variable's type learn from the table what the spec leaves open."""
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
        codes: set[str] = set()
        if variable.type.has_levels and not variable.closed:
            codes = {code for each in columns[name] for code in _codes_in(table, each, variable)}
            for code in sorted(named[name] - codes) if codes else ():
                notices.append(
                    f'A rule or condition names the code "{code}", but no {name} has it.'
                )
            codes.update(*(named[column] for column in columns[name]))
        learnt.append(variable.type.learnt(table, codes))
    return tuple(learnt)


def _codes_in(table: Table, column: str, variable: Variable) -> set[str]:
    if column not in table:
        return set()
    return set(as_texts(table[column]).distinct().values) - variable.type.special_codes.keys()


def _named_codes(spec: Spec, variables: dict[str, Variable]) -> dict[str, set[str]]:
    texts = {f"rules[{i}].check": rule.check for i, rule in enumerate(spec.rules)}
    for name in sorted(spec.variables):
        texts[f"variables.{name}.applicable_if"] = spec.variables[name].applicable_if
    for i, step in enumerate(spec.steps):
        texts |= {f"steps[{i}].where": step.where, f"steps[{i}].fit_where": step.fit_where}
    named: dict[str, set[str]] = {name: set() for name in variables}
    for path, text in texts.items():
        for name, codes in (literal_codes(text, variables, path) if text else {}).items():
            named[name].update(codes)
    return named
