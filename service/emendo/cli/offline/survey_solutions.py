"""A grid as a lookup table of Survey Solutions, with the C# expressions that read it."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from emendo.cli.offline.classing import Class
from emendo.cli.offline.grids import Grid
from emendo.methods.arrays import Floats
from emendo.records.table import number_text

MAX_ROWS = 15_000
MAX_ITEMS = 5  # a table takes ten columns besides `rowcode`
MAX_EXPRESSION = 10_000
_LONGEST_STEM = 32 - len("_high")
_LARGEST, _MOST_DECIMALS = 1e15, 12  # well within a C# decimal
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,8}")


def identifiers(names: Iterable[str], longest: int = 32) -> dict[str, str]:
    """Give each name a form that the Designer takes. No two differ only in case."""
    given: dict[str, str] = {}
    for name in names:
        stem = re.sub("[^A-Za-z0-9]+", "_", name).strip("_")
        stem = stem if stem[:1].isalpha() else f"v{stem}"
        candidate, number = stem[:longest].rstrip("_"), 1
        while candidate.lower() in map(str.lower, given.values()):
            number += 1
            candidate = f"{stem[: longest - len(str(number))]}{number}"
        given[name] = candidate
    return given


def table_text(items: Sequence[str], ranges: Floats) -> str:
    stems = identifiers(items, _LONGEST_STEM).values()
    lines = [["rowcode", *(f"{stem}_{end}" for stem in stems for end in ("low", "high"))]]
    for row, cells in enumerate(ranges.tolist()):
        lines.append([str(row), *(text for low, high in cells for text in _outward(low, high))])
    return "".join("\t".join(line) + "\n" for line in lines)


def _outward(low: float, high: float) -> list[str]:
    """Round both ends away from each other, to three digits of the end or of the width."""
    texts = []
    for end, rounding in ((low, ROUND_FLOOR), (high, ROUND_CEILING)):
        if not abs(end) < _LARGEST:
            texts.append("")
            continue
        size = min(abs(end), high - low) or abs(end) or 1
        unit = Decimal(10) ** max(math.floor(math.log10(size)) - 2, -_MOST_DECIMALS)
        rounded = (Decimal(repr(end)) / unit).to_integral_value(rounding) * unit
        texts.append(f"{(rounded + 0).normalize():f}")
    return texts


def row_expression(grid: Grid) -> str:
    """Return the `rowcode` of an interview. Any comparison with no answer is false in C#."""
    names, terms = identifiers(grid.classes), []
    for name, stride in grid.strides().items():
        known = grid.classes[name][1:]
        tests = _tests(names[name], known)
        cases = "".join(f"{test} ? {k * stride} : " for k, test in enumerate(tests, 1))
        terms.append(f"({cases}0)")
    return " + ".join(terms) or "0"


def _tests(name: str, classes: Sequence[Class]) -> list[str]:
    """Return a test for each class, to be tried in order."""
    if codes := [each.code for each in classes if each.code is not None]:
        numeric = all(map(_INTEGER.fullmatch, codes))
        return [f"{name} == {code if numeric else json.dumps(code)}" for code in codes]
    return [
        f"{name} < {number_text(band.stop)}" if band.stop < math.inf else f"{name} != null"
        for band in classes
    ]


def validations(table: str, items: Sequence[str], zero_passes: Sequence[bool]) -> list[str]:
    """Return each item's condition, given the variable `TABLE_row`. An empty end passes."""
    row, stems = f"{table}[(int){table}_row]", identifiers(items, _LONGEST_STEM).values()
    return [
        f"{'self == 0 || ' * zero}!(self < {row}.{stem}_low || self > {row}.{stem}_high)"
        for stem, zero in zip(stems, zero_passes, strict=True)
    ]
