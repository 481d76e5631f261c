"""Translate the numbers of an R expression."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Protocol

from emendo.authoring.rule_files import r_calls as r
from emendo.authoring.rule_files import spelling as s
from emendo.authoring.rule_files.sources import Tree, Untranslatable
from emendo.authoring.rule_files.spelling import Level, Phrase
from emendo.authoring.rule_files.variable_uses import CATEGORY, DATE, NUMBER, VariableUses
from emendo.records.types.date import day_number

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
AGGREGATES = ("sum", "mean", "median", "quantile", "min", "max", "nrow", "length")
GROUPED = ("sum_by", "mean_by", "min_by", "max_by", "do_by")
_CONDITIONS = (*COMPARISONS, "&", "|", "!", "%in%", "%vin%")
_TESTS = ("is.na", "grepl", "xor", "in_range", "is_complete", "startsWith", "endsWith")
_ALIKE = ("floor", "ceiling", "trunc", "exp")
_BASES = {"log10": "10", "log2": "2"}
_PARTIAL = ("/", "^", "%%", "%/%", "sqrt", "log", *_BASES)  # which have no value for some numbers
_AS_NUMBER = ("as.numeric", "as.double")
_TO_DATE = ("as.Date", "ymd", "as_date")
_ONE, _ZERO = Phrase("1"), Phrase("0")


class Translator(Protocol):
    """What numbers and tests on text need of the translation of their rule."""

    uses: VariableUses

    def name(self, tree: Tree) -> str: ...
    def selection(self, tree: Tree) -> Phrase: ...
    def is_missing(self, tree: Tree) -> Phrase: ...
    def aggregate(self, call: Tree, numbers: "Numbers") -> Phrase: ...


@dataclass
class Unknown:
    """Where a comparison is NA in R."""

    missing: list[str] = field(default_factory=list)  # the variables that it needs
    undefined: list[Phrase] = field(default_factory=list)  # as for 0 / 0
    skipped: list[Phrase] = field(default_factory=list)  # where a rule would still have a value
    is_intricate: bool = False  # `missing` and `undefined` do not tell all


def is_condition(tree: Tree) -> bool:
    tree = tree.bare
    if tree.op == "if":
        return is_condition(tree.parts[1])
    return tree.op in _CONDITIONS or tree.calls(*_TESTS)


def is_date(tree: Tree) -> bool:
    tree = tree.bare
    return tree.calls(*_TO_DATE) or (tree.op == "string" and day_number(tree.text) is not None)


def is_variable(tree: Tree) -> bool:
    """A name, or `.$name`, in which the dot is validate's word for the data."""
    if tree.op == "$":
        return tree.parts[0] == Tree("name", text=".")
    return tree.op == "name" and tree.text not in (".", "pi")


def unknown_alike(number: Phrase) -> Phrase:
    """R has NA for the maximum of 5 and NA, where a rule knows it to be at least 5.

    A product is unknown while a factor is, so multiplying by 1 gives R's verdict.
    """
    return s.arithmetic(_ONE, "*", number)


