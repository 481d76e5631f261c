"""Read the properties of an element of a SurveyJS definition."""

import json
from collections.abc import Mapping
from typing import Any

from emendo.authoring.forms.form import Expression, Texts
from emendo_client.cells import text as spelt
from emendo_client.cells import tidy
from emendo_client.errors import InvalidFile

Element = Mapping[str, Any]


def code_of(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return json.dumps(value) if isinstance(value, bool) else tidy(str(value))
    return spelt(value) if isinstance(value, float) else str(value)


def objects_in(element: Element, key: str, place: str) -> list[Element]:
    """An item that is a bare value stands for an object with that value."""
    if not isinstance(items := element.get(key) or [], list):
        raise InvalidFile(f"{place}: {key} must be a list.")
    return [item if isinstance(item, dict) else {"value": item} for item in items]


def expression_in(element: Element, key: str, place: str) -> Expression | None:
    text = element.get(key)
    return Expression(code_of(text), f"{place}, {key}") if text not in (None, "") else None


def shown_in(element: Element, place: str) -> list[Expression]:
    found = (expression_in(element, key, place) for key in ("visibleIf", "enableIf"))
    return [expression for expression in found if expression]


def texts_of(given: object) -> Texts:
    if not isinstance(given, dict):
        return {"": given} if isinstance(given, str) and given else {}
    texts = {language: text for language, text in given.items() if isinstance(text, str)}
    return {"": texts.pop("default", "") or next(iter(texts.values()), ""), **texts}
