"""Make a draft's text declare the variables that imported rules name, with the types they need."""

import re
from collections.abc import Iterator

import tomlkit

from emendo.authoring.drafting.writing import key, listed, quoted
from emendo.authoring.rule_files.variable_uses import CATEGORY, NUMBER, VariableUses
from emendo.rules.syntax import parse, split_name
from emendo.rules.tokens import Source

_MOST_CODES = 50  # A category with more, that the draft left out, is text.


def with_variables(text: str, uses: VariableUses, has_group: bool) -> str:
    text = _retyped(text, uses)
    lines = text.split("\n")
    if uses.group and not has_group:
        lines = [line for line in lines if not line.startswith("# group = ")]
        place = next(k for k, line in enumerate(lines) if line.startswith("name = ")) + 1
        lines.insert(place, f"group = {quoted(uses.group)}  # Imported rules run over its members.")
    new = {name: _options(name, uses) for name in uses.types if name not in uses.declared}
    if "[variables]" not in lines:
        tables = (f"\n[variables.{key(name)}]\n" + "\n".join(new[name]) + "\n" for name in new)
        return "\n".join(lines) + "".join(tables)
    left_out = tuple(f"# {key(name)} is left out: " for name in new)
    lines = [line for line in lines if not line.startswith(left_out)]
    end = lines.index("", lines.index("[variables]"))
    lines[end:end] = (f"{key(name)} = {{ {', '.join(new[name])} }}" for name in new)
    return "\n".join(lines)


def _options(name: str, uses: VariableUses) -> list[str]:
    column, kind = uses.columns.get(name), uses.types[name]
    if not kind:  # The rules only ask whether it is there.
        kind = uses.kind(name) or CATEGORY
    options = [f"type = {quoted(kind)}"]
    if column and column.gap_codes:
        options.append(f"missing_codes = {listed(column.gap_codes)}")
    if column and column.not_applicable_codes:
        options.append(f"not_applicable_codes = {listed(column.not_applicable_codes)}")
    if name in uses.ids or (column and kind == CATEGORY and len(column.counts) > _MOST_CODES):
        options.append("fixed = true")
    return options


def _retyped(text: str, uses: VariableUses) -> str:
    changed = {
        name: kind
        for name, kind in uses.types.items()
        if kind and name in uses.declared and kind != uses.declared[name]["type"]
    }
    if not changed:
        return text
    numbers = {name for name in changed if uses.declared[name]["type"] == CATEGORY}
    document = tomlkit.parse(text)
    for name, options in document["variables"].items():
        if name in changed:
            column = uses.columns.get(name)
            is_count = name in numbers and changed[name] == NUMBER and column and column.is_whole
            options["type"] = "integer" if is_count else changed[name]
        if numbers and "applicable_if" in options:
            options["applicable_if"] = _with_bare_numbers(options["applicable_if"], numbers)
    return tomlkit.dumps(document)


def _with_bare_numbers(condition: str, numbers: set[str]) -> str:
    """Take the quotes off the codes of categories that have become numbers."""

    def quoted_numbers() -> Iterator[tuple[int, str]]:
        for node in parse(Source(condition, "")).walk():
            names = {split_name(x.text, numbers)[1] for x in node.parts if x.op == "name"}
            if names & numbers:
                yield from ((x.at, x.text) for x in node.parts if x.op == "code")

    for at, code in sorted(quoted_numbers(), reverse=True):
        if re.fullmatch(r"[-+.\deE]+", code):
            condition = condition[:at] + code + condition[at + len(code) + 2 :]
    return condition
