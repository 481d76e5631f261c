"""Parse R into trees. Nothing is ever run."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from emendo.authoring.rule_files.sources import MAX_PARTS, TooLarge, Tree, refusal, too_large

# Prefix operators and keywords are atoms that take as much as they can, which is how R reads them.
_GRAMMAR = r"""
?start: statement
?statement: expr | expr EQUALS statement -> binary
?expr: formula | formula ASSIGN expr -> binary
?formula: either | formula TILDE either -> binary
?either: both (_OR both)*
?both: comparison (_AND comparison)*
?comparison: sum | sum COMPARE sum -> binary
?sum: product ((PLUS | MINUS) product)*
?product: special | product TIMES special -> binary
?special: range | special SPECIAL range -> binary
?range: power | range COLON power -> binary
?power: postfix | postfix POWER power -> binary
?postfix: atom
    | postfix LPAR arguments RPAR -> call
    | postfix LSQB arguments RSQB -> index
    | postfix LLSQB arguments RSQB RSQB -> index
    | postfix DOLLAR leaf -> binary
?atom: leaf
    | LPAR statement RPAR -> brackets
    | LBRACE (statement? _END)* statement? RBRACE -> brackets
    | NOT comparison -> prefix
    | (PLUS | MINUS) power -> prefix
    | TILDE either -> prefix
    | IF LPAR expr RPAR statement (ELSE statement)? -> keyword
    | (FUNCTION | BACKSLASH) LPAR arguments RPAR statement -> keyword
    | FOR LPAR NAME IN expr RPAR statement -> keyword
    | WHILE LPAR expr RPAR statement -> keyword
leaf: NAME | QUOTED_NAME | NUMBER | STRING
arguments: argument? (COMMA argument?)*
?argument: expr | leaf EQUALS expr? -> named

