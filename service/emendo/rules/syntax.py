"""Parse the rule language into a tree. The text is never run as code."""

from collections.abc import Callable, Container, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from emendo.records.variables import Variable
from emendo.rules.tokens import KEYWORDS, Source, Token
from emendo_client.errors import InvalidRule

MAX_NESTING = 40
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
NO_CLOCK = "A result never depends on the clock. Declare the interview's date as a variable."


class Node(NamedTuple):
    """A piece of a rule, which starts at character `at`.

    `op` is number, code, name, call, for, if, or, and, not, in, a comparison, + (a sum),
    - (one negated part), * (a product), / (one divisor of a product) or ^.
    """

    op: str
    at: int
    parts: tuple["Node", ...] = ()
    text: str = ""  # a literal, or the name of a variable, function or role

    def walk(self) -> Iterator["Node"]:
        waiting, seen = [self], set()
        while waiting:
            node = waiting.pop()
            # The middle of a chained comparison is shared by its two halves.
            if id(node) not in seen:
                seen.add(id(node))
                yield node
                waiting.extend(reversed(node.parts))


def parse(source: Source) -> Node:
    parser = _Parser(source)
    tree = parser.expression()
    parser.expect("end", "an operator or the end of the rule")
    return tree


def split_name(text: str, variables: Container[str]) -> tuple[str, str]:
    """Return the role, if any, and the variable of a name. A variable's own name may hold dots."""
    if text.endswith("`"):
        role, name, _ = text.split("`")
        return role.removesuffix("."), name
    role, dot, name = text.partition(".")
    return (role, name) if dot and text not in variables else ("", text)


def literal_codes(text: str, variables: Mapping[str, Variable], path: str) -> dict[str, list[str]]:
    """Return the codes with which a text compares each category, so that they become levels."""
    codes: dict[str, dict[str, None]] = {}
    for node in parse(Source(text, path)).walk():
        if node.op != "in" and node.op not in COMPARISONS:
            continue
        literals = [part.text for part in node.parts if part.op in ("number", "code")]
        for part in node.parts:
            name = split_name(part.text, variables)[1] if part.op == "name" else ""
            if literals and name in variables and variables[name].type.has_levels:
                codes.setdefault(name, {}).update(dict.fromkeys(literals))
    return {name: list(found) for name, found in codes.items()}


def literal_prefixes(
    text: str, variables: Mapping[str, Variable], path: str
) -> Iterator[tuple[str, str]]:
    """Yield each category that a text tests with `starts_with`, and the prefix."""
    for node in parse(Source(text, path)).walk():
        if node.op == "call" and node.text == "starts_with" and node.parts[0].op == "name":
            name = split_name(node.parts[0].text, variables)[1]
            if name in variables and variables[name].type.has_levels:
                yield from ((name, part.text) for part in node.parts[1:] if part.op == "code")


