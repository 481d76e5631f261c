"""Translate R's tests on codes and on their text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from emendo.authoring.rule_files import r_calls as r
from emendo.authoring.rule_files import r_patterns as patterns
from emendo.authoring.rule_files import spelling as s
from emendo.authoring.rule_files.r_numbers import Translator, is_date, is_variable
from emendo.authoring.rule_files.sources import Tree, Untranslatable
from emendo.authoring.rule_files.spelling import Phrase
from emendo.authoring.rule_files.variable_uses import CATEGORY, DATE, INTEGER, NUMBER
from emendo.records.numbers import parse_number

_UNCHANGED = ("as.character", "as.factor", "factor", "trimws", "str_trim")
_CASES = {"tolower": str.lower, "toupper": str.upper}
_TRUTHS = {"TRUE": ("t", "true", "1"), "FALSE": ("f", "false", "0")}


class Text(NamedTuple):
    """A variable's text, perhaps in one case, and perhaps only some of its characters."""

    name: str
    case: str = ""
    span: tuple[int, int] | None = None


def is_text(tree: Tree) -> bool:
    return tree.bare.calls(*_UNCHANGED, *_CASES, "substr", "substring")


def text_of(tree: Tree, rule: Translator) -> Text:
    tree = tree.bare
    if is_variable(tree):
        return Text(rule.name(tree))
    if tree.calls(*_UNCHANGED, *_CASES):
        inner = text_of(r.arguments(tree, "x")[0], rule)
        return inner._replace(case=tree.text) if tree.text in _CASES else inner
    if tree.calls("substr", "substring"):
        whole, start, stop = r.arguments(tree, "x start stop")
        inner = text_of(whole, rule)
        if not inner.span and 0 < r.whole(start) <= r.whole(stop):
            return inner._replace(span=(r.whole(start), r.whole(stop)))
    raise r.unsupported(tree)


def one_of(text: Text, listed: Sequence[Tree], rule: Translator) -> Phrase:
    """Test for some literals. R compares a number with a text by writing the number."""
    uses, name = rule.uses, text.name
    if any(member.bare.op == "NA" for member in listed):
        advice = "To allow a gap, leave NA out: a rule is unknown for a missing value."
        raise Untranslatable(f"It compares with NA, so it can never fail in validate. {advice}")
    if not listed:
        raise Untranslatable("Its list is empty.")
    listed = [member.bare for member in listed]
    if text.case or text.span:
        return _spelt_as(
            text, [x.text if x.op == "string" else _figure(x).text for x in listed], rule
        )
    if uses.kind(name) == DATE and all(map(is_date, listed)):
        uses.require(name, DATE)
        return s.among(s.variable(name), (s.code(member.text) for member in listed))
    if any(x.op == "string" and parse_number(x.text) is None for x in listed):
        uses.require(name, CATEGORY)
    kind = uses.prefer(name, NUMBER if r.constant(listed[0]) is not None else CATEGORY)
    if kind != CATEGORY:
        return s.among(s.variable(name), map(_figure, listed))
    truths = [word for member in listed for word in _TRUTHS.get(member.op, ())]
    if truths and not uses.codes(name):
        return _matches(name, f"(?i)^({'|'.join(truths)})$")
    codes = [code for member in listed for code in _spellings(member, uses.codes(name))]
    return s.among(s.variable(name), map(s.code, codes))


def _figure(literal: Tree) -> Phrase:
    value = float(literal.op == "TRUE") if literal.op in _TRUTHS else r.constant(literal)
    return s.figure(float(literal.text) if value is None else value)


def _spellings(literal: Tree, codes: Sequence[str]) -> list[str]:
    """Return the codes that R reads as a literal: 01 is the number 1, and true is TRUE."""
    if literal.op == "string":
        return [literal.text]
    if literal.op in _TRUTHS:
        return [code for code in codes if code.lower() in _TRUTHS[literal.op]] or [literal.op]
    value = r.constant(literal)
    return [code for code in codes if parse_number(code) == value] or [_figure(literal).text]


