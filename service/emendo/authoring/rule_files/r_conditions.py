"""Translate a rule's conditions, so that it fails exactly where its own system says FALSE.

R's NA fails nothing. Where a spec could decide what R leaves NA, the comparison gets a guard, which
depends on whether an odd number of negations stands above it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from emendo.authoring.rule_files import aggregates, r_codes
from emendo.authoring.rule_files import r_calls as r
from emendo.authoring.rule_files import spelling as s
from emendo.authoring.rule_files.aggregates import Estimate, Estimates
from emendo.authoring.rule_files.r_numbers import (
    COMPARISONS,
    GROUPED,
    Numbers,
    Unknown,
    is_date,
    is_variable,
    unknown_alike,
)
from emendo.authoring.rule_files.r_rewriting import in_basic_terms
from emendo.authoring.rule_files.sources import MAX_PARTS, Dialect, TooLarge, Tree, Untranslatable
from emendo.authoring.rule_files.spelling import Phrase
from emendo.authoring.rule_files.tolerances import Tolerances
from emendo.authoring.rule_files.variable_uses import CATEGORY, DATE, NUMBER, VariableUses
from emendo.rules.syntax import MIRRORED

_TYPES = {
    **dict.fromkeys(("is.numeric", "is.double", "is.integer"), NUMBER),
    **dict.fromkeys(("is.character", "is.factor", "is.logical"), CATEGORY),
    "is.Date": DATE,
}
_UNKNOWN_FAILS = "Its NA must count as FALSE, but a rule cannot tell when such a value is NA."
_LONGEST_LIST = 30  # A longer range of whole numbers is written by its ends.


class Translation:
    """The translation of one rule."""

    def __init__(
        self, uses: VariableUses, dialect: Dialect, estimates: Estimates, tolerances: Tolerances
    ) -> None:
        self.uses, self._dialect, self._tolerances = uses, dialect, tolerances
        self._all_estimates = estimates
        self.estimates: list[Estimate] = []
        self.reads_record = False
        self._unknown_fails, self._in_condition, self._steps = dialect.unknown_fails, False, 0

    def name(self, tree: Tree) -> str:
        self.reads_record = True
        written = tree.parts[1].text if tree.op == "$" else tree.text
        return self.uses.resolve(written, ignore_case=self._dialect.is_banff)

    def test(self, tree: Tree, negated: bool = False) -> Phrase:
        """Translate a condition. `negated` says that the rule needs it to be false."""
        self._steps += 1
        if self._steps > MAX_PARTS:
            raise TooLarge
        tree = in_basic_terms(tree)
        if tree.op in ("&", "|"):
            parts = [self.test(part, negated) for part in tree.parts]
            return s.both(*parts) if tree.op == "&" else s.either(*parts)
        if tree.op == "!":
            return s.negated(self.test(tree.parts[0], not negated))
        if tree.op == "if":
            return self._conditional(tree, negated)
        if tree.op in ("TRUE", "FALSE"):
            return s.TRUE if tree.op == "TRUE" else s.FALSE
        if tree.op in COMPARISONS:
            return self._comparison(tree, negated)
        if tree.op in ("%in%", "%vin%"):
            return self._membership(tree.parts[0].bare, tree.parts[1].bare, negated)
        if tree.op == "call":
            return self._call(tree, negated)
        raise r.unsupported(tree)

    def selection(self, tree: Tree) -> Phrase:
        """Translate a condition that selects records, and so holds only where R says TRUE."""
        with self._reading(unknown_fails=False):
            return self.test(tree, negated=True)

    def is_missing(self, tree: Tree) -> Phrase:
        tree = tree.bare
        if tree.calls("as.numeric", "as.double") and len(tree.parts) == 1:
            return r_codes.is_no_number(tree.parts[0], self)
        if is_variable(tree) or r_codes.is_text(tree):
            return self._lacks(r_codes.text_of(tree, self).name)
        if any(part.op == "call" or part.op in ("/", "^", "%%", "%/%") for part in tree.walk()):
            raise Untranslatable("A rule can ask whether a variable is missing, but not a result.")
        Numbers(self).of(tree)
        names = (part for part in tree.walk() if part.op == "name" and is_variable(part))
        return s.either(*(self._lacks(self.name(part)) for part in names))

    def aggregate(self, call: Tree, numbers: Numbers) -> Phrase:
        if call.text in GROUPED:
            return aggregates.over_group(call, self, numbers)
        reads_record = self.reads_record
        found = aggregates.over_records(call, self)
        self.estimates, self.reads_record = [*self.estimates, *found], reads_record
        first, *divisor = map(self._all_estimates.named, found)
        return s.arithmetic(first, "/", divisor[0]) if divisor else first

    @contextmanager
    def _reading(self, unknown_fails: bool) -> Iterator[None]:
        """Within this, comparisons are those of a condition, which take no `tolerance`."""
        before = self._unknown_fails, self._in_condition
        self._unknown_fails, self._in_condition = unknown_fails, True
        yield
        self._unknown_fails, self._in_condition = before

    def _lacks(self, name: str) -> Phrase:
        return s.lacking(name, self.uses.can_be_skipped(name))

    def _guarded(self, test: Phrase, unknown: Unknown, negated: bool) -> Phrase:
        """Make a test that R leaves NA pass the rule, or fail it if the file's options say so."""
        guards = unknown.skipped
        if self._unknown_fails:
            if unknown.is_intricate:
                raise Untranslatable(_UNKNOWN_FAILS)
            guards = [*map(self._lacks, unknown.missing), *unknown.undefined]
            if unknown.undefined:
                self._exactly()
        if negated != self._unknown_fails:
            return s.both(*map(s.negated, guards), test)
        return s.either(*guards, test)

    def _conditional(self, tree: Tree, negated: bool) -> Phrase:
        condition, *branches = tree.parts
        if negated or self._in_condition:
            escapes = (Tree("!", (condition,)), condition)
            ways = (Tree("|", pair) for pair in zip(escapes, branches, strict=False))
            return self.test(Tree("&", tuple(ways)), negated)
        with self._reading(self._unknown_fails):
            whens = [self.test(condition, flip) for flip in (True, False)[: len(branches)]]
        thens = [self.test(branch) for branch in branches]
        if len({*whens}) == 1 and not {s.TRUE, s.FALSE} & {*thens}:
            return s.conditional(whens[0], *thens)
        self._exactly()  # The condition now stands outside an `if`.
        return s.both(*map(s.either, [s.negated(whens[0]), *whens[1:]], thens))

    def _comparison(self, tree: Tree, negated: bool) -> Phrase:
        op, (left, right) = tree.op, (part.bare for part in tree.parts)
        if r.is_literal(left):
            op, left, right = MIRRORED[op], right, left
        if left.calls("nchar", "str_length"):
            name, length = r_codes.length_of(r.arguments(left, "x")[0], self)
            test = s.compared(length, op, s.figure(float(r.whole(right))))
            return self._guarded(test, Unknown([name]), negated)
        if op in ("==", "!=") and (test_of_codes := self._equal_codes(left, right)):
            test, names = test_of_codes
            test = test if op == "==" else s.negated(test)
            return self._guarded(test, Unknown(names), negated)
        return self._of_numbers(tree, negated)

    def _equal_codes(self, left: Tree, right: Tree) -> tuple[Phrase, list[str]] | None:
        """Return the test and its variables, or None if this compares numbers or dates."""
        if not (is_variable(left) or r_codes.is_text(left)):
            return None
        text = r_codes.text_of(left, self)
        if right == Tree("string"):
            return self._lacks(text.name), []
        if r.is_literal(right):
            is_number = r.constant(right) is not None and is_variable(left)
            if is_number and self.uses.prefer(text.name, NUMBER) != CATEGORY and self.uses.is_final:
                return None
            test = r_codes.one_of(text, [right], self)
            self._note_list(text.name)
            return test, [text.name]
        if not (is_variable(right) or r_codes.is_text(right)):
            return None
        texts = text, r_codes.text_of(right, self)
        names, kinds = [x.name for x in texts], {self.uses.kind(x.name) for x in texts}
        if any(x.case or x.span for x in texts):
            raise Untranslatable("A rule can compare two codes only as they are spelt.")
        if kinds == {""}:
            kinds = {self.uses.prefer(name, NUMBER) for name in names}
        if kinds & {NUMBER, DATE} and (self.uses.is_final or not self.uses.are_open(names)):
            return None
        for name in names if CATEGORY in kinds else ():
            self.uses.require(name, CATEGORY)
        return s.compared(s.variable(names[0]), "==", s.variable(names[1])), names

    def _note_list(self, name: str) -> None:
        if self.uses.kind(name) != CATEGORY:
            self._exactly()

    def _exactly(self) -> None:
        """Note a comparison that the rule's `tolerance` must not ease."""
        self._tolerances.note("<", 0.0, False, self._in_condition)

    def _of_numbers(self, tree: Tree, negated: bool) -> Phrase:
        # A tolerance that is spelt out makes a sum of the two sides.
        numbers, dialect = Numbers(self, in_sum=self._tolerances.spelt_out), self._dialect
        dates = any(self._is_date(part) for side in tree.parts for part in _terms(side))
        sides = []
        for side, other in (tree.parts, tree.parts[::-1]):
            if side.bare.calls("abs") and (r.constant(other) or 0) > 0:
                sides.append(s.called("abs", numbers.of(r.arguments(side.bare, "x")[0])))
            else:
                sides.append(numbers.of(side, DATE if dates else NUMBER))
        within = dialect.equal_within if tree.op in ("==", "!=") else dialect.unequal_within
        is_linear = dialect.is_banff or all(map(r.is_linear, tree.parts))
        within *= is_linear and not dates and tree.op not in ("<", ">")
        self._tolerances.note(tree.op, within, negated, self._in_condition)
        if numbers.unknown.skipped and numbers.unknown.is_intricate:
            self._exactly()
        test = self._tolerances.compared(sides[0], tree.op, sides[1], within)
        return self._guarded(test, numbers.unknown, negated)

    def _is_date(self, tree: Tree) -> bool:
        return is_date(tree) or (is_variable(tree) and self.uses.kind(self.name(tree)) == DATE)

    def _membership(self, subject: Tree, table: Tree, negated: bool) -> Phrase:
        span = r.whole_range(table)
        if subject.calls("nchar"):
            name, length = r_codes.length_of(r.arguments(subject, "x")[0], self)
            test = s.among(length, (s.figure(float(r.whole(x))) for x in r.members(table)))
            return self._guarded(test, Unknown([name]), negated)
        if not (is_variable(subject) or r_codes.is_text(subject)):
            exact = Tree("(", (subject,))
            tests = tuple(Tree("==", (exact, member)) for member in r.members(table))
            return self.test(Tree("|", tests), negated)
        text = r_codes.text_of(subject, self)
        is_long = span and span[1] - span[0] > _LONGEST_LIST and is_variable(subject)
        if span and is_long and self.uses.prefer(text.name, NUMBER) == NUMBER:
            variable, (low, high) = s.variable(text.name), (s.figure(float(x)) for x in span)
            ends = s.compared(variable, ">=", low), s.compared(variable, "<=", high)
            test = s.both(*ends, r_codes.is_whole(text.name, self))
        else:
            listed = r.members(table)
            codes = [member for member in listed if member != Tree("string")]
            test = r_codes.one_of(text, codes, self)
            test = test if codes == listed else s.either(self._lacks(text.name), test)
        self._note_list(text.name)
        return self._guarded(test, Unknown([text.name]), negated)

    def _call(self, call: Tree, negated: bool) -> Phrase:
        if call.calls("is.na"):
            return self.is_missing(r.arguments(call, "x")[0])
        if call.calls("grepl", "field_format", "startsWith", "endsWith"):
            subject, pattern = r_codes.pattern_of(call)
            text = r_codes.text_of(subject, self)
            test = r_codes.fitting(text, pattern, self)
            self._note_list(text.name)
            if call.calls("grepl", "field_format"):  # These say FALSE for NA.
                return s.both(s.negated(self._lacks(text.name)), test)
            return self._guarded(test, Unknown([text.name]), negated)
        if call.text in _TYPES and is_variable(subject := r.arguments(call, "x")[0]):
            self.uses.require(self.name(subject), _TYPES[call.text])
            return s.TRUE
        if call.calls("is_unique", "all_unique") and self._are_ids(call.parts):
            return s.TRUE
        if call.calls("exists_any", "exists_one"):
            return self._exists(call, negated)
        raise r.unsupported(call)

    def _are_ids(self, parts: Sequence[Tree]) -> bool:
        """A repeated id is refused, so columns that hold the id are unique."""
        names = {self.uses.lookup(part.text) for part in parts if part.op == "name"}
        self.reads_record = True
        return bool(self.uses.ids) and names >= {*self.uses.ids}

    def _exists(self, call: Tree, negated: bool) -> Phrase:
        condition, by, dropping = r.arguments(call, "rule", "by na.rm")
        op = ">=" if call.text == "exists_any" else "=="
        if by.op == "NULL":
            count = Tree("call", (condition, Tree("argument", (dropping,), "na.rm")), "sum")
            return self.test(Tree(op, (count, Tree("number", text="1"))), negated)
        aggregates.join_group(by, self)
        self._exactly()
        if r.flag(dropping):
            with self._reading(unknown_fails=True):
                return s.compared(s.called("count", self.test(condition)), op, Phrase("1"))
        selected = self.selection(condition)
        test = s.compared(unknown_alike(s.called("count", selected)), op, Phrase("1"))
        unsure = Numbers(self)
        unsure.of(Tree("&", (condition,)))
        guards = [s.called("any", guard) for guard in unsure.unknown.skipped]
        return self._guarded(test, Unknown(skipped=guards, is_intricate=True), negated)


def _terms(tree: Tree) -> Iterator[Tree]:
    """Yield the terms that decide whether a side of a comparison is a date."""
    tree = tree.bare
    if tree.op in ("+", "-") or tree.calls("pmin", "pmax"):
        for part in tree.parts:
            yield from _terms(part)
    else:
        yield tree
