"""Cut the text of a rule into tokens, and point to a place in it."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from emendo_client.errors import InvalidRule

MAX_LENGTH = 20_000
KEYWORDS = frozenset({"if", "then", "else", "and", "or", "not", "in", "where", "for"})

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])
      | (?P<name>(?:[^\W\d]\w*\.)?`[^`]+`|[^\W\d][\w.]*)
      | (?P<code>"[^"]*"|'[^']*')
      | (?P<symbol>(?:==|!=|<=|>=|<(?!>)|>)|[-+/^(),\[\]]|\*(?!\*))
      | (?P<space>\s+)""",
    re.VERBOSE,
)
_ADVICE = {
    "=": "Write == to compare, and <= or >= for a limit.",
    "<": "Write != for values that differ.",
    "!": 'Write "not".',
    "&": 'Write "and".',
    "|": 'Write "or".',
    "*": "Write a power as x ^ 2.",
    "%": "Write a remainder as mod(x, y).",
    '"': "This quotation mark is never closed.",
    "'": "This quotation mark is never closed.",
    "`": "A name in backticks must not be empty, and must be closed.",
    **dict.fromkeys("\u201c\u201d\u2018\u2019", "Use straight quotation marks."),
    **dict.fromkeys(
        "0123456789", "This is no number. Put a code in quotes, and such a name in `backticks`."
    ),
}


class Token(NamedTuple):
    kind: str  # number, name, code or end; a keyword or symbol is its own kind
    text: str
    at: int


@dataclass(frozen=True)
class Source:
    """The text of a rule or condition, and its `path` in the spec."""

    text: str
    path: str

    def error(self, at: int, problem: str) -> InvalidRule:
        """Return an error that shows the text around character `at`, with a mark under it."""
        start = max(0, at - 50)
        shown = re.sub(r"\s", " ", self.text[start : at + 40])
        mark = " " * (at - start) + "^"
        message = f"{self.path}, character {at + 1}: {problem}\n    {shown}\n    {mark}"
        return InvalidRule(message, self.path)

    def tokens(self) -> list[Token]:
        if len(self.text) > MAX_LENGTH:
            raise self.error(MAX_LENGTH, f"A rule may have at most {MAX_LENGTH:,} characters.")
        tokens, at = [], 0
        while at < len(self.text):
            match = _TOKEN.match(self.text, at)
            if match is None:
                found = self.text[at]
                raise self.error(at, _ADVICE.get(found, f"{found!r} has no meaning in a rule."))
            kind, text = str(match.lastgroup), match.group()
            if kind != "space":
                tokens.append(
                    Token(text if kind == "symbol" or text in KEYWORDS else kind, text, at)
                )
            at = match.end()
        return [*tokens, Token("end", "", at)]
