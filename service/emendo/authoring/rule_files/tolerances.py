"""Carry a system's tolerances over, as a rule's option where that gives the same verdicts."""

from dataclasses import dataclass, field
from typing import NamedTuple

from emendo.authoring.rule_files import spelling as s
from emendo.authoring.rule_files.spelling import Phrase

NEGLIGIBLE = 1e-7
"""A tolerance up to this only allows for floating-point error, and is not spelt out in a check."""

_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


class _Comparison(NamedTuple):
    wanted: float
    takes_option: bool
    is_strict: bool

    def agrees_with(self, option: float) -> bool:
        if not self.takes_option:
            return self.wanted <= NEGLIGIBLE
        if self.is_strict:
            return not option and self.wanted <= NEGLIGIBLE
        return option == self.wanted or max(option, self.wanted) <= NEGLIGIBLE


@dataclass
class Tolerances:
    """The option `tolerance` eases a rule's limits, even strict ones, but none in an `if`."""

    spelt_out: bool = False
    _seen: list[_Comparison] = field(default_factory=list)

    def note(self, op: str, wanted: float, negated: bool, in_condition: bool) -> None:
        op = _OPPOSITE[op] if negated else op
        self._seen.append(_Comparison(wanted, not in_condition and op != "!=", op in ("<", ">")))

    def option(self) -> float | None:
        """Return the rule's `tolerance`, or None if its comparisons need different ones."""
        option = max((each.wanted for each in self._seen if each.takes_option), default=0.0)
        return option if all(each.agrees_with(option) for each in self._seen) else None

    def compared(self, left: Phrase, op: str, right: Phrase, within: float) -> Phrase:
        if not self.spelt_out or within <= NEGLIGIBLE:
            return s.compared(left, op, right)
        if op in ("==", "!="):
            distance = s.called("abs", s.arithmetic(left, "-", right))
            return s.compared(distance, "<=" if op == "==" else ">", s.figure(within))
        limit = s.arithmetic(right, "+" if op == "<=" else "-", s.figure(within))
        return s.compared(left, op, limit)
