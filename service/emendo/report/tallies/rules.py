"""How many records fail each edit rule."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emendo.records.table import Table, as_texts
from emendo_client.columns import FAILED_RULES
from emendo_client.errors import EmendoError

_JOINT = "; "


class Failures:
    """Counts a `failed_rules` column, by the position of each rule."""

    def __init__(self, names: Sequence[str], hard: Sequence[bool]) -> None:
        self.by_rule: Counter[int] = Counter()
        self.records = 0
        """Those that fail any hard rule."""
        self._positions = {name: position for position, name in enumerate(names)}
        self._hard = hard

    def add(self, table: Table) -> None:
        if not self._positions:
            return
        texts = as_texts(table[FAILED_RULES]).distinct()
        for text, count in zip(texts.values, np.bincount(texts.indices).tolist(), strict=True):
            rules = self._rules_in(text.split(_JOINT) if text else [])
            self.by_rule.update(dict.fromkeys(rules, count))
            self.records += count * any(self._hard[rule] for rule in rules)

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
