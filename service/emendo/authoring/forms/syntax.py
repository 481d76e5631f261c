"""Parse XPath and SurveyJS's expressions into one kind of tree. Nothing is run as code."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedInput

from emendo.authoring.forms.form import Expression, Untranslatable
from emendo.rules.syntax import MAX_NESTING
from emendo.rules.tokens import MAX_LENGTH
from emendo_client.errors import InvalidRule

_XPATH = r"""
?either: both ("or" both)*
?both: equality ("and" equality)*
?equality: order (EQUALS order)* -> chain
?order: sum (ORDER sum)* -> chain
?sum: product ((PLUS | MINUS) product)* -> chain
?product: signed (TIMES signed)* -> chain
?signed: MINUS* union
?union: path ("|" path)*
?path: "/" step ("/" step)* -> rooted | step ("/" step)*
?step: atom ("[" either "]")*
?atom: NUMBER -> number | STRING -> string | QUESTION -> question | "." -> own | ".." -> parent
    | NAME -> name | NAME "(" (either ("," either)*)? ")" -> call | "(" either ")"
EQUALS: "=" | "!="
ORDER: "<=" | ">=" | "<" | ">"
TIMES: "*" | "div" | "mod"
QUESTION: /\$\{[^{}]*\}/
NAME: /@?[^\W\d][\w.\-]*(:[^\W\d][\w.\-]*)?/
STRING: /"[^"]*"|'[^']*'/
"""
_SURVEYJS = r"""
?either: both (_OR both)*
?both: negation (_AND negation)*
?negation: NOT* order
?order: sum (ORDER sum)* -> chain
?sum: product ((PLUS | MINUS) product)* -> chain
?product: power (TIMES power)* -> chain
?power: member (POWER member)* -> chain
?member: signed (MEMBER signed)* -> chain
?signed: MINUS* tested
?tested: atom EMPTY?
?atom: NUMBER -> number | STRING -> string | QUESTION -> question | NAME -> string
    | NAME "(" (either ("," either)*)? ")" -> call | "(" either ")"
    | "[" (either ("," either)*)? "]" -> items
_OR.2: /or\b|\|\|/i
_AND.2: /and\b|&&/i
NOT.2: /negate\b|!(?!=)/i
ORDER.2: /<=|>=|<>|!=|==|=|<|>|(notequals?|equals?|(greater|less)(orequal)?)\b/i
MEMBER.3: /\*=|((not)?contains?|anyof|allof|noneof)\b/i
EMPTY.2: /(not)?empty\b/i
TIMES: "*" | "/" | "%"
POWER: /\^|power\b/i
QUESTION: /\{[^{}]*\}/
NAME: /[^\W\d]\w*/
STRING: /"(\\.|[^"\\])*"|'(\\.|[^'\\])*'/
"""
_SHARED = r"""
PLUS: "+"
MINUS: "-"
NUMBER.2: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
%ignore /\s+/
"""


class Node(NamedTuple):
    """`op` is the name of a rule of the grammar. A chain's `text` has its operators."""

    op: str
    parts: tuple["Node", ...] = ()
    text: str = ""

    def walk(self) -> Iterator["Node"]:
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += node.parts


class _Builder(Transformer[Token, Node]):
    def __default__(self, data: str, children: list[Any], meta: object) -> Any:
        if data.startswith("_"):  # a repetition, which lark spreads into its parent
            return super().__default__(data, children, meta)  # type: ignore[no-untyped-call]
        parts = tuple(child for child in children if isinstance(child, Node))
        text = " ".join(child for child in children if isinstance(child, Token))
        if data == "chain" and len(parts) == 1:
            return parts[0]
        if data == "question":
            text = text.removeprefix("$")[1:-1].strip()
        elif data == "string" and text[0] in "'\"":
            text = text[1:-1]
        return Node(str(data), parts, text)


@cache
def _parser(is_xpath: bool) -> Lark:
    grammar = (_XPATH if is_xpath else _SURVEYJS) + _SHARED
    return Lark(grammar, start="either", parser="lalr", transformer=_Builder())


def parse(expression: Expression, is_xpath: bool) -> Node:
    """Refuse an expression that is past the limits of a rule."""
    text, depth = expression.text, 0
    if len(text) > MAX_LENGTH:
        problem = f"it has {len(text):,} characters, and a rule may have {MAX_LENGTH:,}."
        raise InvalidRule(f"{expression.place}: {problem} Split it into several.")
    for sign in re.findall(r""""[^"]*"|'[^']*'|[][()]""", text):
        if (depth := depth + (sign in ("(", "[")) - (sign in (")", "]"))) > MAX_NESTING:
            problem = f"a rule may be nested at most {MAX_NESTING} deep. Split it into several."
            raise InvalidRule(f"{expression.place}: {problem}")
    try:
        tree: Any = _parser(is_xpath).parse(text)
    except UnexpectedInput as error:
        at = len(text) if getattr(error, "token", None) == "" else error.pos_in_stream or 0
        where = f'at "{text[at : at + 20]}"' if text[at:] else "at its end"
        raise Untranslatable(f"It has a syntax error {where}.") from None
    assert isinstance(tree, Node)
    return tree
