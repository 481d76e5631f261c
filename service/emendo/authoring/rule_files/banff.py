"""Read Banff's edits: as text, from a program that calls Banff, or from its Processor's XML."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.parsers import expat

from lark import Lark, UnexpectedInput

from emendo.authoring.rule_files.sources import (
    Dialect,
    RuleFile,
    SourceRule,
    TooLarge,
    Tree,
    refusal,
    too_large,
    too_many,
)
from emendo.rules.rule_set import MAX_RULES
from emendo.rules.tokens import MAX_LENGTH
from emendo_client.errors import InvalidFile
from emendo_client.v1.drafting_pb2 import Untranslated

_GRAMMAR = r"""
start: [MODIFIER] side OPERATOR side
side: SIGN* term (SIGN+ term)*
term: NUMBER | NAME | NUMBER "*" NAME | NAME "*" SIGN? NUMBER
    | (_WEIGHT NAME _RULE? | NAME _RULE) -> prorated
MODIFIER.2: /(pass|fail|accepte|rejet)\s*:/i
OPERATOR: /<=|>=|!=|[<>=]/
SIGN: /[-+]/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[^\W\d]\w*/
_WEIGHT.2: /[0-9.]+(?![eE][-+]?[0-9])(?=\s*[^\W\d])/
_RULE: /:\s*[aino]\b/i
%ignore /\s+/
"""
_DIALECT = Dialect(equal_within=1e-7, unequal_within=1e-7, is_banff=True)
# Banff has no strict inequality: it reads `a < b` as `a <= b`.
_PASSING = {"<": "<=", "<=": "<=", ">": ">=", ">=": ">=", "=": "=="}
_FAILING = {"<": ">=", "<=": ">=", ">": "<=", ">=": "<=", "!=": "=="}
_COMMENT = re.compile(r"/\*.*?(\*/|\Z)|#[^\n]*", re.DOTALL)
_ARGUMENT = re.compile(r"""edits\w{0,20}\s*=\s*("{3}|'{3}|"|')([^"']*)\1""", re.IGNORECASE)
_ONLY_BANFF = re.compile(
    r"(?:\A|;)\s*+(?:pass|fail|accepte|rejet)\s*:(?!=)|(?:\A|;)[-+*\w\s.:]++(?<!:)=[-+*\w\s.]++;",
    re.IGNORECASE,
)
_SAMPLE = 50_000  # characters, by which a file is told
_NEGATIVES = (
    "Unless it is told to accept them, Banff also rejects negative values. That is not among the "
    "edits, so give such variables minimum = 0."
)
_GROUPS = "All its edits are imported, whatever their edit groups. Delete those that do not apply."


def is_banff(name: str, text: str) -> bool:
    """Edits such as `a <= b;` are valid R too. They are Banff's, unless the file is named as R."""
    code = _without_comments(text).strip()
    if any(";" in found[2] for found in _ARGUMENT.finditer(code)) or _ONLY_BANFF.search(code):
        return True
    if not code.endswith(";") or name.lower().endswith(".r"):
        return False
    try:
        return all(_parser().parse(edit) for edit in code[:_SAMPLE].split(";")[:-1] if edit.strip())
    except UnexpectedInput:
        return False


def read_banff(name: str, text: str) -> RuleFile:
    code = _without_comments(text)
    arguments = [found.span(2) for found in _ARGUMENT.finditer(code)]
    edits: dict[str, int] = {}  # A program may give the same edits to several procedures.
    line, last = 1, 0
    for start, end in arguments or [(0, len(code))]:
        for found in re.compile(r"[^;\s][^;]*").finditer(code, start, end):
            line, last = line + code.count("\n", last, found.start()), found.start()
            edits.setdefault(" ".join(found[0].split()), line)
    if len(edits) > MAX_RULES:
        raise too_many(name)
    entries = [
        entry
        for k, (edit, line) in enumerate(edits.items(), 1)
        for entry in _edit(f"edit {k}", f"{name}, line {line}", edit)
    ]
    return RuleFile(name, "Banff", entries, [_NEGATIVES])


def read_processor_xml(name: str, content: bytes) -> RuleFile:
    entries: list[SourceRule | Untranslated] = []
    for k, (line, fields) in enumerate(_xml_edits(name, content), 1):
        modifier = fields.get("modifier", "").strip()
        parts = [fields.get(key, "").strip() for key in ("leftside", "operator", "rightside")]
        text = " ".join([f"{modifier}:", *parts] if modifier else parts)
        label = fields.get("editid", "").strip() or f"edit {k}"
        try:
            entries += _edit(label, place := f"{name}, line {line}", text)
        except InvalidFile as error:  # The Processor reads an edit only when a job uses it.
            reason = error.message.removeprefix(f"{place}: ")
            entries.append(Untranslated(place=place, text=text, reason=reason))
    return RuleFile(name, "Banff", entries, [_NEGATIVES, _GROUPS])


def _xml_edits(name: str, content: bytes) -> list[tuple[int, dict[str, str]]]:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    edits: list[tuple[int, dict[str, str]]] = []
    path: list[str] = []

    def start(tag: str, _: object) -> None:
        path.append(tag.lower())
        if len(path) == 2 and path[1] == "edits":
            edits.append((parser.CurrentLineNumber, {}))

    def characters(text: str) -> None:
        if len(path) == 3 and path[1] == "edits":
            edits[-1][1][path[2]] = edits[-1][1].get(path[2], "") + text

    def doctype(*_: object) -> None:
        raise refusal(
            name, "this XML has a DOCTYPE, which the edits of Banff's Processor have not."
        )

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, doctype
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError, ValueError):
        place = f"{name}, line {parser.ErrorLineNumber}"
        raise refusal(place, "this is not valid XML. In an edit, write < as &lt;.") from None
    return edits


def _without_comments(text: str) -> str:
    return _COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr")


def _edit(name: str, place: str, text: str) -> Iterator[SourceRule | Untranslated]:
    if len(text) > MAX_LENGTH:
        raise too_large(place)
    try:
        parsed: Any = _parser().parse(text)
    except UnexpectedInput:
        example = 'A linear edit is like "fail: 2 * x + y > 10;", with a semicolon after it.'
        raise refusal(place, f"{text[:60]!r} is not an edit of Banff. {example}") from None
    is_prorating = any(parsed.find_data("prorated"))
    if is_prorating and (parsed.children[2] != "=" or "*" in text or "-" in text):
        raise refusal(place, f"{text[:60]!r} is not an edit of Banff. Write a product with *.")
    modifier, left, operator, right = parsed.children
    operators = _FAILING if (modifier or "").lower().startswith(("fail", "rejet")) else _PASSING
    if operator not in operators:
        raise refusal(place, f"{text[:60]!r} asks for values to differ, which Banff does not take.")
    try:
        sides = tuple(Tree("+", tuple(_terms(side.children))) for side in (left, right))
        yield SourceRule(name, place, text, Tree(operators[operator], sides), _DIALECT)
    except TooLarge:
        raise too_large(place) from None
    if is_prorating:
        reason = "Its sum is a rule, but its weights and modifiers for prorating are left out."
        yield Untranslated(
            place=place,
            text=text,
            reason=reason,
        )


def _terms(items: list[Any]) -> Iterator[Tree]:
    minus = False
    for item in items:
        if isinstance(item, str):
            minus ^= item == "-"
            continue
        minus ^= "-" in item.children
        factors = [Tree(x.type.lower(), text=str(x)) for x in item.children if x.type != "SIGN"]
        term = factors[0] if len(factors) == 1 else Tree("*", tuple(factors))
        yield Tree("-", (term,)) if minus else term
        minus = False