@dataclass
class Numbers:
    """Translates the numbers of one comparison, and notes where R would have NA."""

    rule: Translator
    unknown: Unknown = field(default_factory=Unknown)
    in_sum: bool = False

    def of(self, tree: Tree, kind: str = NUMBER) -> Phrase:
        """Translate a number. Its variables are of this `kind`, unless known not to be."""
        tree = tree.bare
        if (value := r.constant(tree)) is not None:
            if not math.isfinite(value):
                raise Untranslatable("The rule language has no infinity.")
            return s.figure(value)
        if tree.op in ("TRUE", "FALSE"):
            return _ONE if tree.op == "TRUE" else _ZERO
        if tree.op == "string" and is_date(tree):
            return s.code(tree.text)
        if tree == Tree("name", text="pi"):
            return s.figure(math.pi)
        if is_variable(tree):
            return self._variable(tree, kind)
        if is_condition(tree):
            return self._choice(tree, Tree("TRUE"), Tree("FALSE"), NUMBER)
        if tree.op in ("+", "-"):
            return self._sum(tree, kind)
        if tree.op in ("*", "/", "^", "%%"):
            return self._operation(tree)
        if tree.op == "%/%":
            return s.called("floor", self.of(Tree("/", tree.parts)))
        if tree.op == "call":
            return self._call(tree, kind)
        raise r.unsupported(tree)

    def _operation(self, tree: Tree) -> Phrase:
        (first, second), fixed = map(self.of, tree.parts), r.constant(tree.parts[1])
        if tree.op in ("/", "%%") and not fixed:
            zeros = [second, first] if tree.op == "/" else [second]
            self.unknown.undefined.append(s.both(*(s.compared(x, "==", _ZERO) for x in zeros)))
        elif tree.op == "^" and not fixed:
            self.unknown.is_intricate = True
        elif tree.op == "^" and fixed and not fixed.is_integer():
            self._not_negative(first)
        if tree.op == "%%":
            return s.called("mod", first, second)
        return s.arithmetic(first, tree.op, second)

    def _not_negative(self, number: Phrase) -> Phrase:
        self.unknown.undefined.append(s.compared(number, "<", _ZERO))
        return number

    def _variable(self, tree: Tree, kind: str) -> Phrase:
        uses, name = self.rule.uses, self.rule.name(tree)
        self.unknown.missing.append(name)
        if self.in_sum and uses.can_be_skipped(name):
            self.unknown.skipped.append(s.negated(s.called("applicable", s.variable(name))))
        if uses.kind(name) == CATEGORY and uses.has_listed_codes(name):
            return s.called("number", s.variable(name))
        uses.require(name, uses.kind(name) if uses.kind(name) in (NUMBER, DATE) else kind)
        return s.variable(name)

    def _sum(self, tree: Tree, kind: str) -> Phrase:
        """A term that does not apply counts as 0 in a rule's sum, and as NA in R's."""
        if len(tree.parts) == 1:
            inner = self.of(tree.parts[0], kind)
            return inner if tree.op == "+" else Phrase(f"-{inner.at(Level.POWER)}", Level.SIGNED)
        terms = Numbers(self.rule, self.unknown, in_sum=True)
        total = terms.of(tree.parts[0], kind)
        for part in tree.parts[1:]:
            op, term = ("-", part.parts[0]) if part.op == "-" else ("+", part)
            total = s.arithmetic(total, op, terms.of(term, kind))
        return total

    def _choice(self, condition: Tree, first: Tree, second: Tree, kind: str) -> Phrase:
        """Where a condition does not apply or is undefined, a rule takes the `else`. R has NA."""
        self.unknown.is_intricate = True
        whens = [self.rule.selection(x) for x in (condition, Tree("!", (condition,)))]
        values = []
        for when, tree in zip(whens, (first, second), strict=True):
            branch = Numbers(self.rule)
            values.append(branch.of(tree, kind))
            if guards := branch.unknown.skipped:
                self.unknown.skipped.append(_surely(s.both(when, s.either(*guards))))
        can_lack_a_value = any(x.op in _PARTIAL or x.calls(*_PARTIAL) for x in condition.walk())
        if can_lack_a_value or self.rule.uses.names_a_skipped_variable:
            self.unknown.skipped.append(s.negated(_surely(s.either(*whens))))
        return s.conditional(whens[0], *values)

    def _branch(self, tree: Tree, kind: str) -> Phrase:
        """Translate a value that R needs only sometimes, so that its gaps are not R's NA."""
        self.unknown.is_intricate = True
        return Numbers(self.rule, Unknown(skipped=self.unknown.skipped)).of(tree, kind)

    def _call(self, call: Tree, kind: str) -> Phrase:
        name = call.text
        if name in AGGREGATES or name in GROUPED:
            return self.rule.aggregate(call, self)
        if name in _ALIKE:
            return s.called(name, self.of(r.arguments(call, "x")[0]))
        if name in ("sqrt", "log", *_BASES):
            x, *base = r.arguments(call, "x", "base" if name == "log" else "")
            base = [Tree("number", text=_BASES[name])] if name in _BASES else base
            others = (self.of(part) for part in base if part.op != "NULL")
            return s.called(name.rstrip("102"), self._not_negative(self.of(x)), *others)
        if name == "round":
            given = r.arguments(call, "x", "digits")
            return s.called("round_even", *(self.of(x) for x in given if x.op != "NULL"))
        if name in (*_AS_NUMBER, "as.integer"):
            inner = self.of(_without_as_character(r.arguments(call, "x")[0]), kind)
            return s.called("trunc", inner) if name == "as.integer" else inner
        if name in _TO_DATE:
            return self._date(call)
        if name == "year":
            return s.called("year", self.of(r.arguments(call, "x")[0], DATE))
        if name == "abs":
            return unknown_alike(s.called("abs", self.of(r.arguments(call, "x")[0])))
        if name in ("ifelse", "if_else"):
            condition, first, second = r.arguments(call, "test yes no")
            return self._choice(condition, first, second, kind)
        several: dict[str, Callable[[Tree, str], Phrase]] = {
            **dict.fromkeys(("pmin", "pmax"), self._extreme),
            **dict.fromkeys(("rowSums", "rowMeans"), self._across),
            "coalesce": self._coalesce,
        }
        if name not in several:
            raise r.unsupported(call)
        return several[name](call, kind)

    def _date(self, call: Tree) -> Phrase:
        day, layout = r.arguments(call, "x", "format")
        if layout.op != "NULL" and layout.text != "%Y-%m-%d":
            raise Untranslatable("Declare the date with its date_format, and write the rule anew.")
        if is_variable(day):
            self.rule.uses.require(self.rule.name(day), DATE)
        return self.of(day, DATE)

    def _extreme(self, call: Tree, kind: str) -> Phrase:
        parts, drops = r.listed(call)
        if len(parts) == 1:
            return self.of(parts[0], kind)
        if not drops:
            return unknown_alike(s.called(call.text[1:], *(self.of(x, kind) for x in parts)))
        values = [self._branch(part, kind) for part in parts]
        turns = (s.called("coalesce", *values[k:], *values[:k]) for k in range(len(values)))
        return s.called(call.text[1:], *turns)

    def _across(self, call: Tree, kind: str) -> Phrase:
        table, dropping = r.arguments(call, "x", "na.rm")
        columns = r.columns_of(table)
        if not columns:
            raise r.unsupported(call)
        if r.flag(dropping):
            terms = [s.called("coalesce", self._branch(x, kind), _ZERO) for x in columns]
            total = _added(terms)
            count = _added([s.conditional(self.rule.is_missing(x), _ZERO, _ONE) for x in columns])
        else:
            total, count = self._sum(Tree("+", tuple(columns)), kind), s.figure(len(columns) + 0.0)
        return total if call.text == "rowSums" else s.arithmetic(total, "/", count)

    def _coalesce(self, call: Tree, kind: str) -> Phrase:
        return s.called("coalesce", *(self._branch(part, kind) for part in r.listed(call)[0]))


def _surely(condition: Phrase) -> Phrase:
    """Return a test that fails where the condition does not apply, wherever it stands in a rule."""
    return s.compared(s.conditional(condition, _ONE, _ZERO), "==", _ONE)


def _added(terms: list[Phrase]) -> Phrase:
    return reduce(lambda total, term: s.arithmetic(total, "+", term), terms)


def _without_as_character(tree: Tree) -> Tree:
    return r.arguments(tree, "x")[0] if tree.calls("as.character") else tree
