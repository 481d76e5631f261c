"""Which questions become variables, and with what options."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from emendo.authoring.drafting.dates import date_formats
from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.forms.earlier_choices import unlisted
from emendo.authoring.forms.form import Kind, Question, Texts
from emendo.authoring.forms.translation import Translation
from emendo.records.missing_codes import is_missing_word
from emendo.records.numbers import parse_number
from emendo_client import choices
from emendo_client.cells import text as spelt
from emendo_client.columns import IMPUTATION_SUFFIXES
from emendo_client.dates import ISO

_MOST_CODES = 1_000  # of a step's target
_NOT_NUMBERS = ("NaN", "Infinity", "-Infinity")  # as XPath writes them


@dataclass
class Declared:
    """A variable's options, as the spec has them."""

    options: dict[str, Any]
    is_target: bool = False
    has_other_codes: bool = False  # most answers in the data are not among its choices
    remarks: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def make_optional(self, keep_skip: bool = False) -> None:
        """Words such as NA are how the file writes a blank, so they too stop being gaps."""
        options, codes = self.options, self.options["missing_codes"]
        words = [code for code in codes if parse_number(code) is None or code in _NOT_NUMBERS]
        options["missing_codes"] = [code for code in codes if code not in words]
        options["optional"] = True
        _add_blanks(options, words)
        if not keep_skip:
            options.pop("applicable_if", None)

    @property
    def has_long_list(self) -> bool:
        return len(self.options.get("levels", ())) > _MOST_CODES


def labelled(texts: Texts, option: str = "label") -> dict[str, Any]:
    found = {option: texts.get(""), "translations": {k: text for k, text in texts.items() if k}}
    return {key: value for key, value in found.items() if value}


def declared(translation: Translation) -> tuple[dict[Question, Declared], set[str]]:
    """Declare the answers and the formulas, and whatever their rules and conditions read.

    Also return the names that are read.
    """
    plan = translation.plan
    questions = {
        plan.names[q]: q
        for q in plan.form.questions
        if plan.is_in_records(q) and q.kind != Kind.NOTE
    }
    edited = {n for n, q in questions.items() if plan.is_asked(q) or translation.of[q].formula}
    texts = [text for own in translation.of.values() for _, text in own.rules]
    for own in (translation.of[questions[name]] for name in edited):
        texts += filter(None, (own.applicable_if, own.formula))
    read = {name for text in texts for name in translation.checker.names_in(text)}
    clashes = {n: n + s for n in edited for s in IMPUTATION_SUFFIXES if n + s in questions}
    wanted = edited | read | set(clashes.values())
    found = {}
    for position, question in enumerate(plan.form.questions, 1):
        if (name := plan.names[question]) in wanted and questions.get(name) is question:
            found[question] = _declared(translation, question, clashes.get(name))
            found[question].options["position"] = position
    return found, read


def _declared(translation: Translation, question: Question, clash: str | None) -> Declared:
    plan, own = translation.plan, translation.of[question]
    kind = Kind.NUMBER if own.formula else plan.type_of(question)
    found = Declared({"type": kind.value, **labelled(question.labels)})
    options, column = found.options, plan.column(question)
    labels = {choice.code: choice.labels for choice in reversed(question.choices)}
    if kind == question.kind and labels:
        options["levels"] = list(dict.fromkeys(choice.code for choice in question.choices))
        options["level_labels"] = {c: labelled(labels[c]) for c in options["levels"] if labels[c]}
    is_edited = plan.is_asked(question) or bool(own.formula)
    if own.formula:
        options["formula"] = own.formula
    elif not is_edited or clash:
        options["fixed"] = True
        found.remarks += [f"To edit it, rename {clash}, a name that emendo uses."] if clash else []
    if is_edited and own.applicable_if:
        options["applicable_if"] = own.applicable_if
    if not own.formula and not question.recorded:
        options["optional"] = not (is_edited and question.required is True and own.skip_is_whole)
    options["missing_codes"] = [spelt(code) for code in sorted(plan.missing_codes(question))]
    if question in plan.keeps_codes:
        codes = ", ".join(map(spelt, sorted(plan.codes[question])))
        found.remarks.append(f"No step edits it, since other questions read {codes} as a number.")
    if plan.form.is_xlsform and question.calculation and kind in (Kind.NUMBER, Kind.INTEGER):
        divides = "div" in question.calculation.text
        _add_blanks(options, _NOT_NUMBERS if divides else _NOT_NUMBERS[:1])
    if column:
        _fit_to(column, found)
    answers = _answers(column, options) if column else []
    if not own.formula and not answers and not _has_indicators(translation, question):
        options["allow_empty"] = True
        is_asked_of_all = question.required is True and not own.applicable_if
        if plan.columns is not None and not column and is_asked_of_all and is_edited:
            options["fixed"] = True  # or it would be unresolved in every record
            found.remarks.append(
                "Everyone is asked this, but its column was removed from the data."
            )
    if plan.repeat and not question.repeats:
        options["per"] = "group"
    options["section"] = question.section
    is_small = len(options.get("levels") or answers * (kind == Kind.CATEGORY)) <= _MOST_CODES
    is_free = not options.get("fixed") and question not in plan.keeps_codes
    found.is_target = plan.is_asked(question) and is_small and is_free
    return found


def _has_indicators(translation: Translation, question: Question) -> bool:
    """Whether it has a column for each choice, and some answer in them."""
    plan = translation.plan
    codes = [choice.code for choice in question.choices] if question.kind == Kind.MULTIPLE else []
    ways = choices.indicator_names(plan.names[question], codes) if codes else []
    columns = plan.columns or {}
    complete = (way.values() for way in ways if all(name in columns for name in way.values()))
    return any(columns[name].counts for names in complete for name in names)


def _answers(column: Profile, options: dict[str, Any]) -> list[str]:
    codes = {"", *options["missing_codes"], *options.get("not_applicable_codes", ())}
    return [cell for cell in column.cells.unique().to_pylist() if cell not in codes]


def _add_blanks(options: dict[str, Any], words: Iterable[str]) -> None:
    option = "not_applicable_codes" if options.get("optional") else "missing_codes"
    options[option] = list(dict.fromkeys([*options.get(option, ()), *words]))


def _fit_to(column: Profile, found: Declared) -> None:
    """Take from the data how they write a blank and a date."""
    options, cells = found.options, column.cells.unique().to_pylist()
    is_open = options["type"] == Kind.CATEGORY and "levels" not in options
    blanks = [
        cell
        for cell in cells
        if cell not in options.get("levels", ())
        if (
            is_missing_word(cell, cells)
            if is_open
            else is_missing_word(cell) or cell in _NOT_NUMBERS
        )
    ]
    _add_blanks(options, blanks)
    answers = _answers(column, options)
    if options["type"] == Kind.DATE and ISO not in (formats := date_formats(answers)):
        if len(formats) == 1:
            options["date_format"] = formats[0]
        elif formats:
            either = " or ".join(f'"{each}"' for each in formats)
            found.notices.append(f"Set the date_format of {column.name} to {either}.")
    if "levels" in options and (strays := unlisted(column, options["levels"], options["type"])):
        found.has_other_codes = 2 * strays.total() > column.counts.total()
        first = next(iter(strays))[:40]
        problem = f'{column.name} has "{first}", which is not among the form\'s choices'
        if found.has_other_codes:
            options["fixed"] = True
            found.notices.append(f"{problem}. Nor are most of its answers, so it is not edited.")
        else:
            found.notices.append(f"{problem}, and so is invalid.")
