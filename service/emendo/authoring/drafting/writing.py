"""Spell names and texts for TOML and for the language of rules."""

import json
import re
import textwrap
from collections.abc import Iterable

from emendo.formats.plain_text import printable
from emendo.rules.tokens import KEYWORDS

WIDTH = 100


def in_rule(name: str) -> str:
    bare = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in KEYWORDS
    return name if bare else f"`{name}`"


def comment(words: str) -> list[str]:
    return textwrap.wrap(printable(words), WIDTH, initial_indent="# ", subsequent_indent="# ")


def listed(items: Iterable[str]) -> str:
    return f"[{', '.join(map(quoted, items))}]"


def list_option(option: str, items: list[str]) -> list[str]:
    """Return the lines of an option whose value is a list, wrapped between items if it is long."""
    if len(line := f"{option} = {listed(items)}") <= WIDTH:
        return [line]
    lines = [" "]
    for item in map(quoted, items):
        if lines[-1].strip() and len(lines[-1]) + len(item) + 2 > WIDTH:
            lines.append(" ")
        lines[-1] += f" {item},"
    return [f"{option} = [", *lines, "]"]


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)


def quoted(words: str) -> str:
    return json.dumps(words, ensure_ascii=False).replace("\x7f", "\\u007f")


def expression(words: str) -> str:
    """Quote a condition, without backslashes where TOML's literal strings allow it."""
    plain = '"' in words and "'" not in words and words.isprintable()
    return f"'{words}'" if plain else quoted(words)
