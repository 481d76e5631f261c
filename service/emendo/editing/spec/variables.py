"""Check a spec's variables, and learn from the data what the spec leaves open."""

import math
from collections.abc import Iterator
from dataclasses import replace

from emendo.records import hierarchy, options
from emendo.records.table import Table, as_texts
from emendo.records.types.date import day_number
from emendo.records.variables import Kind, Variable
from emendo.rules.syntax import literal_codes, literal_prefixes
from emendo.rules.texts import uses_of_codes, with_patterns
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
    related = isinstance(one.type, type(other.type)) or isinstance(other.type, type(one.type))
    return related and one.choices == other.choices


def _declared(name: str, message: spec_pb2.Variable) -> Variable:
    path = f"variables.{name}"
    if not name or not message.type:
        raise options.invalid(
            path, "type", f"A variable needs a name and one of {', '.join(Kind)}."
        )
    blank = [""] if message.optional and "" not in message.not_applicable_codes else []
    variable = Variable(
        name,
        Kind(options.choice(message, path, "type", list(Kind))),
        levels=tuple(message.levels),
        closed=bool(message.levels),
        minimum=options.number(message, path, "minimum", -math.inf),
        maximum=options.number(message, path, "maximum", math.inf),
        reliability=options.number(message, path, "reliability", 1.0, least=1e-6, most=1e6),
        missing_codes=tuple(message.missing_codes),
        not_applicable_codes=(*message.not_applicable_codes, *blank),
        date_format=message.date_format,
    )
    if variable.type.is_date:
        why = "on a date, whose bounds are earliest and latest"
        options.refuse_ignored(message, path, ["minimum", "maximum"], why)
        first, last = _day(message, path, "earliest", -math.inf), _day(message, path, "latest")
        variable = replace(variable, minimum=first, maximum=last)
    ignored = [o for kind in Kind for o in kind.load().options if o not in variable.type.options]
    options.refuse_ignored(message, path, ignored, f"on a variable of type {variable.kind}")
    if message.fixed:
        options.refuse_ignored(message, path, ["reliability"], "on a fixed variable")
    for code in sorted(set(message.level_labels).difference(message.levels)):
        raise options.invalid(path, "level_labels", f'"{code}" is not one of the levels.')
    seen: set[str] = set()
    for code in (*variable.levels, *variable.missing_codes, *variable.not_applicable_codes):
        if code in seen:
            raise options.invalid(path, "", f'The code "{code}" is listed twice.')
        seen.add(code)
    return variable.type.checked(path)


def _day(message: spec_pb2.Variable, path: str, field: str, default: float = math.inf) -> float:
    if not options.is_set(message, field):
        return default
    if (day := day_number(text := getattr(message, field))) is None:
        raise options.invalid(path, field, f'"{text[:60]}" is not a date such as "2020-12-31".')
    return day


def learn_variables(spec: Spec, table: Table, notices: list[str]) -> tuple[Variable, ...]:
    """Let each variable's type learn from the table what the spec leaves open."""
    variables = declared_variables(spec)
    _refuse_ratios_of_dates(spec, variables)
    named = _named_codes(spec, variables)
    columns = {name: [name] for name in variables}
    for name in sorted(spec.variables):
        if last := spec.variables[name].previous:
            # Both periods share one list of levels, so that their codes can be compared.
            columns[name].append(last)
            columns[last] = columns[name]
    learnt, as_text = [], _kept_as_text(spec)
    for name, variable in variables.items():
        codes: set[str] = set()
        if variable.choices:
            codes = {code for each in columns[name] for code in _codes_in(table, each, variable)}
            codes.update(*(named[column] for column in columns[name]))
        elif variable.type.has_levels and not variable.closed and name not in as_text:
            codes = {code for each in columns[name] for code in _codes_in(table, each, variable)}
            for code in sorted(named[name] - codes) if codes else ():
                notices.append(
                    f'A rule or condition names the code "{code}", but no {name} has it.'
                )
            codes.update(*(named[column] for column in columns[name]))
        learnt.append(variable.type.learnt(table, codes))
    return _with_hierarchies(spec, with_patterns(learnt, _conditions(spec)), notices)


def _kept_as_text(spec: Spec) -> set[str]:
    """Return the fixed categories whose codes nothing needs, such as telephone numbers.

    A model then stores none of them.
    """
    needs = uses_of_codes(_conditions(spec), spec.variables)
    for step in spec.steps:
        by = [item.string_value for entry in step.by for item in entry.list_value.values or [entry]]
        needs |= dict.fromkeys([*step.covariates, *by], True)
    needs |= {message.previous: True for message in spec.variables.values()}
    return {
        name
        for name, v in spec.variables.items()
        if v.fixed and v.type == Kind.CATEGORY and not needs.get(name, not v.position)
        if not (v.hierarchy or v.previous or v.per == "group")
    }