class _Parser:
    """Recursive descent, with one method for each level of precedence, lowest first."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._tokens = source.tokens()
        self._place = 0
        self._depth = 0

    def expression(self) -> Node:
        return self._nested(lambda: self._series("or", self._conjunction))

    def _conjunction(self) -> Node:
        return self._series("and", self._negation)

    def _negation(self) -> Node:
        if token := self._take("not"):
            return Node("not", token.at, (self._nested(self._negation),))
        if token := self._take("if"):
            parts = [self.expression()]
            self.expect("then", '"then"')
            parts.append(self.expression())
            if self._take("else"):
                parts.append(self.expression())
            return Node("if", token.at, tuple(parts))
        return self._comparison()

    def _comparison(self) -> Node:
        sides, operators = [self._sum()], []
        if self._take("in"):
            return self._membership(sides[0])
        if token := self._take("not"):
            self.expect("in", '"in"')
            return Node("not", token.at, (self._membership(sides[0]),))
        while token := self._take(*COMPARISONS):
            operators.append(token.kind)
            sides.append(self._sum())
        links = [
            Node(op, two[0].at, two) for op, two in zip(operators, pairwise(sides), strict=True)
        ]
        return _join("and", links or sides)

    def _membership(self, subject: Node) -> Node:
        self.expect("[", 'a list in square brackets, such as ["N", "S"]')
        members = [self._literal()]
        while self._take(",") and self._next.kind != "]":
            members.append(self._literal())
        self.expect("]", 'a comma or "]"')
        return Node("in", subject.at, (subject, *members))

    def _literal(self) -> Node:
        if self._next.kind not in ("number", "code", "-"):
            raise self._unexpected("a number, or a code in quotes")
        node = self._signed()
        if not node.parts and node.op != "name":
            return node
        raise self._source.error(node.at, "A list holds only numbers and codes.")

    def _sum(self) -> Node:
        return self._series("+", self._product, "-")

    def _product(self) -> Node:
        return self._series("*", self._signed, "/")

    def _signed(self) -> Node:
        token = self._take("-", "+")
        if token is None:
            return self._power()
        if token.kind == "-" and self._next.kind == "number":
            node = self._power()
            if node.op == "number":
                return Node("number", token.at, text=f"-{node.text}")
            return Node("-", token.at, (node,))
        return Node(token.kind, token.at, (self._nested(self._signed),))

    def _power(self) -> Node:
        base = self._primary()
        return Node("^", base.at, (base, self._nested(self._signed))) if self._take("^") else base

    def _primary(self) -> Node:
        if token := self._take("number"):
            return Node("number", token.at, text=token.text)
        if token := self._take("code"):
            return Node("code", token.at, text=token.text[1:-1])
        if self._take("("):
            inner = self.expression()
            self.expect(")", 'an operator or ")"')
            return inner
        name = self.expect("name", "a variable, a number or a code")
        return self._call(name) if self._take("(") else Node("name", name.at, text=name.text)

    def _call(self, name: Token) -> Node:
        if name.text in ("today", "now"):
            raise self._source.error(name.at, NO_CLOCK)
        parts, depth = [self.expression()], self._depth
        while self._take(","):
            self._depth += name.text == "coalesce"  # Each argument is the `else` of the one before.
            parts.append(self.expression())
        self._depth = depth
        if token := self._take("where"):
            parts.append(Node("for", token.at, (self.expression(),)))
        while token := self._take("for"):
            role = self.expect("name", "a name for the role, such as child")
            selection = (self.expression(),) if self._take("where") else ()
            parts.append(Node("for", role.at, selection, role.text))
        self.expect(")", 'an operator or ")"')
        return Node("call", name.at, tuple(parts), name.text)

    def _series(self, op: str, operand: Callable[[], Node], inverse: str = "") -> Node:
        parts = [operand()]
        while token := self._take(op, inverse):
            parts.append(operand() if token.kind == op else Node(inverse, token.at, (operand(),)))
        return _join(op, parts)

    def _nested(self, inner: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            problem = f"A rule may be nested at most {MAX_NESTING} deep. Split it into several."
            raise self._source.error(self._next.at, problem)
        node = inner()
        self._depth -= 1
        return node

    @property
    def _next(self) -> Token:
        return self._tokens[self._place]

    def _take(self, *kinds: str) -> Token | None:
        token = self._next
        if token.kind not in kinds:
            return None
        self._place += 1
        return token

    def expect(self, kind: str, wanted: str) -> Token:
        token = self._take(kind)
        if token is None:
            raise self._unexpected(wanted)
        return token

    def _unexpected(self, wanted: str) -> InvalidRule:
        token, before = self._next, self._tokens[self._place - 1]
        found = "the rule ends" if token.kind == "end" else f"found {token.text[:40]}"
        advice = ""
        if any(t.kind == "name" and t.text.lower() in KEYWORDS for t in (token, before)):
            advice = " Keywords are written in lower case."
        elif token.kind == before.kind == "name":
            advice = " Put a name with spaces in `backticks`."
        return self._source.error(token.at, f"Expected {wanted}, but {found}.{advice}")


def _join(op: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node(op, parts[0].at, tuple(parts))
