"""A fitted tree as rows of a table, each indented under its parent."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from emendo.records.numbers import parse_number
from emendo.report.exhibits.curves import Details
from emendo.report.wording import figure, percent

_OUTLINED = 11
_COMPARISONS = {
    " <= ": " is at most ",
    " >= ": " is at least ",
    " < ": " is below ",
    " > ": " is above ",
}


class Row(NamedTuple):
    depth: int
    condition: str
    cells: Sequence[str]
    goes_on: bool  # it is split further, in rows that are not shown


@dataclass(frozen=True)
class TreeDrawing:
    """`outline` has the first splits. `rows` has all that the model describes, if that is more."""

    header: Sequence[str]
    outline: Sequence[Row]
    rows: Sequence[Row]


def robust_tree(nodes: Sequence[Details], of_changes: bool) -> TreeDrawing:
    """The nodes come in the order of growth. Changes are on the scale of the fit."""

    def cells(node: Details) -> list[str]:
        plausible = f"{figure(node['low'], 3)} to {figure(node['high'], 3)}"
        return [figure(node["records"]), figure(node["expected"], 3), plausible]

    expected = "Expected change" if of_changes else "Expected"
    return _tree(("Records", expected, "Plausible"), nodes, cells)


def shared_tree(nodes: Sequence[Details]) -> TreeDrawing:
    return _tree((), nodes, lambda node: [])


def classification_tree(nodes: Sequence[Details]) -> TreeDrawing:
    def cells(node: Details) -> list[str]:
        codes = (f"{code['code']} {percent(code['share'])}" for code in node["codes"][:2])
        return [figure(node["weight"]), ", ".join(codes)]

    # A split counts by the records that it divides, so that parents come before their children.
    weights = {node["node"]: node["weight"] for node in nodes}
    ranked = sorted(nodes[1:], key=lambda node: (-weights[node["parent"]], node["parent"]))
    return _tree(("Respondents", "Commonest codes"), [*nodes[:1], *ranked], cells)


def _tree(
    header: Sequence[str], nodes: Sequence[Details], cells: Callable[[Details], list[str]]
) -> TreeDrawing:
    rows = _rows(nodes, cells) if len(nodes) > _OUTLINED else []
    return TreeDrawing(header, _rows(nodes[:_OUTLINED], cells), rows)


def _rows(nodes: Sequence[Details], cells: Callable[[Details], list[str]]) -> list[Row]:
    children = defaultdict(list)
    for node in nodes[1:]:
        children[node["parent"]].append(node)
    rows, waiting = [], [(0, node) for node in nodes[:1]]
    while waiting:
        depth, node = waiting.pop()
        below = children[node["node"]]
        rows.append(
            Row(depth, _in_words(node["condition"]), cells(node), not (node["leaf"] or below))
        )
        waiting += [(depth + 1, child) for child in reversed(below)]
    return rows


def _in_words(condition: str) -> str:
    """Spell out a comparison of a number. A list of codes stays as it is, whatever they hold."""
    for sign, words in _COMPARISONS.items():
        subject, found, bound = condition.rpartition(sign)
        if found and " is " not in subject:
            number = parse_number(bound) or 0
            return subject + words + (figure(number, 10) if abs(number) >= 1000 else bound)
    return condition
