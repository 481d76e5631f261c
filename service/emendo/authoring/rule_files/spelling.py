"""Write expressions of the rule language, with no more parentheses than they need."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.rule_files.sources import TooLarge, Untranslatable
from emendo.rules.tokens import MAX_LENGTH

_OPPOSITE = {"==": "!=", "!=": "==", "in": "not in"}


class Level(IntEnum):
    """How tightly an expression holds together."""

    IF = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    SIGNED = 7
    POWER = 8
    ATOM = 9


class Phrase(NamedTuple):
    text: str
    level: Level = Level.ATOM
    opposite: tuple[str, Level] | None = None  # its negation, if that is plainer than with `not`

    def at(self, level: Level) -> str:
        """Return the text for a place that needs this level."""
        if len(self.text) > MAX_LENGTH:
            raise TooLarge
        return self.text if self.level >= level else f"({self.text})"


TRUE, FALSE = Phrase("true"), Phrase("false")
"""What is decided without a record. The language has no such words, so they are simplified away."""


def variable(name: str) -> Phrase:
    if "`" in name:
        raise Untranslatable("A rule cannot name a variable that has a backtick.")
    is_plain = all(in_rule(x) == x for x in name.split(".")) and Phrase(name) not in (TRUE, FALSE)
    return Phrase(name if is_plain else f"`{name}`")


def code(text: str) -> Phrase:
    if '"' in text and "'" in text:
        raise Untranslatable("A code in a rule cannot have both kinds of quotation mark.")
    return Phrase(f"'{text}'" if '"' in text else f'"{text}"')


def figure(value: float) -> Phrase:
    text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return Phrase(text, Level.SIGNED if value < 0 else Level.ATOM)


def called(function: str, *arguments: Phrase) -> Phrase:
    return Phrase(f"{function}({', '.join(each.at(Level.IF) for each in arguments)})")


def compared(left: Phrase, op: str, right: Phrase) -> Phrase:
    first, second = left.at(Level.SUM), right.at(Level.SUM)
    opposite = (f"{first} {_OPPOSITE[op]} {second}", Level.COMPARISON) if op in _OPPOSITE else None
    return Phrase(f"{first} {op} {second}", Level.COMPARISON, opposite)


def lacking(name: str, can_be_skipped: bool) -> Phrase:
    """Return the test that a variable is NA, as R has it also where it does not apply."""
    text = variable(name).text
    if not can_be_skipped:
        return Phrase(f"missing({text})", Level.ATOM, (f"present({text})", Level.ATOM))
    has = f"present({text}) and applicable({text})", Level.AND
    return Phrase(f"missing({text}) or not applicable({text})", Level.OR, has)


def among(subject: Phrase, members: Iterable[Phrase]) -> Phrase:
    first, *others = listed = list(dict.fromkeys(members))
    if not others:
        return compared(subject, "==", first)
    return compared(subject, "in", Phrase(f"[{', '.join(each.text for each in listed)}]"))


def either(*parts: Phrase) -> Phrase:
    return TRUE if TRUE in parts else _joined("or", Level.OR, parts, FALSE)


def both(*parts: Phrase) -> Phrase:
    return FALSE if FALSE in parts else _joined("and", Level.AND, parts, TRUE)


def _joined(word: str, level: Level, parts: Iterable[Phrase], neutral: Phrase) -> Phrase:
    first, *others = listed = [x for x in dict.fromkeys(parts) if x != neutral] or [neutral]
    # An `and` within an `or` gets parentheses too, for the reader's sake.
    texts = (x.text if x.level == level else x.at(Level.NOT) for x in listed)
    return Phrase(f" {word} ".join(texts), level) if others else first


def negated(part: Phrase) -> Phrase:
    if part in (TRUE, FALSE):
        return TRUE if part == FALSE else FALSE
    text, level = part.opposite or (f"not {part.at(Level.ATOM)}", Level.NOT)
    return Phrase(text, level, (part.text, part.level))


def conditional(condition: Phrase, *branches: Phrase) -> Phrase:
    if condition in (TRUE, FALSE):
        return (*branches, TRUE)[condition == FALSE]
    texts = " else ".join(branch.at(Level.OR) for branch in branches)
    return Phrase(f"if {condition.at(Level.OR)} then {texts}", Level.IF)


def arithmetic(left: Phrase, op: str, right: Phrase) -> Phrase:
    if op == "^":
        return Phrase(f"{left.at(Level.ATOM)} ^ {right.at(Level.SIGNED)}", Level.POWER)
    level = Level.SUM if op in "+-" else Level.PRODUCT
    return Phrase(f"{left.at(level)} {op} {right.at(Level(level + 1))}", level)
