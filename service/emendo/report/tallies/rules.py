"""How many records, or households, fail each edit rule."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from emendo.editing.spec.variables import learn_variables
from emendo.methods.arrays import Ints
from emendo.records.table import Table, as_texts
from emendo.rules.rule_set import RuleSet
from emendo_client.columns import FAILED_RULES
from emendo_client.errors import EmendoError
from emendo_client.v1.spec_pb2 import Spec

_JOINT = "; "


def kinds_of_rules(spec: Spec) -> tuple[list[bool], set[str]]:
    """Return whether each rule is on a household as a whole, and the variables that add up."""
    if not spec.rules:
        return [], set()
    bare = deepcopy(spec)
    for message in bare.variables.values():
        message.allow_empty = True
    variables = learn_variables(bare, Table({}), [])
    rules = RuleSet.compile(bare.rules, variables, bare.repair, bool(spec.group))
    shared = {name for name, message in spec.variables.items() if message.per == "group"}
    own = [variable.name not in shared for variable in variables]
    whole = rules.on_group | (~rules.involves[:, own].any(axis=1) & bool(shared))
    sums = rules.involves[rules.balances.rule]
    summed = np.flatnonzero(sums[sums.sum(axis=1) > 2].any(axis=0))
    return whole.tolist(), {variables[j].name for j in summed}


class Failures:
    """Counts a `failed_rules` column, by the position of each rule."""

    def __init__(self, names: Sequence[str], hard: Sequence[bool], whole: Sequence[bool]) -> None:
        """`whole` marks the rules on a household, whose failure is written on every member."""
        self.records = 0
        """Those that fail any hard rule."""
        self.households: set[int] = set()
        """Those in which a member does."""
        self._records: Counter[int] = Counter()
        self._households: defaultdict[int, set[int]] = defaultdict(set)
        self._positions = {name: position for position, name in enumerate(names)}
        self._hard, self._whole = hard, whole

    def of_rule(self, rule: int) -> int:
        return len(self._households[rule]) if self._whole[rule] else self._records[rule]

    def add(self, table: Table, households: Ints | None) -> None:
        if not self._positions:
            return
        texts = as_texts(table[FAILED_RULES]).distinct()
        ends = np.bincount(texts.indices).cumsum()
        by_text = np.split(np.argsort(texts.indices), ends[:-1])
        for text, rows in zip(texts.values, by_text, strict=True):
            rules = self._rules_in(text.split(_JOINT) if text else [])
            failing = households[rows].tolist() if rules and households is not None else []
            self._records.update(dict.fromkeys(rules, len(rows)))
            for rule in filter(self._whole.__getitem__, rules):
                self._households[rule].update(failing)
            if any(self._hard[rule] for rule in rules):
                self.records += len(rows)
                self.households.update(failing)

    def _rules_in(self, parts: list[str]) -> list[int]:
        """Read a list in the order of the spec. A rule's own name may hold the joint."""
        readings: dict[int, list[int]] = {0: []}  # by the number of parts that they take
        for start in range(len(parts)):
            for stop in range(start + 1, len(parts) + 1) if start in readings else ():
                rule = self._positions.get(_JOINT.join(parts[start:stop]), -1)
                if rule > max(readings[start], default=-1):
                    readings.setdefault(stop, [*readings[start], rule])
        if len(parts) not in readings:
            raise EmendoError(f'The model has no rule "{_JOINT.join(parts)}".')
        return readings[len(parts)]
