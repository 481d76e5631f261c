"""A grid as a lookup table of Survey Solutions, with the C# expressions that read it."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence

from emendo.methods.arrays import Floats
from emendo.records.table import number_text
from emendo.workflows.offline.classing import Class
from emendo.workflows.offline.grids import Grid, outward, passing_numbers, special_numbers
from emendo_client.v1.spec_pb2 import Spec, Variable

MAX_ROWS = 15_000
MAX_ITEMS = 5  # a table takes ten columns besides `rowcode`
MAX_EXPRESSION = 10_000
_LONGEST_STEM = 32 - len("_high")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,8}")
# The Designer refuses its own words, and those of C#, Stata, SPSS and Windows, in any case.
_RESERVED = re.compile(
    "id|optioncode|parentid[1-4]|quest|roster|rostertitle|row(code|index|name)|self|state|"
    "abstract|as|base|bool|break|case|catch|char|class|const|continue|decimal|default|delegate|do|"
    "double|else|enum|event|(ex|im)plicit|extern|false|finally|fixed|float|for|foreach|goto|if|in|"
    "interface|internal|is|lock|namespace|new|null|object|operator|out|override|params|private|"
    "protected|public|readonly|ref|return|s?byte|sealed|sizeof|stackalloc|static|string|struct|"
    "switch|this|throw|true|try|typeof|u?(int|long|short)|(un)?checked|unsafe|using|virtual|void|"
    "volatile|while|strl|str[0-9].*|all|and|by|eq|[gl][et]|ne|not|or|to|with|"
    "aux|con|nul|prn|(com|lpt)[1-9]",
    re.IGNORECASE,
)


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


def question_names(names: Iterable[str]) -> dict[str, str]:
    """Return what the expressions call each variable."""
    given = identifiers(names)
    taken = {word.lower() for word in given.values()}
    for name, word in given.items():
        if _RESERVED.fullmatch(word):
            given[name] = f"q_{word}"[:32]
            while given[name].lower() in taken:
                given[name] = f"q{given[name]}"[:32]
    return given


def renaming_notices(grid: Grid) -> list[str]:
    plain = identifiers(grid.classes)
    return [
        f'Survey Solutions reserves the name "{name}", so the expression calls it {word}. Give the '
        "question that name, or edit the expression."
        for name, word in question_names(grid.classes).items()
        if word != plain[name]
    ]


def table_text(items: Sequence[str], ranges: Floats) -> str:
    stems = identifiers(items, _LONGEST_STEM).values()
    lines = [["rowcode", *(f"{stem}_{end}" for stem in stems for end in ("low", "high"))]]
    for row, cells in enumerate(ranges.tolist()):
        lines.append([str(row), *(text for low, high in cells for text in outward(low, high))])
    return "".join("\t".join(line) + "\n" for line in lines)


def row_expression(grid: Grid, variables: Mapping[str, Variable]) -> str:
    """Return the `rowcode` of an interview. Any comparison with no answer is false in C#."""
    names, terms = question_names(grid.classes), []
    for name, stride in grid.strides().items():
        known = grid.classes[name][1:]
        tests = _tests(names[name], known)
        cases = "".join(f"{test} ? {k * stride} : " for k, test in enumerate(tests, 1))
        if known and known[0].code is None:  # a band must not take in a code
            codes = special_numbers(variables[name])
            cases = "".join(f"{names[name]} == {code} ? 0 : " for code in codes) + cases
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


def validations(table: str, items: Sequence[str], spec: Spec) -> list[str]:
    """Return each item's condition, given the variable `TABLE_row`. An empty end passes."""
    row = f"{table}[(int){table}_row]"
    return [
        "".join(f"self == {number} || " for number in passing_numbers(spec, item))
        + f"!(self < {row}.{stem}_low || self > {row}.{stem}_high)"
        for item, stem in identifiers(items, _LONGEST_STEM).items()
    ]
