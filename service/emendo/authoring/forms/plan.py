"""What is decided about each question before any expression is translated."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import takewhile

from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.forms.arithmetic import compared
from emendo.authoring.forms.form import Expression, Form, Kind, Question, Untranslatable
from emendo.authoring.forms.syntax import Node, parse
from emendo.authoring.forms.values import MIRRORED, ORDERS
from emendo.records.types.multiple import MOST_CHOICES
from emendo_client.cells import text as spelt
from emendo_client.dates import ISO_FORMAT
from emendo_client.errors import InvalidRule, did_you_mean

_CODE = re.compile(r"-[0-9]+|9+[5-9]|8{2,}|7{2,}|6{2,}")
_TYPED = (Kind.INTEGER, Kind.NUMBER, Kind.CATEGORY, Kind.MULTIPLE, Kind.DATE)
_TAKE_NUMBERS = ("number", "int", "round", "abs", "sum", "min", "max", "sum-if", "pow", "sqrt")
_TAKE_DATES = ("date", "format-date", "decimal-date-time", "today", "now", "age")
_TAKE_TEXTS = ("regex", "string-length", "substr", "starts-with", "contains", "selected", "length")


def variable_names(form: Form) -> dict[Question, str]:
    """Questions of one name, in different groups, are told apart by their groups."""
    counts = Counter(question.name for question in form.questions)
    return {
        q: f"{q.section}/{q.name}" if counts[q.name] > 1 and q.section else q.name
        for q in form.questions
    }


def _path_of(question: Question) -> str:
    return "/".join([*(group.name for group in question.groups), question.name])


class Plan:
    """`repeat` has the records, and `has_position` says that they are numbered in `_member`.

    `columns` is None if there are no data.
    """

    def __init__(
        self, form: Form, repeat: str, has_position: bool, columns: Mapping[str, Profile] | None
    ) -> None:
        self.form, self.repeat, self.has_position = form, repeat, has_position
        self.names, self.columns = variable_names(form), columns
        self.repeats = {name for question in form.questions for name in question.repeats}
        self._by_name = defaultdict(list)
        for question in form.questions:
            self._by_name[self.key(question.name)].append(question)
        self._trees: dict[Expression, Node] = {}
        self.nodes: list[tuple[Question, Expression, Node]] = []
        for question in form.questions:
            for expression in question.expressions():
                if expression not in self._trees:
                    with suppress(Untranslatable):
                        self.nodes += (
                            (question, expression, n) for n in self.tree(expression).walk()
                        )

    def key(self, name: str) -> str:
        """SurveyJS ignores case, and says `panel.age` for a question of the same entry."""
        return name if self.form.is_xlsform else re.sub(r"^(panel|row)\.", "", name.lower())

    def tree(self, expression: Expression) -> Node:
        if expression not in self._trees:
            self._trees[expression] = parse(expression, self.form.is_xlsform)
        return self._trees[expression]

    def find(self, name: str, beside: Question) -> Question | None:
        """Of several questions with this name, return the nearest."""
        found = self._by_name.get(self.key(name), [])
        if self.form.is_xlsform and "/" in name:
            found = self._at(name)
        if not self.form.is_xlsform:
            own = self.key(name) != name.lower()
            found = [q for q in found if bool(q.repeats) == own] or found
        return max(found, key=lambda q: sum(g in beside.groups for g in q.groups), default=None)

    def _at(self, path: str) -> list[Question]:
        """Return the questions that a path can lead to. One from the root starts with any name."""
        alike = self._by_name.get(path.rpartition("/")[2], [])
        ending = [q for q in alike if f"/{_path_of(q)}".endswith(f"/{path}")]
        return ending or [q for q in alike if _path_of(q) == path.partition("/")[2]]

    def name_at(self, steps: Sequence[Node]) -> str:
        """Return a path's last name, after its groups if several questions have that name."""
        last = steps[-1].text
        if steps[-1].op != "name" or len(self._by_name.get(last, ())) < 2:
            return last
        names = takewhile(lambda step: step.op in ("name", "question"), reversed(steps))
        return "/".join(reversed([step.text for step in names]))

    def refuse_unknown_questions(self) -> None:
        groups = {group.name for question in self.form.questions for group in question.groups}
        known = {self.key(name) for name in (*self._by_name, *groups, *self.form.other_names)}
        known |= set() if self.form.is_xlsform else {name.split(".")[0] for name in known}
        for _, expression, node in self.nodes:
            name = self.key(node.text)
            stem = name if self.form.is_xlsform else re.split(r"[.\[]|-comment$", name)[0]
            if node.op == "question" and not {name, stem} & known and "last-saved#" not in name:
                problem = f'"{node.text[:60]}" is not a question of the form.'
                hint = did_you_mean(node.text, [q.name for q in self.form.questions])
                raise InvalidRule(f"{expression.place}: {problem}{hint}")

    def is_in_records(self, question: Question) -> bool:
        return question.repeats in ((), (self.repeat,))

    def column(self, question: Question) -> Profile | None:
        return (self.columns or {}).get(self.names[question])

    def is_asked(self, question: Question) -> bool:
        """Whether it is an answer that emendo can edit. Other values are at most read."""
        codes = {choice.code for choice in question.choices}
        if question.kind == Kind.MULTIPLE and (
            not 0 < len(codes) <= MOST_CHOICES or any(";" in c or c[0] == "[" for c in codes)
        ):
            return False
        return question.kind in _TYPED and not question.calculation and not question.recorded

    def type_of(self, question: Question) -> Kind:
        """Where the form gives no type, the data tell it, or else the way that it is used."""
        if question.kind in _TYPED and (question.kind != Kind.MULTIPLE or self.is_asked(question)):
            return question.kind
        if question.kind == Kind.DATE_TIME:
            return Kind.DATE
        uses, column = self._uses[question], self.column(question)
        if Kind.TEXT in uses or question.kind not in (Kind.TEXT, Kind.CALCULATED):
            return Kind.CATEGORY
        if column and column.counts:
            if all(map(ISO_FORMAT.matches, column.counts)):
                return Kind.DATE
            is_number = column.values is not None and not column.strays and Kind.NUMBER in uses
            return Kind.NUMBER if is_number else Kind.CATEGORY
        return next((kind for kind in (Kind.DATE, Kind.NUMBER) if kind in uses), Kind.CATEGORY)

    def _named(self, node: Node, owner: Question) -> Question | None:
        if node.op == "own":
            return owner
        if node.op in ("path", "rooted") and node.parts and node.parts[-1].op == "name":
            return self.find(self.name_at(node.parts), owner)
        return self.find(node.text, owner) if node.op == "question" else None

    @cached_property
    def _uses(self) -> dict[Question | None, set[Kind]]:
        uses = defaultdict(set)
        for owner, expression, node in self.nodes:
            named = [self._named(part, owner) for part in node.parts]
            if node.op == "call" and node.text in _TAKE_DATES:
                kind = Kind.DATE
                is_whole = expression == owner.calculation and node == self.tree(expression)
                named += [owner] * (is_whole and node.text in ("date", "today", "now"))
            elif node.op == "call" and node.text in (*_TAKE_NUMBERS, *_TAKE_TEXTS):
                kind = Kind.NUMBER if node.text in _TAKE_NUMBERS else Kind.TEXT
            elif node.op == "chain" and set(node.text.split()) & {*ORDERS, *"+-*/", "div", "mod"}:
                dated = any(q and q.kind in (Kind.DATE, Kind.DATE_TIME) for q in named)
                kind = Kind.DATE if dated and node.text in ORDERS else Kind.NUMBER
            else:
                continue
            for question in named:
                uses[question].add(kind)
        return uses

    def _limits(self) -> Iterator[tuple[Question, Expression, Question, str, float]]:
        """Yield each comparison of a question with a number, after its owner and expression."""
        for owner, expression, node in self.nodes:
            op = "==" if node.text == "=" else node.text
            if node.op == "chain" and op in MIRRORED:
                for (subject, limit), each in ((node.parts, op), (node.parts[::-1], MIRRORED[op])):
                    text = f"-{limit.parts[0].text}" if limit.op == "signed" else limit.text
                    question = self._named(subject, owner)
                    if question and limit.op != "question" and re.fullmatch(r"-?\d+(\.\d+)?", text):
                        yield owner, expression, question, each, float(text)

    @cached_property
    def codes(self) -> dict[Question, set[float]]:
        """Codes such as -99 for "don't know", which a constraint allows or the data have."""
        codes = defaultdict(set)
        for owner, expression, question, op, limit in self._limits():
            own = question is owner and any(expression == c.expression for c in owner.constraints)
            if own and op == "==" and _CODE.fullmatch(spelt(limit)):
                codes[question].add(limit)
        for question in self.form.questions:
            if (column := self.column(question)) and column.values is not None:
                found = {float(code) for code in column.missing_codes if _CODE.fullmatch(code)}
                codes[question] |= set() if question.constraints else found
        numbers = (q for q in codes if q.kind in (Kind.INTEGER, Kind.NUMBER) and self.is_asked(q))
        return {question: codes[question] for question in numbers if codes[question]}

    @cached_property
    def keeps_codes(self) -> set[Question]:
        """The numbers whose codes must stay, since a skip or a calculation depends on them."""
        skips = {expression for q in self.form.questions for expression in q.conditions}
        kept = {
            question
            for _, expression, question, op, limit in self._limits()
            if expression in skips and op != "!="
            if any(compared(op, code, limit) for code in self.codes.get(question, ()))
        }
        read = (self._named(n, q) for q, expression, n in self.nodes if expression == q.calculation)
        return kept | {question for question in read if question and question in self.codes}

    def missing_codes(self, question: Question) -> frozenset[float]:
        return frozenset(() if question in self.keeps_codes else self.codes.get(question, ()))

    @cached_property
    def today(self) -> Question | None:
        """The question in which the device records the day of the interview.

        A device checks and calculates all again at the end, which may be days after the start.
        Without data the model is for capture, when the end is not known yet. `today` has no time,
        so a change of time zone in an export can move it to the day before.
        """
        order = ["start", "today", "end"] if self.columns is None else ["end", "start", "today"]
        recorded = [q for q in self.form.questions if q.recorded in order]
        recorded.sort(key=lambda q: (not self.column(q), order.index(q.recorded)))
        return recorded[0] if recorded else None

    @cached_property
    def today_name(self) -> str:
        if self.today:
            return self.names[self.today]
        return "_today" if "today" in self.names.values() else "today"
