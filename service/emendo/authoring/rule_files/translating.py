"""Translate the rules of all the files, and settle the types of their variables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from emendo.authoring.rule_files import spelling as s
from emendo.authoring.rule_files.aggregates import Estimate, Estimates
from emendo.authoring.rule_files.r_conditions import Translation
from emendo.authoring.rule_files.r_rewriting import for_each_record
from emendo.authoring.rule_files.sources import (
    RuleFile,
    SourceRule,
    TooLarge,
    Untranslatable,
    refusal,
    too_large,
)
from emendo.authoring.rule_files.tolerances import Tolerances
from emendo.authoring.rule_files.variable_uses import VariableUses
from emendo_client.errors import did_you_mean
from emendo_client.v1.drafting_pb2 import Untranslated

_MOST_NAMED = 10
_MIXED = "It compares each record with a figure of all the records. A step finds such outliers."


@dataclass(frozen=True)
class Translated:
    source: SourceRule
    check: str  # empty if the spec's types or id already hold the rule
    tolerance: float
    estimates: dict[str, Estimate]  # by name, for a rule on aggregates

    def given_up(self, reason: str) -> Untranslated:
        return Untranslated(place=self.source.place, text=self.source.text, reason=reason)


def translated(
    files: Sequence[RuleFile], uses: VariableUses
) -> list[list[Translated | Untranslated]]:
    """Go through the rules twice, since a late one may tell the type of an early one's variable."""
    for uses.is_final in (False, True):
        estimates, unknown = Estimates(), Counter[tuple[str, str]]()
        found = [
            [_entry(entry, uses, estimates, unknown) for entry in file.entries] for file in files
        ]
    if unknown:
        (name, place), *_ = unknown
        others = list(dict.fromkeys(other for other, _ in unknown if other != name))
        more = f" Nor are {', '.join(others[:_MOST_NAMED])}" if others else ""
        more += "" if not others else " and more." if others[_MOST_NAMED:] else "."
        hint = did_you_mean(name, uses.known)
        raise refusal(place, f'"{name[:60]}" is not a column or a question.{hint}{more}')
    return found


def _entry(
    rule: SourceRule | Untranslated,
    uses: VariableUses,
    estimates: Estimates,
    unknown: Counter[tuple[str, str]],
) -> Translated | Untranslated:
    if isinstance(rule, Untranslated):
        return rule
    try:
        found = _translate(rule, uses, estimates, Tolerances())
    except Untranslatable as reason:
        return Untranslated(place=rule.place, text=rule.text, reason=str(reason))
    except (TooLarge, RecursionError):
        raise too_large(rule.place) from None
    unknown.update((name, rule.place) for name in uses.unknown)
    uses.commit()
    return found


def _translate(
    rule: SourceRule, uses: VariableUses, estimates: Estimates, tolerances: Tolerances
) -> Translated:
    uses.begin()
    if rule.tree.op in ("name", "string", "number"):
        raise Untranslatable("It is no check.")
    translation = Translation(uses, rule.dialect, estimates, tolerances)
    check = translation.test(for_each_record(rule.tree))
    option = 0.0 if tolerances.spelt_out else tolerances.option()
    if option is None:
        return _translate(rule, uses, estimates, Tolerances(spelt_out=True))
    if translation.estimates and translation.reads_record:
        raise Untranslatable(_MIXED)
    if not translation.estimates and not translation.reads_record:
        raise Untranslatable("It names no variable.")
    if check == s.FALSE:
        raise Untranslatable("With the types of its variables, no record can pass it.")
    used = {estimates.names[each]: each for each in translation.estimates}
    return Translated(rule, "" if check == s.TRUE else check.at(s.Level.IF), option, used)
