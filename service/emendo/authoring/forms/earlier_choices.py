"""Codes that the data have and the form lacks. Forms are often changed during the fieldwork."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.writing import listed
from emendo.authoring.forms.form import Choice, Form, Kind
from emendo.authoring.forms.plan import variable_names
from emendo.records.codes import likeness
from emendo.records.missing_codes import is_missing_word
from emendo.records.numbers import parse_number
from emendo_client import choices

_LEAST_ANSWERS = 3  # fewer may be slips in a file that was edited by hand


def unlisted(column: Profile, levels: Collection[str], kind: str) -> Counter[str]:
    """Count the codes that are no choice and no blank."""
    truths = {code.lower() for code in levels} & {"true", "false"}
    numbers = {parse_number(code) for code in levels} - {None}
    found: Counter[str] = Counter()
    for answer, count in Counter(column.cells.to_pylist()).items():
        is_list = kind == Kind.MULTIPLE
        if is_missing_word(answer) or (is_list and choices.split(answer, levels) is not None):
            continue
        for code in answer.split() if is_list else filter(None, [answer]):
            if not (code in levels or code.lower() in truths or parse_number(code) in numbers):
                found[code] += count
    return found


def with_earlier_choices(form: Form, columns: Mapping[str, Profile], notices: list[str]) -> Form:
    """A device allows only choices, so a code that recurs was one, and is a true answer."""
    questions = []
    for question, name in variable_names(form).items():
        levels, column = {choice.code for choice in question.choices}, columns.get(name)
        found = unlisted(column, levels, question.kind) if column and levels else Counter()
        alike = set(map(likeness, levels))  # as "Yes" is like "yes", on which a skip may depend
        codes = [c for c, n in found.items() if n >= _LEAST_ANSWERS and likeness(c) not in alike]
        if column and codes and 2 * found.total() <= column.counts.total():
            added = (Choice(code, is_earlier=True) for code in codes)
            question = replace(question, choices=[*question.choices, *added])
            notices.append(
                f"{name} has {listed(code[:40] for code in codes[:5])}, which the form lacks. The "
                "draft takes that for an earlier version's choice, and adds it to the levels."
            )
        questions.append(question)
    return replace(form, questions=questions)