def _refuse_ratios_of_dates(spec: Spec, variables: dict[str, Variable]) -> None:
    for i, step in enumerate(spec.steps):
        for name in step.targets if step.imputation in ("ratio", "historic") else ():
            if name in variables and variables[name].type.is_date:
                problem = f'"{step.imputation}" takes ratios, and "{name}" is a date.'
                raise options.invalid(f"steps[{i}]", "imputation", f"{problem} Use a donor.")


def _with_hierarchies(
    spec: Spec, learnt: list[Variable], notices: list[str]
) -> tuple[Variable, ...]:
    """Give codes their prefixes, and add the wider classes that steps name."""
    variables = {variable.name: variable for variable in learnt}
    named: dict[str, list[str]] = {}
    for path, text in _conditions(spec):
        for name, prefix in literal_prefixes(text, variables, path):
            named.setdefault(name, []).append(prefix)
    taken = set(variables)
    for code in learnt:
        classes = spec.variables[code.name].hierarchy if code.name in spec.variables else {}
        for name, length in sorted(classes.items()):
            if not name or name in taken or not length:
                problem = "A wider class needs a name of its own, and at least 1 character."
                raise options.invalid(f"variables.{code.name}.hierarchy", name, problem)
            taken.add(name)
            if _is_used(spec, name, code.name):
                variables[name] = hierarchy.wider_class(code, name, length)
        if classes or code.name in named:
            shared = code.name in spec.variables and spec.variables[code.name].per == "group"
            if shared and not code.closed:
                problem = "List them, since this household variable has a hierarchy or a prefix."
                raise options.invalid(f"variables.{code.name}", "levels", problem)
            prefixes = named.get(code.name, [])
            variables[code.name] = hierarchy.with_prefixes(code, prefixes, [*classes.values()])
            notices += _doubts_on_prefixes(code, prefixes)
    return tuple(variables.values())


def _is_used(spec: Spec, wider: str, code: str) -> bool:
    used = False
    for i, step in enumerate(spec.steps):
        by = [item.string_value for entry in step.by for item in entry.list_value.values or [entry]]
        for field, names in (("covariates", step.covariates), ("by", by)):
            if wider in names and code in step.targets:
                problem = f'"{wider}" is a part of "{code}", which is a target of this step.'
                raise options.invalid(f"steps[{i}]", field, problem)
            used |= wider in names
    return used


def _doubts_on_prefixes(code: Variable, prefixes: list[str]) -> Iterator[str]:
    for prefix in sorted(set(prefixes)) if code.levels else ():
        if not any(level.startswith(prefix) for level in code.levels):
            yield f'A rule or condition tests for "{prefix}", but no {code.name} starts with that.'
    digits = [level for level in code.levels if level.isdigit()]
    if len(set(map(len, digits))) > 1 and not any(level[0] == "0" for level in digits):
        yield (
            f"The codes of {code.name} differ in length, and none starts with 0. If leading zeros "
            f'were lost, "{min(digits, key=len)}" is in the wrong class. Listing the full codes '
            "as levels restores them."
        )


def _codes_in(table: Table, column: str, variable: Variable) -> set[str]:
    if column not in table:
        return set()
    return set(as_texts(table[column]).distinct().values) - variable.type.special_codes.keys()


def _conditions(spec: Spec) -> list[tuple[str, str]]:
    """Return every text in the rule language, after its path."""
    texts = {f"rules[{i}].check": rule.check for i, rule in enumerate(spec.rules)}
    for name in sorted(spec.variables):
        texts[f"variables.{name}.applicable_if"] = spec.variables[name].applicable_if
        texts[f"variables.{name}.formula"] = spec.variables[name].formula
    for i, step in enumerate(spec.steps):
        texts |= {f"steps[{i}].where": step.where, f"steps[{i}].fit_where": step.fit_where}
    return [(path, text) for path, text in texts.items() if text]


def _named_codes(spec: Spec, variables: dict[str, Variable]) -> dict[str, set[str]]:
    named: dict[str, set[str]] = {name: set() for name in variables}
    for path, text in _conditions(spec):
        for name, codes in literal_codes(text, variables, path).items():
            named[name].update(codes)
    return named
