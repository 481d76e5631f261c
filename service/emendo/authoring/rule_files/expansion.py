"""Join validate's files as their `include` says, and expand `:=` and `var_group`."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from emendo.authoring.rule_files.sources import (
    Dialect,
    RuleFile,
    SourceRule,
    TooLarge,
    Tree,
    refusal,
    too_large,
)
from emendo.authoring.rule_files.validate_files import ValidateFile
from emendo.rules.rule_set import MAX_RULES
from emendo_client.v1.drafting_pb2 import Untranslated

_MOST_PARTS = 1_000_000  # in all the rules, once they are expanded


def expanded(files: Sequence[ValidateFile]) -> list[RuleFile]:
    """A file has the options of the file that includes it, and lends that its definitions."""
    expansion = _Expansion({_base_name(file.name): file for file in files})
    included = {_base_name(path) for file in files for path in file.includes}
    for file in sorted(files, key=lambda file: _base_name(file.name) in included):
        expansion.add(file, file.dialect, {})
    return [expansion.done[id(file)] for file in files]


def _base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


class _Expansion:
    def __init__(self, files: Mapping[str, ValidateFile]) -> None:
        self.done: dict[int, RuleFile] = {}
        self._files, self._parts = files, 0
        self._defined: dict[int, dict[str, Tree]] = {}

    def add(self, file: ValidateFile, dialect: Dialect, definitions: dict[str, Tree]) -> None:
        if id(file) in self.done:
            definitions |= self._defined.get(id(file), {})
            return
        self.done[id(file)] = result = RuleFile(file.name, "validate", [])
        for path, place in file.includes.items():
            if other := self._files.get(_base_name(path)):
                self.add(other, dialect, definitions)
            else:
                reason = "The file that it includes was not given. Give that as a rule file too."
                result.entries.append(Untranslated(place=place, text=path, reason=reason))
        numbers = itertools.count(1)
        width = len(str(sum(isinstance(entry, SourceRule) for entry in file.entries)))
        for entry in file.entries:
            if isinstance(entry, Untranslated):
                result.entries.append(entry)
                continue
            default = f"V{next(numbers):0{width}}"
            rule = replace(entry, name=entry.name or default, dialect=dialect)
            try:
                result.entries += self._rules(rule, definitions)
            except TooLarge:
                raise too_large(rule.place) from None
        self._defined[id(file)] = dict(definitions)

    def _rules(self, rule: SourceRule, definitions: dict[str, Tree]) -> Iterator[SourceRule]:
        if rule.tree.op == ":=" and rule.tree.parts[0].op == "name":
            defined, value = rule.tree.parts
            definitions[defined.text] = _substituted(value, definitions)
            return
        tree = _substituted(rule.tree, definitions)
        sizes = [len(part.parts) for part in tree.walk() if part.calls("var_group")]
        self._parts += tree.size * math.prod(sizes)
        if math.prod(sizes) > MAX_RULES or self._parts > _MOST_PARTS:
            raise refusal(rule.place, "with this rule, the file expands to more than a spec holds.")
        if not sizes or not all(sizes):
            yield replace(rule, tree=tree)
            return
        for picks in itertools.product(*map(range, sizes)):
            name = ".".join([rule.name, *(str(pick + 1) for pick in picks)])
            yield replace(rule, name=name, tree=_picked(tree, iter(picks)))


def _substituted(tree: Tree, definitions: Mapping[str, Tree]) -> Tree:
    if tree.op == "name":
        return definitions.get(tree.text, tree)
    if not definitions or not tree.parts:
        return tree
    return replace(tree, parts=tuple(_substituted(part, definitions) for part in tree.parts))


def _picked(tree: Tree, picks: Iterator[int]) -> Tree:
    """As in validate, each mention of a group runs through its members on its own."""
    if tree.calls("var_group"):
        return tree.parts[next(picks)]
    return replace(tree, parts=tuple(_picked(part, picks) for part in tree.parts))
