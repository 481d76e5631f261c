"""Translate a form's expressions into the options and rules of a spec."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.forms import arithmetic, surveyjs_expressions, xpath
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms import values as v
from emendo.authoring.forms.checking import Checker
from emendo.authoring.forms.conditions import Answered, Condition
from emendo.authoring.forms.form import Constraint, Expression, Kind, Question, Untranslatable
from emendo.authoring.forms.plan import Plan
from emendo.authoring.forms.scope import Scope
from emendo.authoring.forms.values import Number, Value
from emendo.authoring.forms.xpath_types import numbers_of
from emendo_client.v1.drafting_pb2 import Untranslated

_DEEPEST_CALCULATION = 20  # of those that are written out within others


@dataclass
class Translated:
    """What a question's expressions came to."""

    applicable_if: str = ""
    skip_is_whole: bool = True  # otherwise a blank may be a skip that was not translated
    formula: str = ""
    is_written_out: bool = False  # its calculation stands in the expressions that read it
    rules: list[tuple[Constraint, str]] = field(default_factory=list)
    untranslated: list[Untranslated] = field(default_factory=list)


class Translation:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.checker = plan, Checker(plan)
        self.of = {question: Translated() for question in plan.form.questions}
        self.tried: dict[Expression, bool] = {}
        """Whether each expression that bears on the data was translated."""
        self._dialect = xpath if plan.form.is_xlsform else surveyjs_expressions
        self._calculated: dict[tuple[Question, bool], Value | None] = {}
        self._formulas: dict[Question, Number] = {}
        self._calculating: list[Question] = []
        for question in plan.form.questions:
            if not plan.is_in_records(question):
                self._leave_out(question)
            elif question.kind == Kind.NOTE:
                self._note(question)
            else:
                self._question(question)

    def _scope(self, question: Question, is_rule: bool = False) -> Scope:
        return Scope(self.plan, question, self._calculation, is_rule)

    def _condition(self, expression: Expression, scope: Scope) -> Condition:
        found: Condition = self._dialect.condition(self.plan.tree(expression), scope)
        return found

    @contextmanager
    def _translating(self, question: Question, expression: Expression) -> Iterator[None]:
        self.tried.setdefault(expression, True)
        try:
            yield
        except (Untranslatable, RecursionError) as error:
            reason = str(error) if isinstance(error, Untranslatable) else c.TOO_LONG
            if self.tried[expression]:
                part = Untranslated(place=expression.place, text=expression.text, reason=reason)
                self.of[question].untranslated.append(part)
            self.tried[expression] = False

    def _leave_out(self, question: Question) -> None:
        repeat = question.repeats[-1]
        reason = f"It is in the repeat {repeat}, and a spec edits only one. See --repeat."
        for expression in question.expressions() if question.kind != Kind.NOTE else ():
            if expression not in self.tried:
                with self._translating(question, expression):
                    raise Untranslatable(reason)

    def _relevance(self, question: Question, scope: Scope) -> Condition:
        parts = (self._condition(expression, scope) for expression in question.conditions)
        return c.all_of(scope.is_member if question.repeats else c.TRUE, *parts)

    def _question(self, question: Question) -> None:
        self._skip(question)
        if question.calculation:
            self._calculation(question, False)
        answered = replace(self._scope(question, is_rule=True), is_answered=True)
        for constraint in question.constraints:
            scope = replace(answered, is_answered=not constraint.on_blanks)
            with self._translating(question, constraint.expression):
                self._rule(constraint, self._condition(constraint.expression, scope), scope)
        if question.choice_filter:
            with self._translating(question, question.choice_filter):
                constraint = Constraint(question.choice_filter, name="{} choice filter")
                self._rule(constraint, self._filter(question.choice_filter, answered), answered)
        scope = self._scope(question, is_rule=True)
        if isinstance(question.required, Expression):
            with self._translating(question, question.required):
                # Were it hard, it would blame the answers that make the question required.
                constraint = Constraint(question.required, {}, "{} required", True, is_soft=True)
                excused = c.negated(self._condition(question.required, scope))
                given = Answered(self.plan.names[question], tests_gap=False, tests_skip=True)
                self._rule(constraint, c.any_of(excused, given), scope)
        for group in question.groups:
            if group.count and group.count not in self.tried:
                with self._translating(question, group.count):
                    self._count(question, group.count, group.name)

    def _skip(self, question: Question) -> None:
        scope, own = self._scope(question), self.of[question]
        name, parts = self.plan.names[question], [scope.is_member] * bool(question.repeats)
        wanted = len(parts) + len(question.conditions)
        for expression in question.conditions:
            with self._translating(question, expression):
                part = self._condition(expression, scope)
                self.checker.condition(c.written(c.all_of(*parts, part), is_skip=True), name)
                parts.append(part)
        if (condition := c.all_of(*parts)) != c.TRUE:
            own.applicable_if = c.written(condition, is_skip=True)
        own.skip_is_whole = len(parts) == wanted

    def _note(self, question: Question) -> None:
        """A required note cannot be answered, so it stops an interview in which it is shown."""
        if question.required is True and question.relevance:
            with self._translating(question, expression := question.relevance[0]):
                constraint = Constraint(expression, question.labels, "{}", on_blanks=True)
                self._rule(constraint, c.FALSE, self._scope(question, is_rule=True))

    def _rule(self, constraint: Constraint, holds: Condition, scope: Scope) -> None:
        question, name = scope.question, self.plan.names[scope.question]
        checked = self._relevance(question, scope) if constraint.on_blanks else c.TRUE
        if c.any_of(c.negated(checked), holds) == c.TRUE:
            return
        if holds == c.FALSE:
            # A constraint that no answer meets is a fault of the form, and must replace none.
            constraint = replace(constraint, is_soft=constraint.is_soft or checked == c.TRUE)
            text = (
                c.written(c.negated(checked)) if checked != c.TRUE else f"missing({in_rule(name)})"
            )
        elif checked != c.TRUE:
            text = c.written(c.any_of(c.negated(checked), holds))
        else:
            text = c.written(holds)
            if scope.is_answered and self.checker.names_in(text) != {name}:
                text = f"if present({in_rule(name)}) then {text}"
        if question.kind == Kind.NOTE and not self.checker.names_in(text) - {name}:
            raise Untranslatable("It stops every interview.")
        self.checker.condition(text)
        self.of[question].rules.append((constraint, text))

    def _filter(self, expression: Expression, scope: Scope) -> Condition:
        question = scope.question
        if not question.choices:
            raise Untranslatable("Its choices are in another file.")
        read = sorted({node.text for node in self.plan.tree(expression).walk()})
        answer = scope.variable(question)
        used = [name for name in read if any(name in each.columns for each in question.choices)]
        if answer.name and all(k.columns.get(n) == k.code for k in question.choices for n in used):
            return self._condition(expression, replace(scope, choice=dict.fromkeys(used, answer)))
        alike = defaultdict(list)
        for choice in question.choices:
            alike[tuple((k, choice.columns[k]) for k in read if k in choice.columns)].append(choice)
        offers: dict[str, list[Condition]] = defaultdict(list)
        for columns, choices in alike.items():
            cells = {name: v.always(cell) for name, cell in columns}
            offered = self._condition(expression, replace(scope, choice=cells))
            for choice in choices:
                offers[choice.code].append(c.TRUE if choice.is_earlier else offered)
        codes: dict[Condition, list[str]] = defaultdict(list)
        for code, each in offers.items():
            codes[c.any_of(*each)].append(code)
        if answer.name:
            chosen = {code: test for test, code in answer.cases}
            options = (
                c.all_of(c.any_of(*(chosen[k] for k in codes[each])), each) for each in codes
            )
            return c.any_of(*options)
        if self.plan.type_of(question) != Kind.MULTIPLE:
            raise Untranslatable("It has more choices than a multiple-choice variable can.")
        ticked = partial(v.called, "selected", self.plan.names[question])
        return c.all_of(*(c.any_of(c.negated(ticked(*codes[each])), each) for each in codes))

    def _count(self, question: Question, expression: Expression, repeat: str) -> None:
        """It only warns, since lowering the number removes no entries in ODK Collect."""
        outside = question.groups[: 1 + [group.name for group in question.groups].index(repeat)]
        scope = self._scope(Question(repeat, Kind.NOTE, "", outside[:-1]))
        relevant = (self._condition(each, scope) for group in outside for each in group.relevance)
        wanted = numbers_of(self._dialect.value(self.plan.tree(expression), scope))
        listed = scope.aggregate("count", scope.is_member)
        differs = v.tested(lambda a, b: arithmetic.compared("==", a, b), listed, wanted)
        holds = c.any_of(c.negated(c.all_of(*relevant, v.collapsed(wanted)[1])), differs)
        self.checker.condition(text := c.written(holds))
        constraint = Constraint(expression, name=f"number of entries in {repeat}", is_soft=True)
        self.of[question].rules.append((constraint, text))

    def _calculation(self, question: Question, is_rule: bool) -> Value | None:
        """Return the value that stands for a calculation, or None if only its column has it."""
        assert question.calculation
        if question in self._calculating:
            raise Untranslatable("It depends on itself.")
        if len(self._calculating) > _DEEPEST_CALCULATION:
            raise Untranslatable(c.TOO_LONG)
        if is_rule and self._calculation(question, False) is None:
            return None
        if (key := (question, is_rule)) not in self._calculated:
            self._calculated[key] = None
            self._calculating.append(question)
            with self._translating(question, question.calculation):
                self._calculated[key] = self._calculate(question, self._scope(question, is_rule))
            self._calculating.pop()
        return self._calculated[key]

    def _calculate(self, question: Question, scope: Scope) -> Value:
        """A number gets a formula. Anything else is written out wherever it is read."""
        assert question.calculation
        if question in self._formulas:
            return scope.variable(question, self._formulas[question])
        found = self._dialect.value(self.plan.tree(question.calculation), scope)
        if question.kind == Kind.INTEGER:
            found = arithmetic.function_of("trunc({})", int, numbers_of(found), is_whole=True)
        found = v.mapped(lambda each: each if each == each else "", found)
        found = v.chosen(self._relevance(question, scope), found, v.always(""))
        name, own = self.plan.names[question], self.of[question]
        answers = [outcome for _, outcome in found.cases if outcome != ""]
        if not scope.is_rule and answers and all(map(_is_plain_number, answers)):
            number, defined = v.collapsed(found)
            condition = "" if defined == c.TRUE else c.written(defined, is_skip=True)
            self.checker.formula(name, number.text, condition)
            own.formula, own.applicable_if = number.text, condition
            self._formulas[question] = Number(in_rule(name), is_whole=number.is_whole, name=name)
            return scope.variable(question, self._formulas[question])
        own.is_written_out = True
        return found


def _is_plain_number(outcome: v.Outcome) -> bool:
    return isinstance(outcome, float) or (isinstance(outcome, Number) and not outcome.is_date)
