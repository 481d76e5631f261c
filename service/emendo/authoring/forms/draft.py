"""Draft a spec from a form and any data, and write it as commented TOML."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from emendo.authoring.drafting.ids import ids_of
from emendo.authoring.drafting.profiles import Profile, profiles
from emendo.authoring.drafting.steps import Purpose
from emendo.authoring.drafting.summary import laid_out, named
from emendo.authoring.drafting.weights import Weights, weights_among
from emendo.authoring.drafting.writing import comment, expression, key, list_option, listed, quoted
from emendo.authoring.forms.earlier_choices import with_earlier_choices
from emendo.authoring.forms.fieldwork import Fieldwork
from emendo.authoring.forms.form import Kind, Question
from emendo.authoring.forms.plan import Plan
from emendo.authoring.forms.reading import Questionnaire
from emendo.authoring.forms.translation import Translation
from emendo.authoring.forms.variables import Declared, declared, labelled
from emendo.authoring.untranslated import comment_on
from emendo.formats.data_file import DataFile
from emendo.formats.exports import HOUSEHOLD, KEYS, MEMBER
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.rules.edit_rule import MAX_MESSAGE
from emendo_client.choices import JOINTS
from emendo_client.drafting import Draft
from emendo_client.errors import InvalidTable
from emendo_client.specs import SPEC_BYTES
from emendo_client.v1.drafting_pb2 import Untranslated

_NOT_LABELS = 'From KoboToolbox, export "XML values and headers", and not labels.'


@dataclass
class _Records:
    """What a record is, and what the data say about it."""

    repeat: str
    ids: list[str]
    columns: dict[str, Profile] | None = None
    weights: Weights = field(default_factory=Weights)
    notices: list[str] = field(default_factory=list)


def drafted(
    asked: Questionnaire, file: DataFile | None, reading: Reading, name: str
) -> tuple[Draft, list[Profile]]:
    """Return the draft, and what each column of the data looks like."""
    form = asked.form
    records = _Records(asked.repeat, [HOUSEHOLD, MEMBER] if asked.repeat else [])
    if file is not None:
        records = _records_in(file, reading, asked)
        form = with_earlier_choices(form, records.columns or {}, records.notices)
    plan = Plan(form, records.repeat, MEMBER in records.ids, records.columns)
    plan.refuse_unknown_questions()
    translation = Translation(plan)
    variables, read = declared(translation)
    if not variables:
        raise InvalidTable(f"{form.name}: it has no number, date or choice to edit.")
    coded = [
        v for v in variables.values() if "levels" in v.options and "allow_empty" not in v.options
    ]
    if file and 2 * sum(each.has_other_codes for each in coded) > max(2, len(coded)):
        raise InvalidTable(f"{file.name}: its answers are not the form's choices. {_NOT_LABELS}")
    lost = [Untranslated(place=e.place, text=e.text, reason=why) for e, why in form.unsupported]
    heading = [
        list(_heading(plan, records, name, f" and {Path(file.name).name}" if file else "")),
        *map(list, map(comment_on, lost)),
        *_added_variables(plan, read, records.notices),
    ]
    write = partial(_text, heading, translation, variables)
    records.notices += _shorten(write, variables.values())
    if file is not None:
        records.notices += _relax(write, translation, variables, file, reading)
    text = write()
    lost += [part for own in translation.of.values() for part in own.untranslated]
    notices = [*records.notices, *(n for each in variables.values() for n in each.notices)]
    summary = laid_out(_summary(translation, records, variables))
    return Draft(text, summary, notices, lost), list((records.columns or {}).values())


def _text(
    heading: list[list[str]], translation: Translation, variables: Mapping[Question, Declared]
) -> str:
    plan, (remark, option) = translation.plan, Purpose.EDIT.value
    targets = [plan.names[question] for question, each in variables.items() if each.is_target]
    sections = [
        *heading,
        *(_variable(translation, q, variables.get(q)) for q in plan.form.questions),
        [f"# {remark}", "[[steps]]", *list_option("targets", targets), option] if targets else [],
        *_rules(translation),
    ]
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in sections))) + "\n"


def _shorten(write: Callable[[], str], variables: Collection[Declared]) -> Iterator[str]:
    """Leave out the longest lists, and then labels, until `fit` can read the draft."""
    cuts = [
        ("its longest lists of choices", [v for v in variables if v.has_long_list], "levels"),
        ("the labels of choices", variables, "level_labels"),
    ]
    limit = f"A spec may have {SPEC_BYTES >> 20} MiB"
    for what, shortened, option in cuts:
        if len(write().encode(errors="replace")) <= SPEC_BYTES:
            return
        for each in shortened:
            each.options.pop("level_labels", None)
            each.options.pop(option, None)
        yield from [f"{limit}, so the draft leaves out {what}."] * bool(shortened)
    if len(write().encode(errors="replace")) > SPEC_BYTES:
        yield f"{limit}, and the draft has more. Delete the questions that you need not edit."


def _relax(
    write: Callable[[], str],
    translation: Translation,
    variables: Mapping[Question, Declared],
    file: DataFile,
    reading: Reading,
) -> Iterator[str]:
    by_name = {translation.plan.names[question]: each for question, each in variables.items()}
    while fieldwork := Fieldwork.read(Draft(write(), "", ()).spec, file, reading):
        yield from (notices := list(fieldwork.relax_variables(by_name)))
        if not notices:
            yield from fieldwork.relax_rules(translation)
            return


def _records_in(file: DataFile, reading: Reading, asked: Questionnaire) -> _Records:
    columns = {column.name: column for column in profiles(file, reading)[0]}
    sought = asked.sought()
    for name, position in file.positions(sought).items():  # in another case or spacing
        columns[name] = columns.pop(file.names[position].strip())
    found = {
        name
        for name, variable in sought.items()
        if name in columns
        or any(name + j + c in columns for j in JOINTS for c in variable.levels[:1])
    }
    kinds = (Kind.INTEGER, Kind.NUMBER, Kind.CATEGORY, Kind.MULTIPLE, Kind.DATE)
    answers = [name for name, variable in sought.items() if variable.type in kinds]
    if answers and not found.intersection(answers):
        raise InvalidTable(
            f"{file.name}: it has no column for any question of {asked.form.name}, such as "
            f'"{answers[0]}". {_NOT_LABELS}'
        )
    others = [column for name, column in columns.items() if name not in sought]
    records = _Records(asked.repeat, [], columns, weights_among(others))
    records.notices += records.weights.doubts
    if MEMBER in columns and HOUSEHOLD in columns and asked.repeat:
        records.ids = [HOUSEHOLD, MEMBER]
    else:
        keys = [[columns[name]] for name in KEYS if name in columns and columns[name].is_unique]
        ids = keys[0] if keys else ids_of(file, reading, list(columns.values()))
        records.ids = [column.name for column in ids]
    if asked.repeat and MEMBER not in records.ids:
        has_entries = any(sought[name].per == "record" for name in found)
        if not has_entries or len(records.ids) < 2:
            problem = f"no sheet or file beside it has the repeat {asked.repeat}"
            if has_entries:
                problem = f"no column links the entries of {asked.repeat} to their submissions"
            if asked.is_chosen or has_entries:
                raise InvalidTable(f"{file.name}: {problem}.")
            records.notices.append(f"{file.name}: {problem}, so only the other answers are edited.")
            records.repeat = ""
    lacking = [
        n for n in answers if n not in found and (records.repeat or sought[n].per == "group")
    ]
    if lacking:
        records.notices.append(f"{file.name} has no column for {named(lacking)}.")
    return records


def _heading(plan: Plan, records: _Records, name: str, data: str) -> Iterator[str]:
    yield from comment(f"A draft from {plan.form.name}{data}. Review it.")
    if plan.form.unread:
        yield from comment(
            f"These columns of the form are not read: {', '.join(plan.form.unread)}."
        )
    yield f"name = {quoted(name)}"
    if ids := records.ids:
        yield f"id = {listed(ids) if ids[1:] else quoted(ids[0])}"
    else:
        yield '# id = "..."  # The column that identifies a submission: _id in Kobo, KEY in ODK.'
    if records.repeat:
        yield from comment(
            f"A record is an entry of {records.repeat}, with its submission's answers."
        )
        yield f"group = {quoted(ids[0])}"
    if weight := records.weights.design:
        yield from comment(f"Named like a design weight, and {records.weights.evidence}.")
        yield f"weight = {quoted(weight.name)}"
    yield "seed = 1"
    yield "\n# A blank answer to an optional question stays blank. Delete `optional` to impute it."
    yield "[variables]"


def _added_variables(plan: Plan, read: set[str], notices: list[str]) -> Iterator[list[str]]:
    if plan.has_position:
        remark = "# The entry's position. A submission with no entries has one record, with 0."
        yield [remark, *_table(MEMBER, {"type": "integer", "fixed": True})]
    if (name := plan.today_name) in read and not plan.today:
        options = {
            "type": "date",
            "fixed": True,
            "allow_empty": True,
            "per": plan.repeat and "group",
        }
        yield ["# The day of the interview, which stands for today().", *_table(name, options)]
        if name not in (plan.columns or {}):
            notices.append(
                f'The form does not record the day of the interview. Send it as "{name}", or else '
                "what depends on today() is not checked."
            )


def _variable(
    translation: Translation, question: Question, found: Declared | None
) -> Iterator[str]:
    own, name = translation.of[question], translation.plan.names[question]
    for part in own.untranslated:
        yield from comment_on(part)
    if found:
        yield from comment(" ".join(found.remarks))
        yield from _table(name, found.options)
    elif question.kind != Kind.NOTE:
        asked = f" It applies if {own.applicable_if}" if own.applicable_if else ""
        yield from comment(f"{name} is left out: {_why_left_out(translation, question)}.{asked}")


def _why_left_out(translation: Translation, question: Question) -> str:
    if not translation.plan.is_in_records(question):
        return f"in the repeat {question.repeats[-1]}"
    if translation.of[question].is_written_out:
        return "a calculation that is no number, written out wherever it is read"
    if question.kind == Kind.MULTIPLE:
        return "its choices are too many, or in another file"
    if question.recorded or question.calculation:
        return "recorded by the device" if question.recorded else Kind.CALCULATED
    return question.kind


def _table(name: str, options: Mapping[str, Any]) -> Iterator[str]:
    yield f"[variables.{key(name)}]"
    for option, value in options.items():
        if value and isinstance(value, list):
            yield from list_option(option, value)
        elif value and option != "level_labels":
            yield f"{option} = {_value(value)}"
    for code, label in options.get("level_labels", {}).items():
        yield f"level_labels.{key(code)} = {_value(label)}"


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key(k)} = {_value(each)}' for k, each in value.items())} }}"
    return expression(value) if isinstance(value, str) else str(value).lower()


def _rules(translation: Translation) -> Iterator[list[str]]:
    used: Counter[str] = Counter()
    for question, own in translation.of.items():
        for constraint, check in own.rules:
            used[name := constraint.name.replace("{}", translation.plan.names[question])] += 1
            messages = {tag: _shortened(text) for tag, text in constraint.messages.items()}
            options = {
                "name": name if used[name] == 1 else f"{name} ({used[name]})",
                "check": check,
            }
            options |= labelled(messages, "message") | (
                {"severity": "soft"} if constraint.is_soft else {}
            )
            lines = (f"{option} = {_value(value)}" for option, value in options.items())
            yield [*comment(f"From {constraint.expression.place}"), "[[rules]]", *lines]


def _shortened(message: str) -> str:
    return message if len(message) <= MAX_MESSAGE else f"{message[: MAX_MESSAGE - 1]}…"


def _summary(
    translation: Translation, records: _Records, variables: Mapping[Question, Declared]
) -> Iterator[tuple[str, list[str]]]:
    plan, tried = translation.plan, translation.tried
    options = {plan.names[question]: each.options for question, each in variables.items()}
    targets = [plan.names[question] for question, each in variables.items() if each.is_target]
    counts = [
        counted(sum("applicable_if" in each for each in options.values()), "skip"),
        counted(sum(len(own.rules) for own in translation.of.values()), "rule"),
        counted(sum("formula" in each for each in options.values()), "formula"),
    ]
    share = f"{sum(tried.values()):,} of {counted(len(tried), 'expression')}"
    yield "Translated", [f"{share}, into {', '.join(counts[:2])} and {counts[2]}"]
    yield "Records", [f"the entries of {records.repeat}" if records.repeat else "the submissions"]
    yield "Id", [named(records.ids) or "none"]
    yield "Weight", [records.weights.design.name if records.weights.design else "none"]
    yield "Checked", [named(targets) or "only by rules"]
    optional = named(name for name in targets if options[name]["optional"])
    yield "Not filled", [optional and f"{optional}: the form lets them be blank"]
    coded = named(
        name for name, each in options.items() if each["missing_codes"] and "formula" not in each
    )
    yield "Missing codes", [coded]
    kept = named(plan.names[question] for question in variables if question in plan.keeps_codes)
    yield "Only by rules", [kept and f"{kept}: other questions read their codes, such as -99"]
    left_out: dict[str, list[str]] = {}
    for question, name in plan.names.items():
        if question not in variables and question.kind != Kind.NOTE:
            left_out.setdefault(_why_left_out(translation, question), []).append(name)
    yield "Left out", [f"{named(names)}: {why}" for why, names in left_out.items()]
