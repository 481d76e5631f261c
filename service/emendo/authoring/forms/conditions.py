"""Conditions that are true or false for every record, blanks included, and their text as a rule.

The rule language has its own verdict on a comparison with a blank, which is not that of a form. So
a comparison here always stands beside a test of presence, and negations are pushed down to both.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.forms.form import Untranslatable

TOO_LONG = "As a rule it would be too long."
_MOST_TESTS = 2_000


@dataclass(frozen=True)
class Comparison:
    text: str
    opposite: str
    needs: frozenset[str] = frozenset()  # in a skip, it is false if one of these does not apply


@dataclass(frozen=True)
class Answered:
    """A question is blank if it is a gap, or does not apply. Only the kinds given are tested."""

    name: str
    tests_gap: bool
    tests_skip: bool
    holds: bool = True


@dataclass(frozen=True)
class Among:
    """A category is answered with one of these codes, or with `or_blank` is not answered."""

    name: str
    codes: frozenset[str]
    levels: tuple[str, ...] = field(compare=False)
    answered: Answered | None  # None if it cannot be blank
    or_blank: bool = False


@dataclass(frozen=True)
class Junction:
    is_and: bool
    parts: tuple["Condition", ...]
    size: int = field(default=0, compare=False)


Condition: TypeAlias = Comparison | Answered | Among | Junction
TRUE, FALSE = Junction(True, ()), Junction(False, ())


def quoted_code(code: str) -> str:
    if '"' in code and "'" in code:
        raise Untranslatable(f"A rule cannot quote {code[:40]}, which has both quotation marks.")
    return f"'{code}'" if '"' in code else f'"{code}"'


def negated(condition: Condition) -> Condition:
    match condition:
        case Comparison(text, opposite, needs):
            return Comparison(opposite, text, needs)
        case Answered():
            return replace(condition, holds=not condition.holds)
        case Among(_, codes, levels, answered, or_blank):
            blank = answered is not None and not or_blank
            return replace(condition, codes=frozenset(levels) - codes, or_blank=blank)
    return Junction(not condition.is_and, tuple(map(negated, condition.parts)), condition.size)


def all_of(*parts: Condition) -> Condition:
    return _joined(True, parts)


def any_of(*parts: Condition) -> Condition:
    return _joined(False, parts)


def _joined(is_and: bool, parts: Iterable[Condition]) -> Condition:
    deciding = Junction(not is_and, ())
    flat: dict[object, Condition] = {}
    for part in parts:
        for each in part.parts if isinstance(part, Junction) and part.is_and == is_and else [part]:
            key = (each.name, each.answered) if isinstance(each, Among) else each
            if isinstance(each, Among) and isinstance(other := flat.get(key), Among):
                codes = other.codes & each.codes if is_and else other.codes | each.codes
                blank = (all if is_and else any)((other.or_blank, each.or_blank))
                each = replace(each, codes=codes, or_blank=blank)
            flat[key] = each
    found = [_settled(each) if isinstance(each, Among) else each for each in flat.values()]
    # Within "a and b", b may take a for granted. Within "a or b", it may take "not a".
    facts: dict[Condition, bool] = {
        each: is_and for each in found if isinstance(each, Answered | Comparison)
    }
    opposites = {negated(each): not is_and for each in facts}
    if deciding in found or opposites.keys() & facts.keys():
        return deciding
    known = {**facts, **opposites}
    simpler = [each if each in facts else given(each, known) for each in found] if facts else found
    if simpler != list(flat.values()):
        return _joined(is_and, simpler)
    size = sum(each.size if isinstance(each, Junction) else 1 for each in found)
    if size > _MOST_TESTS:
        raise Untranslatable(TOO_LONG)
    return found[0] if len(found) == 1 else Junction(is_and, tuple(found), size)


def _settled(among: Among) -> Condition:
    if not among.codes:
        return negated(among.answered) if among.answered and among.or_blank else FALSE
    if len(among.codes) == len(among.levels):
        return among.answered if among.answered and not among.or_blank else TRUE
    return among


def given(condition: Condition, known: dict[Condition, bool]) -> Condition:
    """Simplify a condition by tests whose outcomes are known."""
    if isinstance(condition, Junction):
        parts = tuple(given(part, known) for part in condition.parts)
        return condition if parts == condition.parts else _joined(condition.is_and, parts)
    if isinstance(condition, Among) and condition.answered and condition.answered in known:
        if known[condition.answered]:
            return _settled(replace(condition, answered=None, or_blank=False))
        return TRUE if condition.or_blank else FALSE
    return (TRUE if known[condition] else FALSE) if condition in known else condition


def written(condition: Condition, is_skip: bool = False, within_and: bool = False) -> str:
    """A skip needs fewer tests, since there a comparison with what does not apply is false."""
    match condition:
        case Comparison(text):
            return text
        case Answered(name, True, True, holds):
            parts = (Answered(name, False, True, holds), Answered(name, True, False, holds))
            return written(Junction(holds, parts), is_skip, within_and)
        case Answered(name, True, _, holds):
            return f"{'present' if holds else 'missing'}({in_rule(name)})"
        case Answered(name, _, _, holds):
            return f"{'' if holds else 'not '}applicable({in_rule(name)})"
        case Among():
            return written(_spelt_out(condition), is_skip, within_and)
    assert isinstance(condition, Junction)
    if not condition.parts:
        return "1 == 1" if condition.is_and else "1 == 0"
    if not condition.is_and:
        text = " or ".join(written(part, is_skip) for part in condition.parts)
        return f"({text})" if within_and else text
    needed = {name for p in condition.parts if isinstance(p, Comparison) for name in p.needs}
    implied = {Answered(name, False, True) for name in needed if is_skip}
    return " and ".join(
        written(part, is_skip, True) for part in condition.parts if part not in implied
    )


def _spelt_out(among: Among) -> Condition:
    outside = len(among.codes) >= 2 * (len(among.levels) - len(among.codes))
    codes = [quoted_code(code) for code in among.levels if (code in among.codes) != outside]
    signs = ("in", "not in") if codes[1:] else ("==", "!=")
    listed = f"[{', '.join(codes)}]" if codes[1:] else codes[0]
    test = Comparison(
        f"{in_rule(among.name)} {signs[outside]} {listed}", "", frozenset([among.name])
    )
    if among.answered is None:
        return test
    answered = negated(among.answered) if among.or_blank else among.answered
    return Junction(not among.or_blank, (answered, test))
