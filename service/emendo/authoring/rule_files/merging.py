"""Add the rules of other systems' files to a draft."""

import re
import textwrap
import tomllib
from collections.abc import Iterator, Sequence

from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.writing import WIDTH, comment
from emendo.authoring.rule_files.declaring import with_variables
from emendo.authoring.rule_files.reading import read_files
from emendo.authoring.rule_files.sources import RuleFile, refusal
from emendo.authoring.rule_files.translating import Translated, translated
from emendo.authoring.rule_files.variable_uses import VariableUses
from emendo.authoring.rule_files.writing import RuleWriter, estimates_spec
from emendo.editing.spec.variables import learn_variables
from emendo.formats.plain_text import counted
from emendo.records.numbers import parse_number
from emendo.records.table import Table
from emendo.rules.edit_rule import read_rule
from emendo.rules.syntax import Node, parse
from emendo.rules.texts import with_patterns
from emendo.rules.tokens import Source
from emendo_client.drafting import Draft
from emendo_client.errors import InvalidRule, InvalidSpec
from emendo_client.specs import load_spec
from emendo_client.v1.drafting_pb2 import ImportedFile, Untranslated
from emendo_client.v1.spec_pb2 import Spec

_Entry = Translated | Untranslated
_PAST_A_LIMIT = re.compile("A rule may|too intricate|At most")
_MARGIN = 15


def with_rules(draft: Draft, files: Sequence[ImportedFile], columns: list[Profile]) -> Draft:
    """`columns` are those of the data, if the draft has any."""
    read, uses = read_files(files), VariableUses(draft, columns)
    entries = translated(read, uses)
    text = with_variables(draft.text, uses, has_group="group" in draft)
    entries = _compiled(entries, tomllib.loads(text))
    flat = [entry for of_file in entries for entry in of_file]
    untranslated = [entry for entry in flat if isinstance(entry, Untranslated)]
    if not uses.is_closed and (len(untranslated) == len(flat) or not uses.types):
        first = next(iter(untranslated), Untranslated(place=read[0].name, reason="It has none."))
        raise refusal(
            first.place, f"no rule can be translated, so there is no spec. {first.reason}"
        )
    rules = [entry for entry in flat if isinstance(entry, Translated)]
    guessed, text = text, _without_guessed_sums(text, rules)
    names = {rule.get("name") for rule in tomllib.loads(text).get("rules", ())}
    on_estimates, writer = [rule for rule in rules if rule.estimates], RuleWriter(names)
    sections = [writer.section(x) for x in flat if isinstance(x, Untranslated) or not x.estimates]
    summary = [draft.summary, *(_summary(*x) for x in zip(read, entries, strict=True) if x[1])]
    if text != guessed:
        summary.append(" " * _MARGIN + "An imported sum replaces the guessed one on its variables.")
    notices = [f"{file.name}: {notice}" for file in read for notice in file.notices]
    notices += _on_missing_codes(uses)
    if on_estimates:
        sections.append(_on_estimates(on_estimates))
        amount = counted(len(on_estimates), "rule")
        weighs = " There they use the weights, which validate does not." * ("weight" in draft)
        notices.append(f"The spec of estimates (--estimates) has {amount} on aggregates.{weighs}")
    return Draft(
        "\n\n".join([text.rstrip("\n"), *sections]) + "\n",
        "\n".join(filter(None, summary)),
        [*draft.notices, *notices],
        [*draft.untranslated, *untranslated],
        f"{estimates_spec(on_estimates)}\n" if on_estimates else "",
    )


def _compiled(entries: list[list[_Entry]], options: dict[str, object]) -> list[list[_Entry]]:
    """Give up the rules that the language refuses, so that the draft can be fitted as it is."""
    rules = [x for file in entries for x in file if isinstance(x, Translated) and x.check]
    refused: dict[int, Untranslated] = {}

    def refuse(rule: Translated, error: InvalidSpec) -> None:
        problem = error.message.partition("\n")[0].partition(": ")[2]
        if _PAST_A_LIMIT.search(problem):
            raise refusal(rule.source.place, problem) from None
        refused[id(rule)] = rule.given_up(problem)

    kept = []
    for rule in rules:
        try:
            with_patterns([], [("rule", rule.check)])
            kept += [] if rule.estimates else [rule]
        except InvalidRule as error:
            refuse(rule, error)
    if kept:
        spec = load_spec({**options, "rules": [{"check": rule.check} for rule in kept]}, Spec)
        try:
            variables = {x.name: x for x in learn_variables(spec, Table({}), [])}
        except InvalidSpec as error:
            if place := re.match(r"rules\[(\d+)\]", error.field):
                refuse(kept[int(place[1])], error)
            raise
        for rule, message in zip(kept, spec.rules, strict=True):
            named = [variables[name] for name in _names(parse(Source(rule.check, "")))]
            try:
                read_rule(message, "rule", named, spec.HasField("group"))
            except InvalidSpec as error:
                refuse(rule, error)
    return [[refused.get(id(entry), entry) for entry in file] for file in entries]


def _without_guessed_sums(text: str, rules: Sequence[Translated]) -> str:
    """Drop the sums that were guessed from the data, where a file has the agency's own."""
    stated = {terms for rule in rules if "==" in rule.check for terms in _sums(rule.check)}
    kept = []
    for section in text.split("\n\n"):
        is_guess = section.startswith("# Holds in") and "\n[[rules]]\n" in section
        if not is_guess or stated.isdisjoint(_sums(tomllib.loads(section)["rules"][0]["check"])):
            kept.append(section)
    return "\n\n".join(kept)


def _sums(check: str) -> Iterator[frozenset[str]]:
    """Yield the variables of each equality, even of one that holds only under a condition."""
    for equality in (node for node in parse(Source(check, "")).walk() if node.op == "=="):
        yield _names(equality)


def _names(tree: Node) -> frozenset[str]:
    return frozenset(node.text.strip("`") for node in tree.walk() if node.op == "name")


def _on_missing_codes(uses: VariableUses) -> Iterator[str]:
    names = []
    for name in uses.types:
        options, column = uses.declared.get(name), uses.columns.get(name)
        codes = options.get("missing_codes", ()) if options else column.gap_codes if column else ()
        names += [name] * any(parse_number(code) is not None for code in codes)
    if names:
        yield (
            f"There are figures among the missing_codes of {', '.join(names)}. Imported rules take "
            "those as missing, where their own system took them as numbers."
        )


def _on_estimates(rules: Sequence[Translated]) -> str:
    lines = (f"# {line}".rstrip() for line in estimates_spec(rules).split("\n"))
    heading = (
        "Rules on aggregates. They are checked by `emendo estimate`, in the spec of estimates."
    )
    return "\n".join([*comment(heading), "#", *lines])


def _summary(file: RuleFile, entries: Sequence[_Entry]) -> str:
    done = [(x.source.place, x.source.text) for x in entries if isinstance(x, Translated)]
    given_up = {(x.place, x.text) for x in entries if isinstance(x, Untranslated)}.difference(done)
    share = f"{len(done):,} of {counted(len(done) + len(given_up), 'rule')}"
    words = f"{file.name}, read as {file.system}'s: {share}"
    indents = {
        "initial_indent": "Imported".ljust(_MARGIN),
        "subsequent_indent": " " * (_MARGIN + 2),
    }
    return textwrap.fill(words, WIDTH, **indents)  # type: ignore[arg-type]
