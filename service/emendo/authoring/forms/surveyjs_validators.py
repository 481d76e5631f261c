"""Write the validators and limits of a SurveyJS question as expressions."""

import json
import re
from collections.abc import Iterator

from emendo.authoring.forms.form import Constraint, Expression, Kind
from emendo.authoring.forms.surveyjs_elements import (
    Element,
    code_of,
    objects_in,
    shown_in,
    texts_of,
)

_EMAIL = r"^[^\s@]+@[^\s@]+\.[^\s@]{2,}$"
_LIMIT = re.compile(r"-?[0-9.]+(e[-+]?[0-9]+)?|[0-9]{4}-[0-9]{2}-[0-9]{2}")


def constraints_of(
    element: Element, kind: Kind, own: str, place: str, unsupported: list[tuple[Expression, str]]
) -> Iterator[Constraint]:
    """`own` is the question's name in an expression. What cannot be written joins `unsupported`."""
    size = own[:-1] + ".length}"
    limits = {"minSelectedChoices": f"{size} >=", "maxSelectedChoices": f"{size} <="}
    if kind in (Kind.NUMBER, Kind.DATE):
        limits = {f"min{end}": f"{own} >=" for end in ("", "ValueExpression")}
        limits |= {f"max{end}": f"{own} <=" for end in ("", "ValueExpression")}
    for key, test in limits.items():
        if (limit := element.get(key)) not in (None, "") and (limit or "Selected" not in key):
            if not key.endswith("Expression") and not _LIMIT.fullmatch(code_of(limit)):
                given = Expression(code_of(limit), f"{place}, {key}")
                unsupported.append((given, "It is neither a number nor a date."))
                continue
            text = f"({limit})" if key.endswith("Expression") else json.dumps(limit)
            text = f"{text} empty or {test} {text}" if text[0] == "(" else f"{test} {text}"
            messages = texts_of(element.get(f"{key[:3]}ErrorText"))
            yield Constraint(Expression(text, f"{place}, {key}"), messages, f"{{}} {key}")
    for number, choice in enumerate(objects_in(element, "choices", place), 1):
        for shown in shown_in(choice, f"{place}, choice {number}"):
            text = f"{own} noneof [{json.dumps(choice.get('value'), ensure_ascii=False)}]"
            yield Constraint(Expression(f"{text} or ({shown.text})", shown.place), name="{} choice")
    for number, each in enumerate(objects_in(element, "validators", place), 1):
        written, at = str(each.get("type")), f"{place}, validator {number}"
        ends = {"Value": own, "Length": size, "Count": size}
        tests = [
            f"{subject} {sign} {json.dumps(each[side + end])}"
            for end, subject in ends.items()
            for side, sign in (("min", ">="), ("max", "<="))
            if each.get(side + end) or (end == "Value" and each.get(side + end) == 0)
        ]
        pattern = {"regex": each.get("regex"), "email": _EMAIL}.get(written)
        pattern = r"^\D*$" if each.get("allowDigits") is False else pattern
        if pattern:
            flag = "(?i)" if each.get("caseInsensitive") or each.get("insensitive") else ""
            plain = str(pattern).replace('\\"', '"').replace('"', r"\x22")
            tests.append(f'matches({own}, "{flag}{plain}")')
        tests += [str(each["expression"])] if each.get("expression") else []
        if tests:
            is_soft = each.get("notificationType") in ("warning", "info")
            expression, messages = Expression(" and ".join(tests), at), texts_of(each.get("text"))
            yield Constraint(
                expression, messages, f"{{}} {written}", written == "expression", is_soft
            )
        elif written not in ("numeric", "text", "answercount", "regex", "expression"):
            unsupported.append((Expression(written, at), "This validator is not known."))
