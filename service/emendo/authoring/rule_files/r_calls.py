"""Read the arguments and the constants of R's calls."""

import math
from collections.abc import Iterator

from emendo.authoring.rule_files.sources import MAX_PARTS, TooLarge, Tree, Untranslatable
from emendo.rules.syntax import NO_CLOCK
from emendo.rules.tokens import MAX_LENGTH

_COMPARES_RECORDS = "It compares records with each other, and an edit sees one record or household."
_ACROSS_RECORDS = (
    *("is_unique", "all_unique", "duplicated", "anyDuplicated", "unique", "table", "match", "hb"),
    *("is_linear_sequence", "in_linear_sequence", "part_whole_relation", "hierarchy", "diff"),
    *("contains_exactly", "contains_at_least", "contains_at_most", "does_not_contain", "lag"),
    *("head", "tail", "cumsum", "rank"),
)
_OTHER_DATA = "It reads other data. Join them to the records as columns, or list the codes."


def unsupported(tree: Tree) -> Untranslatable:
    """Return the reason why an expression has no translation."""
    if any(part.calls("Sys.Date", "Sys.time", "today", "now") for part in tree.walk()):
        return Untranslatable(NO_CLOCK)
    if tree.calls("as.POSIXct", "strptime") or any("%H" in part.text for part in tree.walk()):
        return Untranslatable("A rule has dates, but no times of day.")
    if any(part.calls(*_ACROSS_RECORDS) for part in tree.walk()) or tree.op in ("~", "%->%", "["):
        return Untranslatable(_COMPARES_RECORDS)
    if tree.op in ("$", "name"):
        return Untranslatable(_OTHER_DATA)
    if tree.op in ("<-", "<<-", "=", "->", "->>"):
        return Untranslatable("It assigns a value, and is no check.")
    what = f"{tree.text}()" if tree.op == "call" else tree.text[:40] or tree.op
    return Untranslatable(f"The rule language has nothing for this use of {what}.")


def arguments(call: Tree, needed: str, optional: str = "") -> list[Tree]:
    """Match arguments by name and then by place. One that is left out is NULL."""
    names = f"{needed} {optional}".split()
    given = {part.text: part.parts[0] for part in call.parts if part.op == "argument"}
    free = [name for name in names if name not in given]
    unnamed = [part for part in call.parts if part.op != "argument"]
    given |= dict(zip(free, unnamed, strict=False))
    if len(unnamed) > len(free) or not set(needed.split()) <= given.keys() <= set(names):
        raise unsupported(call)
    return [given.get(name, Tree("NULL")).bare for name in names]


def listed(call: Tree) -> tuple[list[Tree], bool]:
    """Return the arguments of a function that takes any number, and its `na.rm`."""
    named = [part for part in call.parts if part.op == "argument"]
    if any(part.text != "na.rm" for part in named) or len(named) == len(call.parts):
        raise unsupported(call)
    drops = any(flag(part.parts[0]) for part in named)
    return [part.bare for part in call.parts if part.op != "argument"], drops


def flag(tree: Tree) -> bool:
    if tree.op not in ("TRUE", "FALSE", "NULL"):
        raise unsupported(tree)
    return tree.op == "TRUE"


def constant(tree: Tree) -> float | None:
    tree = tree.bare
    if tree.op in ("-", "+") and len(tree.parts) == 1:
        inner = constant(tree.parts[0])
        return None if inner is None else -inner if tree.op == "-" else inner
    return float(tree.text) if tree.op == "number" else None


def whole(tree: Tree) -> int:
    value = constant(tree)
    if value is None or not value.is_integer():
        raise unsupported(tree)
    return int(value)


def string(tree: Tree) -> str:
    if tree.op != "string":
        raise unsupported(tree)
    if len(tree.text) > MAX_LENGTH:
        raise TooLarge
    return tree.text


def is_literal(tree: Tree) -> bool:
    return tree.bare.op in ("string", "TRUE", "FALSE", "NA") or constant(tree) is not None


def members(tree: Tree) -> list[Tree]:
    """Return the elements of a vector, such as c(1, 5:7)."""
    found = []
    for member in _members(tree):
        found.append(member)
        if len(found) > MAX_PARTS:
            raise TooLarge
    return found


def _members(tree: Tree) -> Iterator[Tree]:
    tree = tree.bare
    if tree.calls("c", "list"):
        for part in tree.parts:
            yield from _members(part.parts[0] if part.op == "argument" else part)
    elif span := whole_range(tree):
        yield from (Tree("number", text=str(k)) for k in range(span[0], span[1] + 1))
    elif tree.calls("seq"):
        start, stop, step = (constant(x) for x in arguments(tree, "from to", "by"))
        step = 1.0 if step is None and len(tree.parts) == 2 else step
        if start is None or stop is None or not step or not 0 <= (stop - start) / step < math.inf:
            raise unsupported(tree)
        steps = range(int((stop - start) / step + 1e-10) + 1)
        yield from (Tree("number", text=f"{start + k * step:.15g}") for k in steps)
    elif tree.calls("as.character") and len(tree.parts) == 1:
        yield from _members(tree.parts[0])
    elif tree.op == "name" and tree.text in ("LETTERS", "letters"):
        first = ord("A" if tree.text.isupper() else "a")
        yield from (Tree("string", text=chr(first + k)) for k in range(26))
    elif is_literal(tree):
        yield tree
    else:
        raise unsupported(tree)


def whole_range(tree: Tree) -> tuple[int, int] | None:
    if tree.op != ":":
        return None
    low, high = sorted(map(whole, tree.parts))
    return low, high


def columns_of(tree: Tree) -> list[Tree]:
    """Return the columns of cbind(a, b), data.frame(a, b) or .[c("a", "b")]."""
    if tree.calls("cbind", "data.frame"):
        return listed(tree)[0]
    if tree.op == "[" and len(tree.parts) == 2 and tree.parts[0] == Tree("name", text="."):
        return [Tree("name", text=string(member)) for member in members(tree.parts[1])]
    raise unsupported(tree)


def is_linear(tree: Tree) -> bool:
    """Whether validate applies its tolerances: it does not look into parentheses or divisions."""
    if tree.op == "*" and not any(part.op == "number" for part in tree.parts):
        return False
    return tree.op in ("+", "-", "*", "number", "name") and all(map(is_linear, tree.parts))