IF: "if"
ELSE: "else"
FOR: "for"
IN: "in"
WHILE: "while"
FUNCTION: "function"
NUMBER.2: /0[xX][0-9a-fA-F]{1,13}L?|([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?L?/
NAME: /([^\W\d_]|\.)[\w.]*(:::?[\w.]+)?/
QUOTED_NAME: /`[^`\n]+`/
STRING: /"([^"\\]++|\\.)*+"|'([^'\\]++|\\.)*+'/s
ASSIGN.3: /<<-|<-|:=|->>|->/
SPECIAL.3: /%[^%\n]*%|\|>/
COMPARE.2: /[<>=!]=|<|>/
POWER.2: /\^|\*\*/
TIMES: /[*\/]/
DOLLAR: /[$@]/
_OR: /\|\|?/
_AND: /&&?/
_END: /[\n;]/
LLSQB: "[["
EQUALS: "="
TILDE: "~"
NOT: "!"
BACKSLASH: "\\"
PLUS: "+"
MINUS: "-"
COLON: ":"
COMMA: ","
LPAR: "("
RPAR: ")"
LSQB: "["
RSQB: "]"
LBRACE: "{"
RBRACE: "}"
%ignore /#[^\n]*/
%ignore /[^\S\n]+/
"""
_MOST_TOKENS = 3 * MAX_PARTS
_OPENING = {"LPAR": 1, "LSQB": 1, "LBRACE": 1, "LLSQB": 2}
_CLOSING = ("RPAR", "RSQB", "RBRACE")
_OPERANDS = ("NAME", "QUOTED_NAME", "NUMBER", "STRING", *_CLOSING)
_HEADERS = ("IF", "FOR", "WHILE", "FUNCTION", "BACKSLASH")
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{1,2}|u\{?[0-9a-fA-F]{1,4}\}?|.)", re.DOTALL)
_SPELT = {"n": "\n", "t": "\t", "r": "\r"}
_CONSTANTS = {"T": "TRUE", "F": "FALSE", "TRUE": "TRUE", "FALSE": "FALSE", "NULL": "NULL"}
_CONSTANTS |= dict.fromkeys(("NA", "NA_character_", "NA_real_", "NA_integer_", "NaN"), "NA")


class Statement(NamedTuple):
    tree: Tree
    start: int  # characters into the text
    end: int
    line: int


def statements(text: str, place: Callable[[int], str]) -> Iterator[Statement]:
    """Parse a piece of R. `place` names a line of it, counted from 1, for an error."""
    line = 1
    try:
        for tokens in _split(_lexer().lex(text)):
            line, parser = tokens[0].line or 1, _parser().parse_interactive()
            if len(tokens) > _MOST_TOKENS:
                raise TooLarge
            for token in tokens:
                parser.feed_token(token)
            tree: Any = parser.feed_eof(tokens[-1])  # type: ignore[no-untyped-call]
            yield Statement(tree, tokens[0].start_pos or 0, tokens[-1].end_pos or 0, line)
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            raise refusal(place(line), "this expression of R is not finished.") from None
        found = text[error.pos_in_stream or 0 :][:30].partition("\n")[0]
        raise refusal(place(error.line), f"this is not valid R, at {found!r}.") from None
    except TooLarge:
        raise too_large(place(line)) from None


def _split(tokens: Iterator[Token]) -> Iterator[list[Token]]:
    """A line ends a statement only if that is complete, and no round or square bracket is open."""
    statement: list[Token] = []
    brackets: list[str] = []
    complete = False
    for token in tokens:
        if token.type == "_END":
            if not statement or (token == "\n" and not complete):
                continue
            if not brackets:
                yield statement
                statement, complete = [], False
                continue
            if token == "\n" and brackets[-1] != "LBRACE":
                continue
        if token.type == "ELSE" and statement and statement[-1].type == "_END":
            statement.pop()
        complete = token.type in _OPERANDS
        if token.type in _OPENING:
            is_header = statement and statement[-1].type in _HEADERS
            brackets += ["header" if is_header else token.type] * _OPENING[token.type]
        elif token.type in _CLOSING and brackets:
            complete = brackets.pop() != "header"
        statement.append(token)
        if len(statement) > _MOST_TOKENS:
            break
    if statement:
        yield statement


@cache
def _lexer() -> Lark:
    """A parser builds its lexer anew for each text, which takes longer than to read a rule."""
    return Lark(_GRAMMAR, parser=None, lexer="basic")


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())


def _trees(items: tuple[Any, ...]) -> tuple[Tree, ...]:
    return tuple(item for item in items if isinstance(item, Tree))


def _unescaped(escape: re.Match[str]) -> str:
    if len(escape[1]) > 1:
        return chr(int(escape[1][1:].strip("{}"), 16)).encode(errors="replace").decode()
    return _SPELT.get(escape[1], escape[1])


@v_args(inline=True)
class _Builder(Transformer[Token, Tree]):
    def leaf(self, token: Token) -> Tree:
        if token.type == "STRING":
            return Tree("string", text=_ESCAPE.sub(_unescaped, token[1:-1]))
        if token.type == "NUMBER":
            digits = token.removesuffix("L")
            return Tree("number", text=str(int(digits, 16)) if "x" in digits.lower() else digits)
        if token in _CONSTANTS:
            return Tree(_CONSTANTS[token])
        return Tree("number", text="inf") if token == "Inf" else Tree("name", text=token.strip("`"))

    def binary(self, left: Tree, operator: Token, right: Tree) -> Tree:
        return Tree("^" if operator == "**" else str(operator), (left, right))

    def either(self, *parts: Tree) -> Tree:
        return Tree("|", parts)

    def both(self, *parts: Tree) -> Tree:
        return Tree("&", parts)

    def sum(self, first: Tree, *rest: Any) -> Tree:
        pairs = zip(rest[::2], rest[1::2], strict=True)
        return Tree("+", (first, *(Tree("-", (x,)) if sign == "-" else x for sign, x in pairs)))

    def prefix(self, operator: Token, part: Tree) -> Tree:
        return Tree(str(operator), (part,))

    def brackets(self, opening: Token, *items: Any) -> Tree:
        return Tree(str(opening), _trees(items))

    def keyword(self, word: Token, *items: Any) -> Tree:
        return Tree(str(word), _trees(items))

    def named(self, name: Tree, _: Token, *value: Tree) -> Tree:
        return Tree("argument", value or (Tree("NULL"),), name.text)

    def arguments(self, *items: Any) -> tuple[Any, ...]:
        return items

    def call(self, function: Tree, opening: Token, items: tuple[Any, ...], closing: Token) -> Tree:
        marks: list[Any] = [opening, *items, closing]
        parts = tuple(
            replace(item, span=(marks[k - 1].end_pos, marks[k + 1].start_pos))
            for k, item in enumerate(marks)
            if isinstance(item, Tree)
        )
        if function.op != "name":
            return Tree("function", (function, *parts))
        return Tree("call", parts, function.text.rpartition(":")[2])

    def index(self, subject: Tree, _: Token, items: tuple[Any, ...], *closing: Token) -> Tree:
        """The text says whether the first index is left out, as in `.[, "x"]`."""
        skips_rows = items and not isinstance(items[0], Tree)
        return Tree("[", (subject, *_trees(items)), "," if skips_rows else "")
