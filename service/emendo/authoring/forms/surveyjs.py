"""Read a SurveyJS definition."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

from emendo.authoring.forms.form import (
    Choice,
    Constraint,
    Expression,
    Form,
    Group,
    Kind,
    Question,
)
from emendo.authoring.forms.surveyjs_elements import (
    Element,
    code_of,
    expression_in,
    objects_in,
    shown_in,
    texts_of,
)
from emendo.authoring.forms.surveyjs_validators import constraints_of
from emendo_client.errors import InvalidFile

_KINDS = {
    **dict.fromkeys(("radiogroup", "dropdown", "boolean", "imagepicker"), Kind.CATEGORY),
    **dict.fromkeys(("buttongroup", "rating"), Kind.CATEGORY),
    **dict.fromkeys(("checkbox", "tagbox"), Kind.MULTIPLE),
    **dict.fromkeys(("html", "image"), Kind.NOTE),
    **dict.fromkeys(("file", "signaturepad", "ranking"), Kind.OTHER),
    **dict.fromkeys(("text", "comment"), Kind.TEXT),
    "expression": Kind.CALCULATED,
    "slider": Kind.NUMBER,
}
_INPUTS = {"number": Kind.NUMBER, "range": Kind.NUMBER, "date": Kind.DATE}
_INPUTS |= {"datetime-local": Kind.DATE_TIME}
_SPECIAL_CHOICES = {
    "other": ("showOtherItem", "hasOther"),
    "none": ("showNoneItem", "hasNone"),
    "refused": ("showRefuseItem",),
    "dontknow": ("showDontKnowItem",),
}
_UNSUPPORTED = {
    "choicesVisibleIf": "A condition on all the choices at once is not translated.",
    "rowsVisibleIf": "A condition on all the rows at once is not translated.",
    "setValueExpression": "It sets an answer during the interview.",
    "resetValueIf": "It clears an answer during the interview.",
}
_DEEPEST = 50


def is_definition(survey: object) -> bool:
    keys = ("pages", "elements", "questions")
    return isinstance(survey, dict) and any(isinstance(survey.get(key), list) for key in keys)


def read(name: str, content: bytes) -> Form:
    try:
        # JSON can spell half a character, which no text may have.
        whole = json.dumps(json.loads(content), ensure_ascii=False).encode(errors="replace")
        survey = json.loads(whole)
    except (ValueError, RecursionError) as error:
        problem = "it is neither a workbook with an XLSForm, nor JSON with a SurveyJS definition"
        where = (
            f" (line {error.lineno}: {error.msg})"
            if isinstance(error, json.JSONDecodeError)
            else ""
        )
        raise InvalidFile(f"{name}: {problem}{where}.") from None
    if not is_definition(survey):
        raise InvalidFile(
            f"{name}: it is not a SurveyJS definition, since it has no pages or elements."
        )
    reader = _Reader(name, survey)
    questions = list(reader.survey())
    return Form(name, False, questions, (), ("panelindex", "rowindex"), reader.unsupported)


class _Reader:
    def __init__(self, name: str, survey: Element) -> None:
        self._name, self._survey = name, survey
        self._choice_lists: dict[str, list[Choice]] = {}
        self.unsupported: list[tuple[Expression, str]] = []

    def survey(self) -> Iterator[Question]:
        triggers = list(enumerate(objects_in(self._survey, "triggers", self._name), 1))
        asked: list[Question] = []
        going_on: list[Expression] = []
        for page in objects_in(self._survey, "pages", self._name) or [self._survey]:
            place = f"{self._name}, page {page.get('name', '')}".strip()
            group = Group("", place, [*going_on, *shown_in(page, place)])
            asked += (own := list(self._elements(page, (group,), place)))
            for number, trigger in list(triggers):
                read = {*re.findall(r"\{([^{}]*)\}", text := str(trigger.get("expression")))}
                if trigger.get("type") == "complete" and read and read <= {q.name for q in own}:
                    going_on.append(Expression(f"!({text})", f"{self._name}, trigger {number}"))
                    triggers.remove((number, trigger))
        for number, trigger in triggers:
            reason = "It acts during the interview."
            if trigger.get("type") in ("complete", "skip"):
                asked = [replace(question, required=False) for question in asked]
                reason += " Since it passes over questions, all are taken to be optional."
            text = json.dumps(trigger, ensure_ascii=False)
            self.unsupported.append((Expression(text, f"{self._name}, trigger {number}"), reason))
        yield from asked
        for value in objects_in(self._survey, "calculatedValues", self._name):
            yield from self._element({**value, "type": "expression"}, (), self._name)

    def _elements(
        self, parent: Element, groups: tuple[Group, ...], place: str
    ) -> Iterator[Question]:
        if len(groups) > _DEEPEST:
            raise InvalidFile(f"{place}: panels may be nested at most {_DEEPEST} deep.")
        for key in ("elements", "questions", "templateElements"):
            for element in objects_in(parent, key, place):
                yield from self._element(element, groups, place)

    def _element(
        self, element: Element, groups: tuple[Group, ...], within: str
    ) -> Iterator[Question]:
        name, kind = element.get("valueName") or element.get("name"), element.get("type")
        if not isinstance(kind, str) or not (kind == "panel" or (name and isinstance(name, str))):
            raise InvalidFile(f"{within}: each of its elements needs a type and a name.")
        kind, name, place = kind.lower(), str(name or ""), f"{self._name}, {name or 'a panel'}"
        for key, reason in _UNSUPPORTED.items():
            if expression := expression_in(element, key, place):
                self.unsupported.append((expression, reason))
        is_repeat = kind in ("paneldynamic", "matrixdynamic")
        inner = (*groups, Group(name * is_repeat, place, shown_in(element, place), is_repeat))
        if kind in ("panel", "paneldynamic"):
            yield from self._elements(element, inner, place)
        elif kind in ("matrix", "matrixdropdown", "matrixdynamic", "multipletext"):
            cells = self._cells(element, kind, name, place)
            found = [question for cell in cells for question in self._element(cell, inner, place)]
            for number, each in enumerate(objects_in(element, "validators", place), 1):
                at = f"{place}, validator {number}"
                if found and not is_repeat and (text := each.get("expression")):
                    check = Constraint(
                        Expression(str(text), at), texts_of(each.get("text")), name, True
                    )
                    found[0] = replace(found[0], constraints=[*found[0].constraints, check])
                else:
                    whole = Expression(json.dumps(each, ensure_ascii=False), at)
                    self.unsupported.append((whole, "It checks a whole table of answers."))
            yield from found
        else:
            yield self._question(element, kind, name, groups, place)

    def _cells(self, element: Element, kind: str, name: str, place: str) -> Iterator[Element]:
        """Yield a question for each answer within a table of answers."""
        columns = objects_in(element, "items" if kind == "multipletext" else "columns", place)
        cell_type = "text" if kind == "multipletext" else element.get("cellType", "dropdown")
        for row in objects_in(element, "rows", place) or [{}]:
            stem = f"{name}.{code_of(row.get('value'))}" if row else name
            shown = {key: row[key] for key in ("visibleIf", "enableIf") if key in row}
            if kind == "matrix":
                required = element.get("eachRowRequired") or element.get("isAllRowRequired")
                own = {"name": stem, "title": row.get("text"), "isRequired": required}
                yield {"type": "radiogroup", "choices": columns, **own, **shown}
                continue
            cells = []
            for column in columns:
                own_type = column.get("cellType", "default")
                own = {"name": f"{stem}.{column.get('name')}"} if kind != "matrixdynamic" else {}
                own["type"] = cell_type if own_type == "default" else own_type
                text = json.dumps({"choices": element.get("choices"), **column, **own})
                if kind == "matrixdropdown":
                    text = text.replace("{row.", json.dumps(f"{{{stem}.")[1:-1])
                cells.append(json.loads(text))
            yield {"type": "panel", "elements": cells, **shown}

    def _question(
        self, element: Element, written: str, name: str, groups: tuple[Group, ...], place: str
    ) -> Question:
        if written not in _KINDS:
            reason = "This type of question is not known, so its column is only copied."
            self.unsupported.append((Expression(written, f"{place}, type"), reason))
        kind = _KINDS.get(written, Kind.OTHER)
        validators = objects_in(element, "validators", place)
        if written == "text":
            numeric = any(each.get("type") == "numeric" for each in validators)
            numeric |= element.get("maskType") in ("numeric", "currency")
            kind = _INPUTS.get(
                str(element.get("inputType")).lower(), Kind.NUMBER if numeric else kind
            )
        kind = Kind.MULTIPLE if element.get("multiSelect") else kind
        has_choices = kind in (Kind.CATEGORY, Kind.MULTIPLE)
        choices = self._choices(element, written, place) if has_choices else []
        self._choice_lists[name] = choices
        calculation = expression_in(element, "expression", place)
        is_shown = element.get("visible", True) or "visibleIf" in element
        required = bool(element.get("isRequired") and is_shown)
        return Question(
            name,
            kind,
            place,
            groups,
            texts_of(element.get("title")),
            choices,
            expression_in(element, "requiredIf", place) or required,
            shown_in(element, place),
            list(constraints_of(element, kind, f"{{panel.{name}}}", place, self.unsupported)),
            calculation if kind == Kind.CALCULATED else None,
        )

    def _choices(self, element: Element, written: str, place: str) -> list[Choice]:
        listed = objects_in(element, "rateValues" if written == "rating" else "choices", place)
        if written == "boolean":
            listed = [
                {
                    "value": element.get(f"value{side}", side == "True"),
                    "text": element.get(f"label{side}"),
                }
                for side in ("False", "True")
            ]
        start = "rate" if written == "rating" else "choices"
        first, step = (
            element.get(f"{start}Min", int(written == "rating")),
            element.get(f"{start}Step", 1),
        )
        last = element.get(f"{start}Max", 5 * (written == "rating"))
        if all(isinstance(each, int) for each in (first, last, step)) and step > 0:
            if isinstance(count := element.get("rateCount"), int) and "rateMax" not in element:
                last = first + (count - 1) * step
            if last > first and not (written == "rating" and listed):
                listed += [{"value": code} for code in range(first, last + 1, step)[:10_000]]
        if element.get("choicesByUrl") or element.get("choicesLazyLoadEnabled"):
            return []
        found = [Choice(code_of(each.get("value")), texts_of(each.get("text"))) for each in listed]
        source = element.get("choicesFromQuestion")
        if source and not (found := list(self._choice_lists.get(str(source), []))):
            return []
        for code, keys in _SPECIAL_CHOICES.items():
            if any(map(element.get, keys)):
                found.append(Choice(code, texts_of(element.get(f"{code}Text"))))
        return [choice for choice in found if choice.code]
