"""Rewrite R's and validate's shorthands as comparisons and logic."""

from emendo.authoring.rule_files import r_calls as r
from emendo.authoring.rule_files.r_numbers import is_condition, is_variable
from emendo.authoring.rule_files.sources import Tree
from emendo.rules.syntax import MIRRORED

_ZERO = Tree("number", text="0")
_CLASSES = {"Date": "is.Date", "numeric": "is.numeric", "integer": "is.integer"}
_CLASSES |= {"character": "is.character", "factor": "is.factor", "logical": "is.logical"}


def _not(tree: Tree) -> Tree:
    return Tree("!", (tree,))


def _call(function: str, *parts: Tree) -> Tree:
    return Tree("call", parts, function)


def for_each_record(tree: Tree) -> Tree:
    """Turn a rule that all records must meet, such as all(x > 0), into the rule for one."""
    tree = tree.bare
    if tree.op == "&":
        return Tree("&", tuple(map(for_each_record, tree.parts)))
    if tree.calls("all"):
        return Tree("&", tuple(r.listed(tree)[0]))
    if tree.op == "!" and (inner := tree.parts[0].bare).calls("any", "anyNA"):
        parts = r.listed(inner)[0]
        return (
            _not(Tree("|", tuple(parts))) if inner.text == "any" else _call("is_complete", *parts)
        )
    if tree.calls("all_complete"):
        return _call("is_complete", *tree.parts)
    if tree.op in ("<", "<=", ">", ">="):
        for op, (side, limit) in ((tree.op, tree.parts), (MIRRORED[tree.op], tree.parts[::-1])):
            if side.calls("max" if "<" in op else "min") and r.constant(limit) is not None:
                parts = r.listed(side)[0]
                return Tree("&", tuple(Tree(op, (Tree("(", (x,)), limit)) for x in parts))
    return tree


def in_basic_terms(tree: Tree) -> Tree:
    """Rewrite the top of a condition."""
    while (basic := _rewritten(tree := tree.bare)) is not None:
        tree = basic
    return tree


def _rewritten(tree: Tree) -> Tree | None:
    if is_variable(tree):
        return _not(Tree("==", (tree, Tree("FALSE"))))
    if tree.op == "{" and tree.parts:
        return Tree("&", tree.parts)
    if tree.op in ("==", "!="):
        return _equivalence(tree)
    return _rewritten_call(tree) if tree.op == "call" else None


def _equivalence(tree: Tree) -> Tree | None:
    for left, right in (tree.parts, tree.parts[::-1]):
        if left.calls("class") and right.text in _CLASSES:
            same = _call(_CLASSES[right.text], *left.parts)
        elif right.op in ("TRUE", "FALSE") and (is_condition(left) or left.op == "call"):
            same = left if right.op == "TRUE" else _not(left)
        elif is_condition(left) and is_condition(right):
            same = _not(_call("xor", left, right))
        else:
            continue
        return same if tree.op == "==" else _not(same)
    return None


def _rewritten_call(call: Tree) -> Tree | None:
    match call.text:
        case "xor":
            pair = tuple(r.arguments(call, "x y"))
            return Tree("&", (Tree("|", pair), _not(Tree("&", pair))))
        case "ifelse" | "if_else":
            when, yes, no = r.arguments(call, "test yes no")
            # For an NA condition it is NA, even if both branches say the same.
            unknown = Tree("&", (when, _not(when)))
            return Tree("|", (Tree("&", (when, yes)), Tree("&", (_not(when), no)), unknown))
        case "in_range" | "between":
            x, low, high, strict = r.arguments(call, "x min max", "strict")
            exact, op = Tree("(", (x,)), "" if r.flag(strict) else "="
            return Tree("&", (Tree(f">{op}", (exact, low)), Tree(f"<{op}", (exact, high))))
        case "field_length":
            x, *limits = r.arguments(call, "x", "n min max")
            pairs = zip(("==", ">=", "<="), limits, strict=True)
            tests = (Tree(op, (_call("nchar", x), n)) for op, n in pairs if n.op != "NULL")
            return Tree("&", found) if (found := tuple(tests)) else None
        case "is_complete" | "complete.cases" | "is.finite" | "nzchar":
            return Tree("&", tuple(_not(_call("is.na", x)) for x in r.listed(call)[0]))
        case "sum" if len(call.parts) == 1:  # R takes any number but 0 for TRUE.
            return Tree("!=", (call, _ZERO))
        case "inherits":
            x, kind = r.arguments(call, "x what")
            return _call(_CLASSES[kind.text], x) if kind.text in _CLASSES else None
        case "any" | "all":
            parts = tuple(r.listed(call)[0])
            found_in = Tree("|", parts) if call.text == "any" else _not(Tree("&", parts))
            count = _call("sum", found_in, Tree("argument", (Tree("TRUE"),), "na.rm"))
            return Tree(">" if call.text == "any" else "==", (count, _ZERO))
    return None
