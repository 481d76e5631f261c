"""Messages for respondents: built-in English, and a spec's own texts by language."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property

from emendo.records import options
from emendo_client.errors import did_you_mean
from emendo_client.v1.spec_pb2 import Spec

MAX_LENGTH = 250
DEFAULT_LANGUAGE = "default"
ENGLISH = {
    "too_high": "{label} {value} is much higher than expected.",
    "too_low": "{label} {value} is much lower than expected.",
    "unusual": "{label} {value} is unusual beside the other answers.",
    "wrong_unit": "{label} {value} looks like it is in the wrong unit.",
    "power_of_ten": "{label} {value} seems to have too many or too few digits.",
    "wrong_sign": "{label} {value} seems to have the wrong sign.",
    "swapped": "{label} {value} seems to have been swapped with another answer.",
    "slipped_digit": "{label} {value} seems to have a mistyped digit.",
    "unusual_zero": "{label} is 0, which is very rare.",
    "unlikely_code": '{label} "{value}" is very unlikely beside the other answers.',
    "failed_rule": "{label} {value} does not agree with the other answers.",
    "invalid": '"{value}" is not a valid answer for {label}.',
    "should_be_skipped": "{label} does not apply, given the other answers.",
    "suspect": "{label} {value} has been marked as doubtful.",
    "missing": "{label} has no answer.",
    "not_checked": "No model checked {label}.",
    "did_you_mean": "Did you mean {suggested}?",
    "please_check": "Please check it.",
    "type_a_number": "Type it in digits, like 1234.5, with no separators or units.",
    "type_a_whole_number": "Type a whole number, like 1234, with no separators or units.",
    "type_a_date": "Type a date that exists, like {example}.",
    "rounding": "These figures add up except for rounding. There is no need to change them.",
    "members": "Members concerned: {members}.",
    "rule": "Please check {label}: these answers do not meet the rule: {rule}.",
    "thousands_separator": ",",
    "decimal_mark": ".",
}
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PLACEHOLDERS = ("label", "value", "suggested", "low", "high", "rule", "members", "example")
_LONGEST_VALUE = 40


class Wording:
    """The texts of one language."""

    def __init__(self, spec: Spec, tags: list[str], templates: Mapping[str, str]) -> None:
        self._spec, self._tags, self._templates = spec, tags, templates
        self.decimal_mark = templates["decimal_mark"]
        self.rounding = templates["rounding"]
        marks = {",": templates["thousands_separator"], ".": self.decimal_mark}
        self._marks = str.maketrans(marks)
        self._labels: dict[str, str] = {}

    @cached_property
    def shows_range(self) -> bool:
        return any("{low}" in text or "{high}" in text for text in self._templates.values())

    def field(self, name: str, keys: list[str], **values: float | str | None) -> str:
        """Join the templates for `keys`, filled in for a variable."""
        filled = {key: self._shown(value) for key, value in values.items() if value is not None}
        filled["label"] = self._label(name)
        return _finish(" ".join(self._templates[key] for key in keys), filled)

    def rule(self, index: int, name: str, fields: list[str], members: Sequence[int] = ()) -> str:
        """Return a rule's message. It names the `members`, given by position, counting from 1."""
        rule = self._spec.rules[index]
        if not (text := self._translated(rule.translations) or rule.message):
            labels = ", ".join(map(self._label, fields))
            text = _finish(self._templates["rule"], {"label": labels, "rule": name})
        if not members:
            return text
        numbers = ", ".join(str(member + 1) for member in members)
        named = f"{text} {_finish(self._templates['members'], {'members': numbers})}".strip()
        return named if len(named) <= MAX_LENGTH else text

    def _label(self, name: str) -> str:
        if name not in self._labels and name in self._spec.variables:
            variable = self._spec.variables[name]
            self._labels[name] = self._translated(variable.translations) or variable.label or name
        return self._labels.get(name, name)

    def _translated(self, translations: Mapping[str, str]) -> str:
        texts = {tag.lower(): text for tag, text in translations.items()} if self._tags else {}
        return next((texts[tag] for tag in self._tags if tag in texts), "")

    def _shown(self, value: float | str) -> str:
        if isinstance(value, str):
            return value[:_LONGEST_VALUE]
        if not math.isfinite(value):
            return ""
        whole = value.is_integer() and abs(value) < 1e21
        return (f"{int(value):,}" if whole else f"{value:,.12g}").translate(self._marks)


class Messages:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._own = {tag.lower(): _templates(spec, tag) for tag in sorted(spec.messages)}
        self._default = self._wording([])

    def in_language(self, language: str) -> Wording:
        """`fr-CA` falls back to `fr`, and then to the default texts."""
        if not language:
            return self._default
        parts = language[:35].lower().replace("_", "-").split("-")
        return self._wording(["-".join(parts[:size]) for size in range(len(parts), 0, -1)])

    def _wording(self, tags: list[str]) -> Wording:
        templates = dict(ENGLISH)
        for tag in (DEFAULT_LANGUAGE, *reversed(tags)):
            templates |= self._own.get(tag, {})
        return Wording(self._spec, tags, templates)


def _templates(spec: Spec, tag: str) -> dict[str, str]:
    path, value = f"messages.{tag}", spec.messages.fields[tag]
    if not value.HasField("struct_value"):
        problem = "It must be a table of texts by reason, under a language tag such as `default`."
        raise options.invalid(path, "", problem)
    templates = {}
    for key, item in sorted(value.struct_value.fields.items()):
        if key not in ENGLISH:
            raise options.invalid(
                path, key, f"There is no such message.{did_you_mean(key, ENGLISH)}"
            )
        if not item.HasField("string_value") or len(item.string_value) > MAX_LENGTH:
            raise options.invalid(
                path, key, f"It must be a text of at most {MAX_LENGTH} characters."
            )
        for name in _PLACEHOLDER.findall(item.string_value):
            if name not in _PLACEHOLDERS:
                known = ", ".join(f"{{{other}}}" for other in _PLACEHOLDERS)
                raise options.invalid(path, key, f"{{{name}}} is not one of {known}.")
        templates[key] = item.string_value
    if (closing := templates.get("please_check")) is None:
        return templates
    # A language that translates "Please check it." should not get English hints in its place.
    hints = dict.fromkeys(("type_a_number", "type_a_whole_number", "type_a_date"), closing)
    return {**hints, "members": "({members})", "rounding": "", **templates}


def _finish(template: str, values: Mapping[str, str]) -> str:
    parts = _PLACEHOLDER.split(template)
    parts[1::2] = [values.get(name, "") for name in parts[1::2]]
    text = "".join(parts).strip()
    if template.startswith("{label}"):
        text = text[:1].upper() + text[1:]
    return text if len(text) <= MAX_LENGTH else f"{text[: MAX_LENGTH - 1]}…"