def _spelt_as(text: Text, words: list[str], rule: Translator) -> Phrase:
    rule.uses.require(text.name, CATEGORY)
    start, stop = text.span or (1, 0)
    width = stop - start + 1 if text.span else None
    possible = [
        patterns.of_text(word) + ("" if len(word) == width else "$")
        for word in words
        if (not text.case or _CASES[text.case](word) == word) and len(word) <= (width or len(word))
    ]
    if not possible:
        raise Untranslatable("No text can equal what it is compared with.")
    before = f".{{{start - 1}}}" if start > 1 else ""
    return _matches(text.name, f"{'(?i)' if text.case else ''}^{before}({'|'.join(possible)})")


def _matches(name: str, pattern: str) -> Phrase:
    return s.called("matches", s.variable(name), s.code(pattern))


def fitting(text: Text, pattern: str, rule: Translator) -> Phrase:
    """Test for a pattern of RE2. On a number, a pattern of digits alone becomes a range."""
    digits = patterns.digits_of(pattern)
    if text.span or (text.case and _has_other_case(pattern, text.case)):
        raise Untranslatable("Write its pattern for the whole text, as that is spelt.")
    if not digits:
        rule.uses.require(text.name, CATEGORY)
    elif rule.uses.prefer(text.name, CATEGORY) == NUMBER:
        number, (least, most) = s.variable(text.name), digits
        tests = [s.compared(number, ">=", s.figure(10.0 ** (least - 1) if least > 1 else 0.0))]
        tests += [s.compared(number, "<", s.figure(10.0**most))] if most else []
        return s.both(*tests, is_whole(text.name, rule))
    return _matches(text.name, f"(?i){pattern}" if text.case else pattern)


def is_whole(name: str, rule: Translator) -> Phrase:
    if rule.uses.is_integer(name):
        return s.TRUE
    return s.compared(s.variable(name), "==", s.called("floor", s.variable(name)))


def _has_other_case(pattern: str, case: str) -> bool:
    letters = re.sub(r"\\p\{?\w|\\.", "", pattern)
    return _CASES[case](letters) != letters or r"\p{L" in pattern


def pattern_of(call: Tree) -> tuple[Tree, str]:
    """Return the subject and the pattern of a call that tests a text."""
    if call.calls("startsWith", "endsWith"):
        subject, end = r.arguments(call, "x prefix" if call.text == "startsWith" else "x suffix")
        words = patterns.of_text(r.string(end))
        return subject, f"^{words}" if call.text == "startsWith" else f"{words}$"
    if call.calls("field_format"):
        subject, given, kind, *options = r.arguments(call, "x pattern", "type ignore.case perl")
        is_wildcard, is_fixed = kind.text != "regex", False
    else:
        given, subject, *options = r.arguments(call, "pattern x", "ignore.case perl fixed")
        is_wildcard, is_fixed = False, r.flag(options[2])
    if is_fixed:
        return subject, patterns.of_text(r.string(given))
    if is_wildcard:
        pattern = patterns.of_wildcards(r.string(given))
    else:
        pattern = patterns.of_regex(r.string(given), is_perl=r.flag(options[1]))
    return subject, f"(?i){pattern}" if r.flag(options[0]) else pattern


def length_of(tree: Tree, rule: Translator) -> tuple[str, Phrase]:
    text = text_of(tree, rule)
    if text.span:
        raise r.unsupported(tree)
    if rule.uses.prefer(text.name, CATEGORY) != CATEGORY:
        rule.uses.require(text.name, INTEGER)
    return text.name, s.called("length", s.variable(text.name))


def is_no_number(tree: Tree, rule: Translator) -> Phrase:
    """Translate is.na(as.numeric(x)), where x may have had some characters taken out."""
    removed = ""
    if tree.calls("gsub"):
        taken, put, subject = r.arguments(tree, "pattern replacement x")
        if r.string(put) or not patterns.of_number(r.string(taken)):
            raise r.unsupported(tree)
        tree, removed = subject, taken.text
    text = text_of(tree, rule)
    if text.span or (removed and text.case):
        raise r.unsupported(tree)
    lacking = rule.is_missing(tree)
    if rule.uses.prefer(text.name, CATEGORY) != CATEGORY:
        return lacking
    return s.either(lacking, s.negated(_matches(text.name, patterns.of_number(removed) or "")))
