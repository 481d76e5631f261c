"""Grids as one attached table for ODK and KoboToolbox, with the XPath that reads it."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import product

from emendo.methods.arrays import Floats
from emendo.records.table import number_text
from emendo.workflows.offline.classing import Class
from emendo.workflows.offline.grids import Grid, outward, passing_numbers, special_numbers
from emendo_client.v1.spec_pb2 import Spec

TABLE = "ranges"
_KEY = "class_key"  # ODK Collect indexes a column whose name ends so


def table_text(grids: Iterable[tuple[Grid, Floats]]) -> str:
    """Return a row for each item and class that has a limit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([_KEY, "low", "high"])
    for grid, ranges in grids:
        parts = [list(map(_key_part, each, range(len(each)))) for each in grid.classes.values()]
        for key, cells in zip(product(*parts), ranges.tolist(), strict=True):
            for item, (low, high) in zip(grid.items, cells, strict=True):
                if any(ends := outward(low, high)):
                    writer.writerow(["|".join((item, *key)), *ends])
    return text.getvalue()


def _key_part(known: Class, position: int) -> str:
    return known.code or (str(position) if position else "")


def key_expression(item: str, grid: Grid, spec: Spec) -> str:
    """Return the XPath that gives an interview's key: the item, and each code or band's number."""
    parts = [_class_expression(name, classes[1:], spec) for name, classes in grid.classes.items()]
    return f"concat('{item}', '|', " + ", '|', ".join(parts) + ")" if parts else f"'{item}'"


def _class_expression(name: str, known: Sequence[Class], spec: Spec) -> str:
    answer = f"${{{name}}}"
    if not known:
        return "''"
    if known[0].code is not None:
        variable = spec.variables[name]
        codes = (*variable.missing_codes, *variable.not_applicable_codes)
        unknown = [f"{answer} = '{code}'" for code in codes if code and "'" not in code]
        return f"if({' or '.join(unknown)}, '', {answer})" if unknown else answer
    unknown = [f"{answer} = {code}" for code in ("''", *special_numbers(spec.variables[name]))]
    above = "".join(f" + if({answer} < {number_text(band.start)}, 0, 1)" for band in known[1:])
    return f"if({' or '.join(unknown)}, '', 1{above})"


def warning_condition(item: str, key: str, spec: Spec) -> str:
    """`key` names the calculation of the key. A comparison with an empty limit is false."""
    answer = f"${{{item}}}"
    low, high = (
        f"number(pulldata('{TABLE}', '{end}', '{_KEY}', ${{{key}}}))" for end in ("low", "high")
    )
    checked = "".join(f"{answer} != {code} and " for code in ("''", *passing_numbers(spec, item)))
    return f"{checked}({answer} < {low} or {answer} > {high})"
